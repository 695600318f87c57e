"""Maximum flow by Dinic's method, for a large network whose requests have no order.

A wave is one breadth-first search from all spare supply, which then serves every request that it reached.
Zones meet only in the few cells above them, so paths are short, and more zones take hardly more waves.
"""

from typing import NamedTuple

import numpy as np

from ..kernels import reuse
from ..kernels.arrays import Flags, Floats, Ids, Indices, Ints, kernel, part
from .max_flow import Flow, Network, empty_flow, mark_feeders, network_of, push

_FAR = 1 << 30


class _Wave(NamedTuple):
    """What every wave passes over, in narrow types so that it stays in the cache."""

    neighbour: Indices
    """The tail of each of the network's `arcs`."""
    has_room: Flags
    """By arc."""
    level: Ids
    """By vertex: how many arcs it is from spare supply."""
    queue: Indices
    """With one place to spare, for the write that is not counted."""


class _Part(NamedTuple):
    """Some of a network, numbered anew."""

    network: Network
    vertices: Ints
    edges: Ints
    """Both by their new numbers: their old ones."""
    renumbered: Ints
    """By old vertex, if it is in the part."""


def send_waves(network: Network, flow: Flow, at: Ints, wanted: Floats) -> None:
    """Meets the requests as far as open edges allow, and leaves the rest in `wanted`.

    The waves run on a packed copy of just the part that can feed a request.
    """
    feeds = np.zeros(len(network.vertices), np.bool_)
    mark_feeders(network, flow, at, wanted, feeds)
    packed, vertices, edges, renumbered = _open_part(network, flow.is_open, feeds)
    packed_flow = empty_flow(packed, flow.spare[vertices])
    _copy_rooms(edges, flow.room, packed_flow.room, back=False)
    unmet = np.flatnonzero(wanted)
    left = wanted[unmet]

    level, queue = np.empty(len(vertices), np.int32), np.empty(len(vertices) + 1, np.uint32)
    wave = _Wave(packed.tail[packed.arcs], packed_flow.room > 0, level, queue)
    _send(packed, packed_flow, wave, renumbered[at[unmet]], left)

    _copy_rooms(edges, flow.room, packed_flow.room, back=True)
    flow.spare[vertices] = packed_flow.spare
    wanted[unmet] = left


def _open_part(network: Network, is_open: Flags, within: Flags) -> _Part:
    vertices, renumbered = np.flatnonzero(within), reuse.empty(len(within), np.int64)
    renumbered[vertices] = np.arange(len(vertices))
    edges, tails, heads = (reuse.empty(len(is_open), np.int64) for _ in range(3))
    count = _list_edges(network, is_open, within, renumbered, edges, tails, heads)
    return _Part(network_of(len(vertices), tails[:count], heads[:count]), vertices, edges[:count], renumbered)


@kernel
def _list_edges(
    network: Network, is_open: Flags, within: Flags, renumbered: Ints, edges: Ints, tails: Ints, heads: Ints
) -> int:
    count = 0
    for edge in range(len(is_open)):
        edges[count] = edge
        count += is_open[edge] & within[network.tail[2 * edge]] & within[network.tail[2 * edge + 1]]
    for index in range(count):
        tails[index] = renumbered[network.tail[2 * edges[index]]]
        heads[index] = renumbered[network.tail[2 * edges[index] + 1]]
    return count


@kernel
def _copy_rooms(edges: Ints, whole: Floats, packed: Floats, back: bool) -> None:
    for arc in range(len(packed)):
        original = 2 * edges[arc >> 1] + (arc & 1)
        if back:
            whole[original] = packed[arc]
        else:
            packed[arc] = whole[original]


@kernel
def _send(network: Network, flow: Flow, wave: _Wave, at: Ints, wanted: Floats) -> None:
    reached = True
    while reached:
        _find_levels(network, flow, wave)
        reached = False
        for request in range(len(at)):
            if wanted[request] > 0 and wave.level[at[request]] < _FAR:
                wanted[request], reached = _draw(network, flow, wave, at[request], wanted[request]), True


@part
def _find_levels(network: Network, flow: Flow, wave: _Wave) -> None:
    level, queue, done, size = wave.level, wave.queue, 0, 0
    for vertex in range(len(level)):
        has_spare = flow.spare[vertex] > 0
        level[vertex], queue[size] = 0 if has_spare else _FAR, vertex
        flow.cursor[vertex] = network.first[vertex]
        size += has_spare
    while done < size:
        vertex, done = queue[done], done + 1
        below = level[vertex] + 1
        for index in range(np.uint64(network.first[vertex]), np.uint64(network.first[vertex + 1])):
            fed = wave.neighbour[index]
            is_new = wave.has_room[network.arcs[index] ^ 1] & (level[fed] == _FAR)
            level[fed], queue[size] = below if is_new else level[fed], fed
            size += is_new


@part
def _draw(network: Network, flow: Flow, wave: _Wave, start: int, wanted: float) -> float:
    """Follows falling levels to spare supply, and rules out each dead end. Returns what is still wanted."""
    level, vertex = wave.level, start
    while wanted > 0 and level[start] < _FAR:
        index = flow.cursor[vertex]
        if flow.spare[vertex] > 0:
            wanted -= push(network, flow, vertex, start, wanted)
            while vertex != start:
                arc = flow.via[vertex]
                wave.has_room[arc], wave.has_room[arc ^ 1] = flow.room[arc] > 0, True
                vertex = network.tail[arc ^ 1]
        elif index == network.first[vertex + 1]:
            level[vertex] = _FAR
            vertex = start if vertex == start else network.tail[flow.via[vertex] ^ 1]
        elif level[wave.neighbour[index]] < level[vertex] and wave.has_room[network.arcs[index]]:
            vertex = wave.neighbour[index]
            flow.via[vertex] = network.arcs[index]
        else:
            flow.cursor[vertex] += 1
    return wanted
