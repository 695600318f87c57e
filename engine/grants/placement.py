"""Finds the physical supply behind each grant, keeping as much of the last placement as can be kept.

That is a minimum-cost flow. Each supply gets a vertex of its own. From there a unit goes for nothing
straight to a cell that already holds it, or at a cost of 1 into the zones' network and on to any cell
that it can serve. Successive shortest paths find the least cost, and so the fewest units moved.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints, kernel, starts
from ..layout.zones import Zones
from ..network import Flow, Network, empty_flow, network_of, route
from .pieces import Holdings, Pieces, Reach, can_serve, cut_into_pieces

_FAR = 1 << 40


class _Kept(NamedTuple):
    """The free edges."""

    source: Ints
    vertex: Ints
    quantity: Floats


def place(
    zones: Zones, cell: Ints, supply: Floats, granted: Floats, last: Pieces, whole: bool = False
) -> Pieces:
    """Vertices are the cells, then each cell's supply, then the bids that must choose what to give up."""
    cells, sources = zones.cells, np.flatnonzero(supply)
    if len(sources) == 1:
        served = granted > 0
        return Pieces(starts(served), np.full(np.count_nonzero(served), sources[0]), granted[served])

    reach = Reach(zones.end, zones.graph.serves, supply)
    count = len(last.source)
    holdings = Holdings(last, np.empty(count), np.empty(count, np.int64), cell.copy())
    kept = _Kept(np.empty(count, np.int64), np.empty(count, np.int64), np.zeros(count))
    edges, choosers = _gather_holdings(reach, cell, granted, holdings, kept, np.full(cells, -1))
    vertices = 2 * cells + choosers
    choosing = np.flatnonzero(holdings.vertex >= cells)

    tails = [zones.tails, cells + sources, cell[choosing], cells + kept.source[:edges]]
    heads = [zones.heads, sources, holdings.vertex[choosing], kept.vertex[:edges]]
    network = network_of(vertices, np.concatenate(tails), np.concatenate(heads))
    first_kept = len(network.tail) // 2 - edges
    cost = np.zeros(first_kept + edges, np.int64)
    cost[len(zones.tails) : len(zones.tails) + len(sources)] = 1
    flow = empty_flow(network, np.concatenate([np.zeros(cells), supply, np.zeros(choosers)]))
    flow.room[2 * first_kept :: 2] = kept.quantity[:edges]

    at = np.concatenate([zones.choosiest_first, holdings.vertex[choosing]])
    wanted = np.bincount(holdings.vertex, granted, vertices).astype(float)[at]
    distance = np.empty(vertices, np.int64)
    while _open_cheapest(network, flow, cost, at, wanted, distance, flow.seen):
        route(network, flow, network.vertices, at, wanted)
    return cut_into_pieces(network, flow, first_kept, reach, cell, granted, holdings, whole)


@kernel
def _gather_holdings(
    reach: Reach, cell: Ints, granted: Floats, holdings: Holdings, kept: _Kept, last_edge: Ints
) -> tuple[int, int]:
    """A cell's bids share one edge for each supply that they hold. Returns the edges and the choosers."""
    last, edges, choosers = holdings.last, 0, 0
    for bid in range(len(granted)):
        total, sites = 0.0, 0
        for piece in range(last.start[bid], last.start[bid + 1]):
            valid = can_serve(reach, last.source[piece], cell[bid])
            holdings.keepable[piece] = min(last.quantity[piece], granted[bid]) if valid else 0.0
            total += holdings.keepable[piece]
            sites += holdings.keepable[piece] > 0
        chooses = sites > 1 and total > granted[bid]
        if chooses:
            holdings.vertex[bid] = 2 * len(last_edge) + choosers
            choosers += 1
        for piece in range(last.start[bid], last.start[bid + 1]):
            if holdings.keepable[piece] > 0:
                source = last.source[piece]
                edge = last_edge[source]
                if edge < 0 or kept.vertex[edge] != holdings.vertex[bid]:
                    edge, edges = edges, edges + 1
                    kept.source[edge], kept.vertex[edge] = source, holdings.vertex[bid]
                    last_edge[source] = last_edge[source] if chooses else edge
                kept.quantity[edge] += holdings.keepable[piece]
                holdings.edge[piece] = edge
    return edges, choosers


@kernel
def _open_cheapest(
    network: Network, flow: Flow, cost: Ints, at: Ints, wanted: Floats, distance: Ints, queued: Flags
) -> bool:
    """Opens just the edges on cheapest paths from spare supply. False if none leads to an unmet request."""
    vertices, front, size = len(distance), 0, 0
    for vertex in range(vertices):
        distance[vertex] = _FAR
        if flow.spare[vertex] > 0:
            distance[vertex], flow.queue[size], queued[vertex] = 0, vertex, True
            size += 1
    while size:
        vertex = flow.queue[front]
        front, size, queued[vertex] = (front + 1) % vertices, size - 1, False
        for index in range(network.first[vertex], network.first[vertex + 1]):
            arc = network.arcs[index] ^ 1
            fed = network.tail[arc ^ 1]
            through = distance[vertex] + (-cost[arc >> 1] if arc & 1 else cost[arc >> 1])
            if flow.room[arc] > 0 and through < distance[fed]:
                distance[fed] = through
                if not queued[fed]:
                    flow.queue[(front + size) % vertices], queued[fed] = fed, True
                    size += 1
    for edge in range(len(cost)):
        flow.is_open[edge] = (
            distance[network.tail[2 * edge + 1]] == distance[network.tail[2 * edge]] + cost[edge]
        )
    reachable = False
    for request in range(len(at)):
        reachable |= wanted[request] > 0 and distance[at[request]] < _FAR
    return reachable
