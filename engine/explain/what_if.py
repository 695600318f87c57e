"""What some events would change in the next round: the `WhatIf` of schemas/outputs/explanation.py."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...schemas.errors import Rejection, ServiceError, shorten
from ...schemas.inputs.decode import Refused
from ...schemas.inputs.events import (
    DepositEvent,
    EntryEvent,
    Event,
    GuaranteeEvent,
    LimitEvent,
    ResourceEvent,
    SharesEvent,
)
from ...schemas.inputs.market_check import Speller
from ..kernels.arrays import Floats, Ints, positions
from ..round import render
from ..round.clearing import Clearing, Rules, clear
from ..round.held import held_entries
from ..round.render import Document
from ..state.market import MarketState
from ..state.snapshot import Snapshot
from .lineage import same_price

_MOST_HINTS = 100


def what_if(
    state: MarketState, standing: Clearing, events: Iterable[tuple[int, Event | Refused]], rules: Rules
) -> Document:
    """`events` come with their line numbers. They change `state`, which `standing` was cleared from."""
    accepted, fates = _apply(state, events)
    snapshot = state.snapshot()
    notice = snapshot.controls.notice
    if len(standing.notices.slot):
        standing = _without_notice(standing.snapshot, standing, rules)
    after = _without_notice(snapshot, standing, rules)
    if after.verdict.failure:
        raise ServiceError(f"market {state.name} would fail its certificate: {after.verdict.failure}")
    both = {"before": standing, "after": after}
    return {
        "v": 1,
        "market": state.name,
        "converged": standing.equilibrium.converged and after.equilibrium.converged,
        "applied": len(accepted),
        **fates,
        "held_events": list(_held_events(after, accepted)),
        "supply": {when: one.problem.total_supply for when, one in both.items()},
        "granted": {when: float(one.grants.granted.sum()) for when, one in both.items()},
        "held": {when: held_entries(one.snapshot, one.layout, shown=0).total for when, one in both.items()},
        "moved": after.changes.moved,
        **({"notice": notice} if notice else {}),
        **_bid_changes(standing, after),
        "prices": _price_changes(standing, after),
    }


def _without_notice(snapshot: Snapshot, last: Clearing, rules: Rules) -> Clearing:
    """Under notice, the next round would show no loss at all."""
    snapshot = snapshot._replace(controls=snapshot.controls._replace(notice=0.0))
    return clear(snapshot, last.memory, last.layout, rules, now=last.time)


def _apply(
    state: MarketState, events: Iterable[tuple[int, Event | Refused]]
) -> tuple[list[tuple[int, Event]], Document]:
    accepted, repeated, rejected, elsewhere = [], [], [], {}
    for line, event in events:
        try:
            if isinstance(event, Refused):
                raise event.rejection
            if event.market != state.name:
                other = elsewhere.setdefault(
                    event.market, {"market": event.market, "events": 0, "line": line}
                )
                other["events"] += 1
            elif state.apply(event):
                accepted.append((line, event))
            else:
                repeated.append(line)
        except Rejection as rejection:
            rejected.append({"line": line, "reason": rejection.reason.value, "detail": rejection.detail})
    return accepted, {"repeated": repeated, "rejected": rejected, "other_markets": list(elsewhere.values())}


def _held_events(after: Clearing, accepted: list[tuple[int, Event]]) -> Iterator[Document]:
    """Judged once all are applied, since a later line may bring the name that an earlier one lacks."""
    names = after.snapshot.node_names
    known: dict[str, set[Any]] = {
        "node": {names[node] for node in after.layout.tree.by_name.tolist()},
        "resource": set(after.layout.graph.names),
    }
    spellers, count = {what: Speller(existing) for what, existing in known.items()}, 0
    for line, event in accepted:
        if isinstance(event, EntryEvent | GuaranteeEvent) and not event.remove:
            entry = {"kind": event.type, "node": event.node, "resource": event.resource}
            needs = [("node", event.node), ("resource", event.resource)]
        elif isinstance(event, SharesEvent | LimitEvent | DepositEvent) and not vars(event).get("remove"):
            entry, needs = {"kind": event.type, "node": event.node, "resource": None}, [("node", event.node)]
        elif isinstance(event, ResourceEvent):
            entry = {"kind": "conversion", "node": None, "resource": event.resource}
            needs = [("resource", target) for target in event.converts_to]
        else:
            continue
        for what, name in needs:
            if name not in known[what]:
                count += 1
                hint = spellers[what].hint(name) if count <= _MOST_HINTS else ""
                yield entry | {
                    "missing": name,
                    "line": line,
                    "detail": f"there is no {what} {shorten(name)}{hint}",
                }
                break


def _bid_changes(before: Clearing, after: Clearing) -> Document:
    """A bid keeps its slot from one snapshot of a market to the next."""
    slots = np.concatenate([after.layout.slot[after.changes.bids], after.changes.gone_slots])
    rows = []
    for old, new in zip(_allocations(before, slots), _allocations(after, slots), strict=True):
        change = (new["granted"] if new else 0.0) - (old["granted"] if old else 0.0)
        names = {field: (new or old or {})[field] for field in ("node", "resource")}
        rows.append(names | {"change": change, "before": old, "after": new})
    rows.sort(key=lambda row: (-abs(row["change"]), row["node"], row["resource"]))
    return {
        "gains": [row for row in rows if row["change"] > 0],
        "losses": [row for row in rows if row["change"] < 0],
        "others": [row for row in rows if row["change"] == 0],
    }


def _allocations(clearing: Clearing, slots: Ints) -> list[Document | None]:
    bids = _looked_up(clearing.layout.bid_of_slot, slots)
    rows = iter(render.allocations(clearing, bids[bids >= 0]))
    return [next(rows) if bid >= 0 else None for bid in bids.tolist()]


def _price_changes(before: Clearing, after: Clearing) -> list[Document]:
    """At every node that is a zone in either round, from the root down."""
    node_names, resource_names = after.snapshot.node_names, after.snapshot.resource_names
    nodes = np.array(list(dict.fromkeys([*after.layout.zones.node, *before.layout.zones.node])), np.int64)
    either = np.union1d(before.layout.graph.ids, after.layout.graph.ids).tolist()
    resources = np.array(sorted(either, key=resource_names.__getitem__), np.int64)
    old, new = (_paid(clearing, nodes, resources) for clearing in (before, after))
    return [
        {
            "node": node_names[nodes[row]],
            "resource": resource_names[resources[column]],
            "before": render.on_offer(float(old[row, column])),
            "after": render.on_offer(float(new[row, column])),
        }
        for row, column in np.argwhere(~same_price(old, new)).tolist()
    ]


def _paid(clearing: Clearing, nodes: Ints, resources: Ints) -> Floats:
    """By node and resource id. Nothing is on offer where either does not exist."""
    zones = clearing.layout.zones
    price = np.full((zones.shape[0] + 1, zones.shape[1] + 1), np.inf)
    price[:-1, :-1] = clearing.equilibrium.price.reshape(zones.shape)
    index = positions(zones.graph.ids, len(clearing.snapshot.resource_names))
    return price[np.ix_(_looked_up(zones.of_node, nodes), _looked_up(index, resources))]


def _looked_up(table: Ints, ids: Ints) -> Ints:
    """These tables end in -1, which also answers for ids that are newer than the table."""
    return table[np.minimum(ids, len(table) - 1)]
