"""What is valid in a market, but unlikely to be what its author meant. Nothing here needs a solve."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from itertools import islice

from ...schemas.errors import shorten
from ..state.snapshot import Snapshot

_MOST_OF_A_KIND = 20


def plan_warnings(snapshot: Snapshot) -> list[str]:
    """For the snapshot of a market file, in which parents come before their children and nothing is held."""
    market, warnings = _Market(snapshot), []
    for found in (
        market.idle_controls(),
        market.fractions(),
        market.low_limits(),
        market.empty_promises(),
        market.unit_budgets(),
        market.hopeless_bids(),
    ):
        warnings += islice(found, _MOST_OF_A_KIND)
        if more := sum(1 for _ in found):
            warnings.append(f"and {more:,} more like these")
    return warnings


class _Market:
    def __init__(self, snapshot: Snapshot) -> None:
        said, self._snapshot = snapshot.controls, snapshot
        self._parent: list[int] = snapshot.topology.parent.tolist()
        self._limit = {
            n: limit for n, limit in zip(said.node.tolist(), said.limit.tolist(), strict=True) if limit >= 0
        }
        self._supply = _by_node(
            snapshot.supply_node.tolist(), snapshot.supply_resource.tolist(), snapshot.supply.tolist()
        )
        self._sure = _by_node(
            said.guarantee_node.tolist(), said.guarantee_resource.tolist(), said.guarantee.tolist()
        )

    def idle_controls(self) -> Iterator[str]:
        said = self._snapshot.controls
        if not said.plan and (said.shares >= 0).any():
            yield "shares count only in a market with a plan, and this one has none"
        for what, stated in ("limit", self._limit), ("guarantee", self._sure):
            if 0 in stated:
                yield f"the {what} of {self._node(0)} does nothing, since nothing is above the root"

    def fractions(self) -> Iterator[str]:
        said = self._snapshot.controls
        stated = {n: s for n, s in zip(said.node.tolist(), said.shares.tolist(), strict=True) if s >= 0}
        silent = {parent for node, parent in enumerate(self._parent) if node not in stated} if stated else ()
        for node, shares in stated.items():
            if said.plan and 0 < shares < 1 and self._parent[node] in silent:
                yield (
                    f"{self._node(node)} has {shares:g} shares, and a sibling that states none has 1. "
                    f"For a part of the whole, write {shares * 100:g}%"
                )

    def empty_promises(self) -> Iterator[str]:
        """A file may leave all supply to a connector."""
        names, graph = self._snapshot.resource_names, self._snapshot.topology.targets
        serves = {source: _closure(graph, {source}) for source in graph} if self._sure else {}
        for node, promised in self._sure.items() if self._supply else ():
            above, holder = Counter[int](), node
            while (holder := self._parent[holder]) >= 0:
                above.update(self._supply.get(holder, {}))
            for resource, quantity in promised.items() if node else ():
                most = sum(chips for source, chips in above.items() if resource in serves[source])
                if quantity > most * (1 + 1e-12):
                    what = f"{self._node(node)} is guaranteed {quantity:g} {shorten(names[resource])}"
                    yield f"{what}, but the supply above it is {most:g}"

    def low_limits(self) -> Iterator[str]:
        below = [0.0] * len(self._parent)
        for node in range(len(below) - 1, 0, -1) if self._limit and self._sure else ():
            own, sure = (sum(table.get(node, {}).values()) for table in (self._supply, self._sure))
            promised, limit = max(sure, below[node] - own), self._limit.get(node)
            if limit is not None and limit < promised * (1 - 1e-12):
                cause = f"is below the {promised:g} guaranteed at or under it"
                yield f"the limit of {self._node(node)}, {limit:g}, {cause}"
                promised = limit
            below[self._parent[node]] += promised

    def unit_budgets(self) -> Iterator[str]:
        snapshot = self._snapshot
        unfunded = snapshot.bid_node[(snapshot.budget == 0) & (snapshot.cap > 0)]
        above: set[int] = set()
        for node in unfunded.tolist():
            while (node := self._parent[node]) >= 0 and node not in above:
                above.add(node)
        for node in sorted(above.intersection(snapshot.bid_node[snapshot.budget > 0].tolist())):
            yield (
                f"budgets do not flow down: that of {self._node(node)} does not reach the teams below it. "
                "To share credits along the org chart, give the market a plan"
            )

    def hopeless_bids(self) -> Iterator[str]:
        snapshot, nothing = self._snapshot, frozenset[int]()
        reached, allowed, covered = (
            self._inherited(*each)
            for each in ((self._supply, False), (self._supply, True), (self._sure, False))
        )
        columns = snapshot.bid_node, snapshot.bid_resource, snapshot.cap, snapshot.budget
        for node, resource, cap, budget in zip(*(column.tolist() for column in columns), strict=True):
            # A file may leave all supply to a connector.
            if self._supply and resource not in allowed[node]:
                cause = (
                    "a limit of 0 is in its way"
                    if resource in reached[node]
                    else "no supply at or above it can serve it"
                )
            elif budget == 0 and resource not in (covered[node] if node else nothing):
                cause = "its budget is 0"
            else:
                continue
            if cap > 0:
                name = shorten(snapshot.resource_names[resource])
                yield f"the bid of {self._node(node)} for {name} can get nothing: {cause}"

    def _inherited(self, table: dict[int, dict[int, float]], within_limits: bool) -> list[frozenset[int]]:
        """By node: what these quantities, at or above it, can serve as."""
        targets, served = self._snapshot.topology.targets, []
        for node, parent in enumerate(self._parent):
            is_cut_off = parent < 0 or (within_limits and self._limit.get(node) == 0)
            found = frozenset[int]() if is_cut_off else served[parent]
            served.append(found | _closure(targets, set(table[node]) - found) if node in table else found)
        return served

    def _node(self, node: int) -> str:
        return shorten(self._snapshot.node_names[node])


def _closure(targets: Mapping[int, tuple[int, ...]], resources: set[int]) -> set[int]:
    """With all that they convert to."""
    new = resources
    while new := {to for resource in new for to in targets[resource]} - resources:
        resources = resources | new
    return resources


def _by_node(nodes: list[int], resources: list[int], quantities: list[float]) -> dict[int, dict[int, float]]:
    table: defaultdict[int, dict[int, float]] = defaultdict(dict)
    for node, resource, quantity in zip(nodes, resources, quantities, strict=True):
        if quantity > 0:
            table[node][resource] = quantity
    return dict(table)
