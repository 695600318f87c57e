"""What the planner states and Kueue does not know: the tree, the resources and who holds them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import networkx as nx

from ..connector.adapter import Unplanned
from ..connector.stated import Cell, Stated


@dataclass(frozen=True)
class Outline:
    market: str
    parent: Mapping[str, str | None]
    converts_to: Mapping[str, Sequence[str]]
    supply: Mapping[Cell, float] = field(default_factory=dict)
    """In devices, as are the limits."""
    limits: Mapping[str, float] = field(default_factory=dict)
    bids: Collection[Cell] = ()
    guarantees: Collection[Cell] = ()

    @cached_property
    def root(self) -> str:
        return next(node for node, parent in self.parent.items() if parent is None)

    @cached_property
    def sources(self) -> dict[str, set[str]]:
        """For each resource, itself and all that converts into it."""
        graph = nx.DiGraph({name: [*targets] for name, targets in self.converts_to.items()})
        return {name: nx.ancestors(graph, name) | {name} for name in self.converts_to}

    @cached_property
    def sites(self) -> list[str]:
        """The physical resources: what has a supply entry, and what nothing converts into."""
        supplied, sources = {resource for _, resource in self.supply}, self.sources
        return sorted(r for r in sources if r in supplied or all(r in sources[s] for s in sources[r]))

    @cached_property
    def servers(self) -> dict[str, frozenset[str]]:
        """For each resource, the sites that can serve it."""
        return {name: frozenset(sources.intersection(self.sites)) for name, sources in self.sources.items()}

    def upwards(self, node: str) -> Iterator[str]:
        """The node and all above it. One that has left the tree counts as the root's."""
        at: str | None = node if node in self.parent else self.root
        while at is not None:
            yield at
            at = self.parent[at]


def outline_of(stated: Stated, scale: float) -> Outline:
    """Without the entries that the market holds back, since they name what does not exist."""
    nodes, resources = stated.parents, stated.resources
    if not (nodes and resources):
        raise Unplanned(f"send the file of market {stated.market}")
    return Outline(
        stated.market,
        nodes,
        {name: [target for target in targets if target in resources] for name, targets in resources.items()},
        {cell: q * scale for cell, q in stated.supply.items() if cell[0] in nodes and cell[1] in resources},
        {node: limit * scale for node, limit in stated.limits.items() if node in nodes},
        stated.demand.keys(),
        {cell for cell, chips in stated.guarantees.items() if chips and cell[1] in resources},
    )


def whole(devices: float) -> int:
    """Down, since rounding up would promise devices that do not exist. 3.9999999999 is the solver's 4."""
    return int(devices + 1e-6)
