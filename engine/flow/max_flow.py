"""Maximum flow, as requests that draw on spare supply in a given order.

A request that is met stays met, so earlier requests have priority. The free split, min-cut pooling
and conversions are this routine on different networks. So are rounding, unless conversions form a
forest, and placement, unless the market is large.

Each vertex has a label: a guess at how far it is from spare supply. Most draws follow falling labels
to a source, and lift the labels that turn out too low on the way. Where that takes long, a breadth-first
search from the request finds a source, or proves that all it saw is dry for good. Once lifts and
searches have cost as much as a pass over the network, the labels are made afresh.
"""

from typing import Any, NamedTuple

import numpy as np

from ..kernels import reuse
from ..kernels.arrays import Flags, Floats, Indices, Ints, accumulate, kernel, part

Quantities = Floats | Ints
"""Floats, or integers where sums must be exact."""

_DRY = 1 << 60
_MOST_LIFTS = 8


class Network(NamedTuple):
    """Edge e is two arcs: 2e runs along it, and 2e + 1 runs back and undoes its flow."""

    tail: Indices
    """By arc. Arc a runs from tail[a] to tail[a ^ 1]."""
    first: Ints
    arcs: Indices
    """arcs[first[v] : first[v + 1]] end at vertex v."""
    vertices: Ints


class Flow(NamedTuple):
    room: Quantities
    """By arc. The room of arc 2e + 1 is the flow on edge e."""
    is_open: Flags
    """By edge."""
    spare: Quantities
    label: Ints
    cursor: Ints
    via: Ints
    """The arc by which a vertex passes supply on towards the request."""
    queue: Ints
    seen: Flags


def network_of(vertices: int, tails: Ints, heads: Ints) -> Network:
    tail, arcs = reuse.empty(2 * len(tails), np.uint32), reuse.empty(2 * len(tails), np.uint32)
    tail[::2], tail[1::2] = tails, heads
    first = reuse.zeros(vertices + 1, np.int64)
    _list_arcs(tail, first, arcs)
    return Network(tail, first, arcs, np.arange(vertices))


@kernel
def _list_arcs(tail: Indices, first: Ints, arcs: Indices) -> None:
    """Fills each vertex's list from its end. Arcs along edges come first, so searches prefer them."""
    for vertex in tail:
        first[vertex] += 1
    accumulate(first)
    for last in len(tail) - 1, len(tail) - 2:
        for arc in range(last, -1, -2):
            first[tail[arc ^ 1]] -= 1
            arcs[first[tail[arc ^ 1]]] = arc


