"""Cuts the placement's flow into pieces: so much of this supply for that bid."""

import math

import numpy as np

from ..flow.max_flow import Flow, Network
from ..kernels import reuse
from ..kernels.arrays import Floats, Ints, kernel, part
from .holdings import Holdings, Pieces
from .routes import Reach, can_serve


def cut_into_pieces(
    network: Network,
    flow: Flow,
    first_kept: int,
    reach: Reach,
    cell: Ints,
    granted: Floats,
    holdings: Holdings,
    whole: bool,
) -> Pieces:
    # Each fresh piece ends a bid's need or empties an edge.
    most = len(holdings.keepable) + len(granted) + first_kept
    pieces = Pieces(reuse.empty(len(granted) + 1, np.int64), reuse.empty(most, np.int64), reuse.empty(most))
    # The flow is done with its scratch arrays, so `_trace` takes them over.
    flow.cursor[:], flow.label[:] = network.first[:-1], 0
    dust = (0.0, 0.0) if whole else (1e-11, 1e-14 * float(reach.supply.sum()))
    _cut(network, flow, first_kept, reach, cell, granted, holdings, *dust, pieces)
    count = pieces.start[-1]
    return Pieces(pieces.start, pieces.source[:count], pieces.quantity[:count])


@kernel
def _cut(
    network: Network,
    flow: Flow,
    first_kept: int,
    reach: Reach,
    cell: Ints,
    granted: Floats,
    holdings: Holdings,
    dust_share: float,
    least_dust: float,
    pieces: Pieces,
) -> None:
    """Dust is what rounding leaves in a divisible market. It never makes or breaks a piece."""
    last, cells = holdings.last, len(reach.supply)
    pieces.start[0] = 0
    for bid in range(len(granted)):
        start = end = pieces.start[bid]
        if reach.only_source[cell[bid]] >= 0:
            pieces.source[end], pieces.quantity[end] = reach.only_source[cell[bid]], granted[bid]
            pieces.start[bid + 1] = end + (granted[bid] > 0)
            continue
        need, dust = granted[bid], max(dust_share * granted[bid], least_dust)
        for piece in range(last.start[bid], last.start[bid + 1]):
            keepable = holdings.keepable[piece]
            if keepable > 0:
                arc = 2 * (first_kept + holdings.edge[piece]) + 1
                quantity = keepable if flow.room[arc] >= keepable - dust else flow.room[arc]
                flow.room[arc] = max(flow.room[arc] - quantity, 0.0)
                if quantity > dust or quantity == granted[bid]:
                    end, need = _add(pieces, start, end, last.source[piece], quantity), need - quantity
        while need > dust or (need > 0 and end == start):
            source, quantity = _trace(network, flow, first_kept, cells, holdings.vertex[bid], need)
            if source < 0:
                break
            need -= quantity
            if quantity > dust or (need <= 0 and end == start):
                end = _add(pieces, start, end, source, quantity)
        if dust > 0 and granted[bid] > 0:
            if end == start:
                end = _add(pieces, start, end, _largest_source(reach, cell[bid]), granted[bid])
            end = _absorb_dust(pieces, start, end, granted[bid])
        pieces.start[bid + 1] = end


@part
def _add(pieces: Pieces, start: int, end: int, source: int, quantity: float) -> int:
    """Keeps a bid's pieces in order of source, one for each."""
    place = end
    while place > start and pieces.source[place - 1] > source:
        place -= 1
    if place > start and pieces.source[place - 1] == source:
        pieces.quantity[place - 1] += quantity
        return end
    for index in range(end, place, -1):
        pieces.source[index], pieces.quantity[index] = pieces.source[index - 1], pieces.quantity[index - 1]
    pieces.source[place], pieces.quantity[place] = source, quantity
    return end + 1


@part
def _trace(
    network: Network, flow: Flow, first_kept: int, cells: int, vertex: int, need: float
) -> tuple[int, float]:
    """Follows fresh flow back to a supply, and takes it off the network. Cycles on the way are cancelled."""
    path, depth, size = flow.queue, flow.label, 0
    while not cells <= vertex < 2 * cells:
        if flow.cursor[vertex] == network.first[vertex + 1]:
            if size == 0:
                return -1, 0.0
            size -= 1
            flow.room[path[size] + 1], vertex = 0.0, network.tail[path[size] + 1]
            continue
        arc = network.arcs[flow.cursor[vertex]]
        if arc & 1 or arc >= 2 * first_kept or flow.room[arc + 1] <= 0:
            flow.cursor[vertex] += 1
            continue
        path[size], depth[vertex] = arc, size
        size, vertex = size + 1, network.tail[arc]
        if depth[vertex] < size and network.tail[path[depth[vertex]] + 1] == vertex:
            _drain(flow.room, path[depth[vertex] : size], math.inf)
            size = depth[vertex]
    return vertex - cells, _drain(flow.room, path[:size], need)


@part
def _drain(room: Floats, path: Ints, quantity: float) -> float:
    for arc in path:
        quantity = min(quantity, room[arc + 1])
    for arc in path:
        room[arc + 1] -= quantity
    return quantity


@part
def _largest_source(reach: Reach, cell: int) -> int:
    best = -1
    for source in range(len(reach.supply)):
        if can_serve(reach, source, cell) and (best < 0 or reach.supply[source] > reach.supply[best]):
            best = source
    return best


@part
def _absorb_dust(pieces: Pieces, start: int, end: int, granted: float) -> int:
    """The largest piece makes the sum right. Returns the new end."""
    quantity, largest, others = pieces.quantity, start, 0.0
    for piece in range(start, end):
        largest = piece if quantity[piece] > quantity[largest] else largest
    for piece in range(start, end):
        others += quantity[piece] if piece != largest else 0.0
    if others >= granted:  # The grant is itself hardly more than dust.
        pieces.source[start], quantity[start] = pieces.source[largest], granted
        return start + 1
    if others == 0 or abs(others + quantity[largest] - granted) > 1e-15 * granted:
        quantity[largest] = granted - others
    return end
