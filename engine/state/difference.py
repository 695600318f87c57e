"""The events that make one market equal to another."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from ...schemas.inputs.events import (
    BudgetEvent,
    DemandEvent,
    Event,
    MarketEvent,
    NodeEvent,
    ResourceEvent,
    SupplyEvent,
)
from ...schemas.values.fields import UNLIMITED
from ..kernels.arrays import Floats, Ids
from .snapshot import Snapshot
from .topology import ABSENT, ROOT

Cell = tuple[str, str]


class Change(NamedTuple):
    event: Event
    before: Any
    """What stood there, if anything did."""


def difference(have: Snapshot, want: Snapshot) -> Iterator[Change]:
    """Held entries go too. In `want`, parents must have lower ids than their children, as in a file's."""
    market = want.market
    if have.unit != want.unit:
        yield Change(MarketEvent(market=market, unit=want.unit), have.unit)
    yield from _nodes(market, _parents(have), _parents(want))

    old, new = _targets(have), _targets(want)
    for name in sorted(old.keys() - new.keys()):
        yield Change(ResourceEvent(market=market, resource=name, remove=True), old[name])
    for name, targets in new.items():
        if old.get(name) != targets:
            yield Change(ResourceEvent(market=market, resource=name, converts_to=targets), old.get(name))

    for kind, read in (SupplyEvent, _supplies), (BudgetEvent, _budgets), (DemandEvent, _demands):
        before, after = read(have), read(want)
        for node, resource in sorted(before.keys() - after.keys()):
            yield Change(
                kind(market=market, node=node, resource=resource, remove=True), before[node, resource]
            )
        for (node, resource), fields in after.items():
            if before.get((node, resource)) != fields:
                yield Change(
                    kind(market=market, node=node, resource=resource, **fields), before.get((node, resource))
                )


def _nodes(market: str, have: dict[str, str | None], want: dict[str, str | None]) -> Iterator[Change]:
    def removals(names: set[str]) -> Iterator[Change]:
        children: dict[str | None, list[str]] = {}
        for name in sorted(names):
            children.setdefault(have[name] if have[name] in names else None, []).append(name)
        order = children.get(None, [])
        for name in order:
            order += children.get(name, ())
        return (
            Change(NodeEvent(market=market, node=name, remove=True), have[name]) for name in reversed(order)
        )

    if any(parent is None and want.get(name, "") is not None for name, parent in have.items()):
        # A root cannot be moved, so the tree is built anew. Its entries are held in between.
        yield from removals(set(have))
        have = {}
    for name, parent in want.items():
        if have.get(name, "") != parent:
            yield Change(NodeEvent(market=market, node=name, parent=parent), have.get(name))
    yield from removals(have.keys() - want.keys())


def _parents(snapshot: Snapshot) -> dict[str, str | None]:
    names, parents = snapshot.node_names, enumerate(snapshot.topology.parent.tolist())
    return {
        names[node]: None if parent == ROOT else names[parent] for node, parent in parents if parent != ABSENT
    }


def _targets(snapshot: Snapshot) -> dict[str, tuple[str, ...]]:
    names, targets = snapshot.resource_names, snapshot.topology.targets
    return {
        names[resource]: tuple(sorted(names[other] for other in targets[resource])) for resource in targets
    }


def _stated(
    snapshot: Snapshot, nodes: Ids, resources: Ids, values: Floats
) -> Iterator[tuple[int, Cell, float]]:
    for slot, (node, resource, value) in enumerate(
        zip(nodes.tolist(), resources.tolist(), values.tolist(), strict=True)
    ):
        if not math.isnan(value):
            yield slot, (snapshot.node_names[node], snapshot.resource_names[resource]), value


def _supplies(of: Snapshot) -> dict[Cell, dict[str, Any]]:
    return {
        cell: {"set": value} for _, cell, value in _stated(of, of.supply_node, of.supply_resource, of.supply)
    }


def _budgets(of: Snapshot) -> dict[Cell, dict[str, Any]]:
    return {cell: {"set": value} for _, cell, value in _stated(of, of.bid_node, of.bid_resource, of.budget)}


def _demands(of: Snapshot) -> dict[Cell, dict[str, Any]]:
    return {
        cell: {"set": UNLIMITED if cap == math.inf else cap, "curve": of.curves.get(slot)}
        for slot, cell, cap in _stated(of, of.bid_node, of.bid_resource, of.cap)
    }