def empty_flow(network: Network, spare: Quantities, capacity: Quantities | float = np.inf) -> Flow:
    """No flow yet, with every edge open. The flow takes `spare` over."""
    room = reuse.zeros(len(network.tail), spare.dtype)
    room[::2] = capacity
    label, cursor, via, queue = reuse.empty(4 * len(spare), np.int64).reshape(4, len(spare))
    return Flow(
        room,
        np.ones(len(room) // 2, np.bool_),
        spare,
        label,
        cursor,
        via,
        queue,
        np.zeros(len(spare), np.bool_),
    )


@kernel
def route(network: Network, flow: Flow, members: Ints, at: Ints, wanted: Quantities) -> None:
    """Meets each request as far as it can, and leaves the rest in `wanted`. No open edge leaves `members`."""
    patience, lifts = 32, min(len(members) // 32, _MOST_LIFTS)
    for vertex in members:
        flow.label[vertex] = flow.spare[vertex] <= 0
        flow.cursor[vertex] = network.first[vertex]
        patience += network.first[vertex + 1] - network.first[vertex] + 1
    searched = 0
    for request in range(len(at)):
        vertex = at[request]
        while wanted[request] > 0 and flow.label[vertex] != _DRY:
            source, work = _follow_labels(network, flow, vertex, lifts)
            searched += work
            if source < 0:
                source, work = _search(network, flow, vertex)
                searched += work
            if source >= 0:
                wanted[request] -= push(network, flow, source, vertex, wanted[request])
            if searched > patience:
                _relabel(network, flow, members)
                searched = 0


@kernel
def route_together(
    network: Network, flow: Flow, first: Ints, at: Ints, groups: Ints, wanted: Quantities, sources: Ints
) -> None:
    """As `route`, but a request of group g draws the same at each of at[first[g] : first[g + 1]].

    No two of those vertices may be connected. `sources` is scratch, with room for the longest list.
    """
    _relabel(network, flow, network.vertices)
    searched = 0
    for request in range(len(groups)):
        places = at[first[groups[request]] : first[groups[request] + 1]]
        while wanted[request] > 0:
            quantity = wanted[request]
            for vertex in places:
                quantity = 0 if flow.label[vertex] == _DRY else quantity
            for index in range(len(places) if quantity else 0):
                source, work = _follow_labels(network, flow, places[index], _MOST_LIFTS)
                searched += work
                if source < 0:
                    source, work = _search(network, flow, places[index])
                    searched += work
                if source < 0:
                    quantity = 0
                    break
                sources[index], quantity = source, _narrowest(network, flow, source, places[index], quantity)
            if not quantity:
                break
            for index in range(len(places)):
                push(network, flow, sources[index], places[index], quantity)
            wanted[request] -= quantity
            if searched > len(network.tail) + len(network.vertices):
                _relabel(network, flow, network.vertices)
                searched = 0


@kernel
def mark_feeders(network: Network, flow: Flow, at: Ints, wanted: Quantities, marked: Flags) -> None:
    """Marks the vertices where more supply would help an unmet request. After `route`, a minimum cut."""
    size = 0
    for request in range(len(at)):
        if wanted[request] > 0 and not marked[at[request]]:
            marked[at[request]] = True
            flow.queue[size] = at[request]
            size += 1
    _mark_on(network, flow, size, marked, False)


@kernel
def mark_fed(network: Network, flow: Flow, marked: Flags) -> None:
    """Marks the vertices that those already marked could send more to."""
    size = 0
    for vertex in range(len(marked)):
        flow.queue[size] = vertex
        size += marked[vertex]
    _mark_on(network, flow, size, marked, True)


@part
def _mark_on(network: Network, flow: Flow, size: int, marked: Flags, downstream: bool) -> None:
    while size:
        size -= 1
        vertex = flow.queue[size]
        for index in range(network.first[vertex], network.first[vertex + 1]):
            arc = network.arcs[index]
            if flow.is_open[arc >> 1] and not marked[network.tail[arc]] and flow.room[arc ^ downstream] > 0:
                marked[network.tail[arc]] = True
                flow.queue[size] = network.tail[arc]
                size += 1


@part
def _follow_labels(network: Network, flow: Flow, start: int, lifts: int) -> tuple[int, int]:
    """A source, or -1 once it is out of lifts; and the work that the lifts took."""
    vertex, work = start, 0
    while flow.spare[vertex] <= 0:
        if flow.cursor[vertex] < network.first[vertex + 1]:
            arc = network.arcs[flow.cursor[vertex]]
            feeder = network.tail[arc]
            if flow.label[feeder] < flow.label[vertex] and flow.room[arc] > 0 and flow.is_open[arc >> 1]:
                flow.via[feeder] = arc
                vertex = feeder
            else:
                flow.cursor[vertex] += 1
        elif lifts == 0 or flow.label[vertex] == _DRY:
            return -1, work
        else:
            lifts, work = lifts - 1, work + _lift(network, flow, vertex)
            vertex = start if vertex == start else network.tail[flow.via[vertex] ^ 1]
    return vertex, work


@part
def _lift(network: Network, flow: Flow, vertex: int) -> int:
    label, end = _DRY, network.first[vertex + 1]
    for index in range(network.first[vertex], end):
        arc = network.arcs[index]
        if flow.room[arc] > 0 and flow.is_open[arc >> 1] and flow.label[network.tail[arc]] + 1 < label:
            label, flow.cursor[vertex] = flow.label[network.tail[arc]] + 1, index
    flow.label[vertex] = label
    return end - network.first[vertex]


@part
def _search(network: Network, flow: Flow, start: int) -> tuple[int, int]:
    """The nearest source and the work of finding it, or -1. A failure is never repeated, so it is free."""
    flow.queue[0] = start
    flow.seen[start] = True
    done, size, work, source = 0, 1, 0, -1
    while done < size and source < 0:
        vertex = flow.queue[done]
        done += 1
        for index in range(network.first[vertex], network.first[vertex + 1]):
            work += 1
            arc = network.arcs[index]
            feeder = network.tail[arc]
            usable = flow.room[arc] > 0 and flow.is_open[arc >> 1]
            if usable and not flow.seen[feeder] and flow.label[feeder] != _DRY:
                flow.via[feeder] = arc
                if flow.spare[feeder] > 0:
                    source = feeder
                    break
                flow.seen[feeder] = True
                flow.queue[size] = feeder
                size += 1
    for index in range(size):
        flow.seen[flow.queue[index]] = False
        if source < 0:
            flow.label[flow.queue[index]] = _DRY
    return source, work if source >= 0 else 0


@part
def _narrowest(network: Network, flow: Flow, source: int, target: int, wanted: Any) -> Any:
    quantity = min(wanted, flow.spare[source])
    vertex = source
    while vertex != target:
        quantity = min(quantity, flow.room[flow.via[vertex]])
        vertex = network.tail[flow.via[vertex] ^ 1]
    return quantity


@part
def push(network: Network, flow: Flow, source: int, target: int, wanted: Any) -> Any:
    quantity = _narrowest(network, flow, source, target, wanted)
    flow.spare[source] -= quantity
    vertex = source
    while vertex != target:
        arc = flow.via[vertex]
        flow.room[arc] -= quantity
        flow.room[arc ^ 1] += quantity
        vertex = network.tail[arc ^ 1]
    return quantity


@part
def _relabel(network: Network, flow: Flow, members: Ints) -> None:
    done, size = 0, 0
    for vertex in members:
        flow.cursor[vertex] = network.first[vertex]
        flow.label[vertex] = _DRY
        if flow.spare[vertex] > 0:
            flow.label[vertex] = 0
            flow.queue[size] = vertex
            size += 1
    while done < size:
        vertex = flow.queue[done]
        done += 1
        for index in range(network.first[vertex], network.first[vertex + 1]):
            arc = network.arcs[index] ^ 1
            fed = network.tail[arc ^ 1]
            if flow.room[arc] > 0 and flow.is_open[arc >> 1] and flow.label[fed] == _DRY:
                flow.label[fed] = flow.label[vertex] + 1
                flow.queue[size] = fed
                size += 1
