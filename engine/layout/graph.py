"""The conversion graph, with its resources in an order that the kernels can use."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from ..flow.max_flow import network_of
from ..kernels.arrays import Flags, Ints, positions
from ..state.snapshot import Snapshot


class Graph:
    """A resource comes after what converts into it, cycles aside, and each connected part is contiguous."""

    def __init__(self, snapshot: Snapshot) -> None:
        names, declared = snapshot.resource_names, snapshot.topology.targets
        targets = {
            resource: [target for target in declared[resource] if target in declared]
            for resource in sorted(declared, key=names.__getitem__)
        }
        forest = _forest_order(targets)
        parts = [forest] if forest is not None else _general_order(targets)
        self.ids: Ints = np.array([resource for part in parts for resource in part], np.int64)
        self.names = [names[resource] for resource in self.ids.tolist()]
        self.part_start: Ints = np.cumsum([0, *map(len, parts)])
        self.by_name = sorted(range(len(self.names)), key=self.names.__getitem__)
        self.order: Ints = np.array(self.by_name, np.int64)
        """The same, for kernels."""

        index = positions(self.ids, len(names)).tolist()
        edges = sorted((index[source], index[target]) for source in targets for target in targets[source])
        self.tails, self.heads = np.array(edges, np.int64).reshape(-1, 2).T.copy()
        self.network = network_of(len(self.ids), self.tails, self.heads)
        self.is_forest = forest is not None
        """Whether each resource converts to at most one other, without a cycle. Stars and chains do."""
        self.upstream: Ints = np.arange(len(self.ids))
        """In a forest, what converts into resource r, directly or not, is upstream[r] up to r."""
        self.target: Ints = np.full(len(self.ids), -1)
        """In a forest, what each resource converts to, or -1."""
        self.target[self.tails] = self.heads
        for source, target in edges:
            self.upstream[target] = min(self.upstream[target], self.upstream[source])

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def serves(self) -> Flags:
        """Whether the row's resource can serve as the column's."""
        serves = np.eye(len(self), dtype=np.bool_)
        edges = list(zip(self.tails.tolist(), self.heads.tolist(), strict=True))
        known = 0
        while known < (known := np.count_nonzero(serves)):
            for source, target in reversed(edges):
                serves[source] |= serves[target]
        return serves


def _forest_order(targets: Mapping[int, Sequence[int]]) -> list[int] | None:
    if any(len(others) > 1 for others in targets.values()):
        return None
    sources: dict[int | None, list[int]] = {}
    for resource, others in targets.items():
        sources.setdefault(others[0] if others else None, []).append(resource)
    order, pending = [], sources.get(None, [])
    while pending:
        order.append(pending.pop())
        pending += sources.get(order[-1], ())
    return order[::-1] if len(order) == len(targets) else None


def _general_order(targets: Mapping[int, Sequence[int]]) -> list[list[int]]:
    import networkx as nx  # Slow to import, and stars do without it.

    ids = list(targets)
    rank = {resource: number for number, resource in enumerate(ids)}
    graph = nx.DiGraph({rank[source]: [rank[target] for target in targets[source]] for source in ids})
    parts = []
    for members in sorted(nx.weakly_connected_components(graph), key=min):
        merged = nx.condensation(graph.subgraph(members))
        cycles = {cycle: merged.nodes[cycle]["members"] for cycle in merged}
        order = nx.lexicographical_topological_sort(merged, key=lambda cycle, of=cycles: min(of[cycle]))
        parts.append([ids[member] for cycle in order for member in sorted(cycles[cycle])])
    return parts
