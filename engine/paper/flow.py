"""The one graph routine that the plain algorithm needs, in exact fractions."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from fractions import Fraction
from typing import TypeVar

Vertex = TypeVar("Vertex", bound=Hashable)


def short_side(surplus: Mapping[Vertex, Fraction], edges: Iterable[tuple[Vertex, Vertex]]) -> set[Vertex]:
    """Moves surplus along the edges to cover deficits. Returns the vertices where more would still help."""
    left = dict(surplus)
    feeders: defaultdict[Vertex, dict[Vertex, Fraction]] = defaultdict(dict)
    unbounded = sum(map(abs, left.values()), Fraction(1))
    for tail, head in edges:
        if tail in left and head in left:
            feeders[head][tail] = unbounded
            feeders[tail].setdefault(head, Fraction(0))

    short: set[Vertex] = set()
    for needy in left:
        while left[needy] < 0 and needy not in short:
            paths: dict[Vertex, list[tuple[Vertex, Vertex]]] = {needy: []}
            for vertex in (queue := [needy]):
                for feeder, room in feeders[vertex].items():
                    if room and feeder not in paths:
                        paths[feeder] = [*paths[vertex], (feeder, vertex)]
                        queue.append(feeder)
            source = next((vertex for vertex in paths if left[vertex] > 0), None)
            if source is None:
                short.update(paths)
                break
            moved = min(left[source], -left[needy], *(feeders[head][tail] for tail, head in paths[source]))
            left[source] -= moved
            left[needy] += moved
            for tail, head in paths[source]:
                feeders[head][tail] -= moved
                feeders[tail][head] += moved
    return short


def downstream(starts: Iterable[Vertex], edges: Iterable[tuple[Vertex, Vertex]]) -> set[Vertex]:
    heads: defaultdict[Vertex, list[Vertex]] = defaultdict(list)
    for tail, head in edges:
        heads[tail].append(head)
    reached = set(queue := list(starts))
    for vertex in queue:
        queue += [head for head in heads[vertex] if head not in reached]
        reached.update(heads[vertex])
    return reached
