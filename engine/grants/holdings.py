"""What each bid could keep of its last placement, summed into edges of the placement's network."""

from typing import NamedTuple

import numpy as np

from ..kernels import reuse
from ..kernels.arrays import Floats, Ids, Ints, kernel
from .routes import Reach, can_serve


class Pieces(NamedTuple):
    """Bid b has the pieces start[b] up to start[b + 1]."""

    start: Ints
    source: Ints
    """The cell that holds the supply, or -1 if that cell is gone."""
    quantity: Floats


class Holdings(NamedTuple):
    """A bid that only one supply can serve is skipped, and its places here hold garbage."""

    last: Pieces
    keepable: Floats
    """By piece of `last`."""
    edge: Ids
    """Likewise: which of the kept edges carries it, if any of it is keepable."""
    vertex: Ids
    """By bid: where its grant is delivered. That is its cell, unless it is a chooser."""


class Kept(NamedTuple):
    """The kept edges. A cell's bids share one for each supply that they hold."""

    source: Ids
    vertex: Ids
    quantity: Floats


class Needs(NamedTuple):
    by_cell: Floats
    """The grants of all but the choosers."""
    choosers: Ids
    """The bids that hold more than they are granted, at several sites, and so must choose what to give up."""


def gather_holdings(reach: Reach, cell: Ints, granted: Floats, last: Pieces) -> tuple[Holdings, Kept, Needs]:
    cells, bids, pieces = len(reach.supply), len(cell), len(last.source)
    holdings = Holdings(last, reuse.empty(pieces), reuse.empty(pieces, np.int32), reuse.empty(bids, np.int32))
    source, vertex, quantity = (
        reuse.empty(pieces, np.int32),
        reuse.empty(pieces, np.int32),
        reuse.empty(pieces),
    )
    needs = Needs(reuse.zeros(cells), reuse.empty(bids, np.int32))
    edges, choosers = _gather(
        reach, cell, granted, holdings, Kept(source, vertex, quantity), needs, np.full(cells, -1)
    )
    kept = Kept(source[:edges], vertex[:edges], quantity[:edges])
    return holdings, kept, Needs(needs.by_cell, needs.choosers[:choosers])


@kernel
def _gather(
    reach: Reach, cell: Ints, granted: Floats, holdings: Holdings, kept: Kept, needs: Needs, shared_edge: Ints
) -> tuple[int, int]:
    """Returns how many edges and choosers there are.

    A cell's bids come together, so the edge that they share from a source is its `shared_edge` so far.
    """
    last, edges, choosers = holdings.last, 0, 0
    for bid in range(len(granted)):
        if reach.only_source[cell[bid]] >= 0:
            needs.by_cell[cell[bid]] += granted[bid]
            continue
        held, total, sites = range(last.start[bid], last.start[bid + 1]), 0.0, 0
        for piece in held:
            valid = can_serve(reach, last.source[piece], cell[bid])
            holdings.keepable[piece] = min(last.quantity[piece], granted[bid]) if valid else 0.0
            total += holdings.keepable[piece]
            sites += holdings.keepable[piece] > 0
        chooses = sites > 1 and total > granted[bid]
        if chooses:
            holdings.vertex[bid], needs.choosers[choosers] = 2 * len(reach.supply) + choosers, bid
            choosers += 1
        else:
            holdings.vertex[bid] = cell[bid]
            needs.by_cell[cell[bid]] += granted[bid]
        for piece in held:
            if holdings.keepable[piece] > 0:
                source = last.source[piece]
                edge = shared_edge[source]
                if edge < 0 or kept.vertex[edge] != holdings.vertex[bid]:
                    edge, edges = edges, edges + 1
                    kept.source[edge], kept.vertex[edge] = source, holdings.vertex[bid]
                    kept.quantity[edge] = 0.0
                    if not chooses:
                        shared_edge[source] = edge
                kept.quantity[edge] += holdings.keepable[piece]
                holdings.edge[piece] = edge
    return edges, choosers
