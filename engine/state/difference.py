"""The events that make one market equal to another."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ...schemas.inputs.events import (
    BudgetEvent,
    DemandEvent,
    Event,
    FreezeEvent,
    GuaranteeEvent,
    LimitEvent,
    MarketEvent,
    NodeEvent,
    NoticeEvent,
    PlanEvent,
    ResourceEvent,
    SharesEvent,
    SupplyEvent,
    UsageEvent,
)
from ...schemas.inputs.market import NodeRow, parents_first
from ...schemas.values.fields import UNLIMITED
from ..kernels.arrays import Floats, Ids
from .snapshot import Snapshot
from .topology import ABSENT, ROOT

Cell = tuple[str, ...]
"""A node, and a resource if the entry has one."""


class Change(NamedTuple):
    event: Event
    before: Any
    """What stood there, if anything did."""


def difference(have: Snapshot, want: Snapshot) -> Iterator[Change]:
    """Held entries go too. Deposits are no state that could be set, and are left out."""
    market = want.market
    if have.unit != want.unit:
        yield Change(MarketEvent(market=market, unit=want.unit), have.unit)
    yield from node_changes(market, _parents(have), _parents(want))

    old, new = _targets(have), _targets(want)
    for name in sorted(old.keys() - new.keys()):
        yield Change(ResourceEvent(market=market, resource=name, remove=True), old[name])
    for name, targets in new.items():
        if old.get(name) != targets:
            yield Change(ResourceEvent(market=market, resource=name, converts_to=targets), old.get(name))

    for kind, read in _ENTRIES:
        before, after = read(have), read(want)
        for cell in sorted(before.keys() - after.keys()):
            yield Change(kind(market=market, **_named(cell), remove=True), before[cell])
        for cell, fields in after.items():
            if before.get(cell) != fields:
                yield Change(kind(market=market, **_named(cell), **fields), before.get(cell))

    was, now = have.controls, want.controls
    if was.notice != now.notice:
        yield Change(NoticeEvent(market=market, set=now.notice), was.notice)
    if was.frozen != now.frozen:
        yield Change(FreezeEvent(market=market, set=now.frozen), str(was.frozen))
    if was.plan != now.plan:
        fields: dict[str, Any] = now.plan._asdict() if now.plan else {"remove": True}
        yield Change(PlanEvent(market=market, **fields), was.plan and was.plan._asdict())


def stated_values(of: Snapshot) -> dict[tuple[str, ...], Any]:
    """All that events have set, as `Change.before` has it, by `subject_of` those events."""
    said = of.controls
    values: dict[tuple[str, ...], Any] = {
        ("market",): of.unit,
        ("notice",): said.notice or None,
        ("freeze",): str(said.frozen),
        ("plan",): said.plan and said.plan._asdict(),
    }
    values |= {("node", name): parent for name, parent in _parents(of).items()}
    values |= {("resource", name): targets for name, targets in _targets(of).items()}
    for kind, read in _ENTRIES:
        word = kind.model_fields["type"].default
        values |= {(word, *cell): fields for cell, fields in read(of).items()}
    return values


def subject_of(event: Event) -> tuple[str, ...]:
    fields = vars(event)
    return event.type, *(fields[name] for name in ("node", "resource") if name in fields)


def _named(cell: Cell) -> dict[str, str]:
    return dict(zip(("node", "resource"), cell, strict=False))


def node_changes(market: str, have: dict[str, str | None], want: dict[str, str | None]) -> Iterator[Change]:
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
    for row in parents_first(
        [NodeRow.model_construct(node=name, parent=parent) for name, parent in want.items()]
    ):
        name, parent = row.node, row.parent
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


def _numbers(of: Snapshot, nodes: Ids, resources: Ids, values: Floats) -> dict[Cell, dict[str, Any]]:
    stated = _stated(of, nodes, resources, values) if len(values) else ()
    return {cell: {"set": value} for _, cell, value in stated}


def _by_node(of: Snapshot, values: Floats) -> dict[Cell, dict[str, Any]]:
    pairs = zip(of.controls.node.tolist(), values.tolist(), strict=True)
    return {(of.node_names[node],): {"set": value} for node, value in pairs if not math.isnan(value)}


def _guarantees(of: Snapshot) -> dict[Cell, dict[str, Any]]:
    return _numbers(of, of.controls.guarantee_node, of.controls.guarantee_resource, of.controls.guarantee)


def _demands(of: Snapshot) -> dict[Cell, dict[str, Any]]:
    return {
        cell: {"set": UNLIMITED if cap == math.inf else cap, "curve": of.curves.get(slot)}
        for slot, cell, cap in _stated(of, of.bid_node, of.bid_resource, of.cap)
    }


_ENTRIES: tuple[tuple[Any, Callable[[Snapshot], dict[Cell, dict[str, Any]]]], ...] = (
    (SupplyEvent, lambda of: _numbers(of, of.supply_node, of.supply_resource, of.supply)),
    (BudgetEvent, lambda of: _numbers(of, of.bid_node, of.bid_resource, of.budget)),
    (DemandEvent, _demands),
    (UsageEvent, lambda of: _numbers(of, of.bid_node, of.bid_resource, of.controls.usage)),
    (SharesEvent, lambda of: _by_node(of, of.controls.shares)),
    (LimitEvent, lambda of: _by_node(of, of.controls.limit)),
    (GuaranteeEvent, _guarantees),
)
