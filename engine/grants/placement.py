"""Finds the physical supply behind each grant, keeping as much of the last placement as can be kept.

That is a minimum-cost flow. Each supply gets a vertex of its own. From there a unit goes for nothing
straight to a bid that already holds it, or at a cost of 1 into the zones' network and on to any cell
that it can serve. The least cost is the fewest units moved.

    vertices                        edges, in this order                    cost
    cell                            routes between cells (routes.py)        0
    cells + cell: its supply        from a supply to its cell               1
    2 * cells + n: chooser n        from a cell to its chooser              0
                                    kept: from a supply to its holder       0, up to what is held

holdings.py finds the kept edges and the choosers, and pieces.py shares the flow out among the bids.
"""

import numpy as np

from ..flow.max_flow import empty_flow, network_of
from ..flow.min_cost import route_in_waves, route_one_by_one
from ..kernels import reuse
from ..kernels.arrays import Floats, Ints, kernel
from ..layout.zones import Zones
from .holdings import Pieces, gather_holdings
from .pieces import cut_into_pieces
from .routes import Reach, all_routes, routes_with_choice


def place(
    zones: Zones, cell: Ints, supply: Floats, granted: Floats, last: Pieces, *, whole: bool, in_waves: bool
) -> Pieces:
    """`in_waves` also leaves out the cells with no choice. It keeps as much, and suits large markets."""
    cells, sources = zones.cells, supply.nonzero()[0]
    routes = routes_with_choice(zones, supply) if in_waves else all_routes(zones)
    reach = Reach(zones.end, zones.graph.serves, supply, routes.only_source)
    holdings, kept, needs = gather_holdings(reach, cell, granted, last)
    choosers = 2 * cells + np.arange(len(needs.choosers))

    tails = np.concatenate([routes.tails, cells + sources, cell[needs.choosers], cells + kept.source])
    heads = np.concatenate([routes.heads, sources, choosers, kept.vertex])
    network = network_of(2 * cells + len(choosers), tails, heads)
    cost, first_kept = np.zeros(len(tails), np.int8), len(tails) - len(kept.source)
    cost[len(routes.tails) : len(routes.tails) + len(sources)] = 1
    flow = empty_flow(network, reuse.zeros(len(network.vertices)))
    flow.room[2 * first_kept :: 2] = kept.quantity
    _serve_without_choice(reach, needs.by_cell, flow.spare[cells : 2 * cells])

    if in_waves:
        asking, route_cheapest = np.flatnonzero(needs.by_cell), route_in_waves
    else:
        asking, route_cheapest = zones.choosiest_first, route_one_by_one
    at = np.concatenate([asking, choosers])
    wanted = np.concatenate([needs.by_cell[asking], granted[needs.choosers]])
    route_cheapest(network, flow, cost, at, wanted)
    return cut_into_pieces(network, flow, first_kept, reach, cell, granted, holdings, whole)


def place_on_one(sources: Ints, granted: Floats) -> Pieces:
    """The same for a market with a single supply."""
    start, quantity = reuse.empty(len(granted) + 1, np.int64), reuse.empty(len(granted))
    count = _one_piece_each(granted, start, quantity)
    return Pieces(start, sources.repeat(count), quantity[:count])


@kernel
def _one_piece_each(granted: Floats, start: Ints, quantity: Floats) -> int:
    count = start[0] = 0
    for bid in range(len(granted)):
        quantity[count] = granted[bid]
        count += granted[bid] > 0
        start[bid + 1] = count
    return count


@kernel
def _serve_without_choice(reach: Reach, needed: Floats, spare: Floats) -> None:
    """`spare` comes in as zeros, and goes out as the supply that is left for the other cells."""
    for cell in range(len(needed)):
        if reach.only_source[cell] >= 0:
            spare[reach.only_source[cell]] -= needed[cell]
            needed[cell] = 0.0
    for source in range(len(spare)):
        spare[source] = max(reach.supply[source] + spare[source], 0.0)
