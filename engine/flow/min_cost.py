"""Minimum-cost flow, where an edge costs 0 or 1.

Both methods send all that they can along the cheapest paths, and then along the next cheapest. They reach
the same cost, but may choose differently among equally cheap flows. Those choices are published, and
`audit` repeats them, so neither may change its order of work: see REVISION.
"""

import numpy as np

from ..kernels.arrays import Codes, Flags, Floats, Ids, Ints, kernel
from .dinic import send_waves
from .max_flow import Flow, Network, mark_fed, route

_FAR = 1 << 30


def route_one_by_one(network: Network, flow: Flow, cost: Codes, at: Ints, wanted: Floats) -> None:
    """Serves the requests in their order. Its time grows faster than the network does."""
    distance = np.empty(len(network.vertices), np.int64)
    while _open_cheapest(network, flow, cost, at, wanted, distance, flow.seen):
        route(network, flow, network.vertices, at, wanted)


@kernel
def _open_cheapest(
    network: Network, flow: Flow, cost: Codes, at: Ints, wanted: Floats, distance: Ints, queued: Flags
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


def route_in_waves(network: Network, flow: Flow, cost: Codes, at: Ints, wanted: Floats) -> None:
    """Each vertex has a toll, and an edge is open while it costs just the difference of its ends' tolls.

    Once the open edges carry all that they can, tolls rise by 1 wherever spare supply no longer reaches.
    """
    toll = np.zeros(len(network.vertices), np.int32)
    while True:
        _open_by_tolls(network, cost, toll, flow.is_open)
        send_waves(network, flow, at, wanted)
        if not wanted.any():
            return
        fed = flow.spare > 0
        mark_fed(network, flow, fed)
        if not _can_leave(network, flow.room, fed):
            return
        toll += ~fed


@kernel
def _open_by_tolls(network: Network, cost: Codes, toll: Ids, is_open: Flags) -> None:
    for edge in range(len(cost)):
        is_open[edge] = toll[network.tail[2 * edge + 1]] == toll[network.tail[2 * edge]] + cost[edge]


@kernel
def _can_leave(network: Network, room: Floats, within: Flags) -> bool:
    for arc in range(len(room)):
        if room[arc] > 0 and within[network.tail[arc]] and not within[network.tail[arc ^ 1]]:
            return True
    return False
