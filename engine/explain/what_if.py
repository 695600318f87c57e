"""What some events, or another market, would change: the `WhatIf` of schemas/outputs/explanation.py."""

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
from ..kernels.arrays import Ints
from ..round import render
from ..round.clearing import Clearing, Rules, clear
from ..round.render import Document
from ..state.difference import difference
from ..state.market import MarketState
from ..state.snapshot import Snapshot
from .contrast import Pair, contrast, differing_bids, looked_up, moved_between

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
    return contrast(standing, after, _changed_bids(standing, after), after.changes.moved) | {
        "applied": len(accepted),
        **fates,
        "held_events": list(_held_events(after, accepted)),
        **({"notice": notice} if notice else {}),
    }


def what_if_instead(before: Clearing, after: Clearing) -> Document:
    """For two markets that were each cleared on their own."""
    pairs = differing_bids(before, after)
    changes = difference(before.snapshot, after.snapshot)
    return contrast(before, after, pairs, moved_between(pairs)) | {
        "applied": sum(1 for _ in changes),
        **{fate: [] for fate in ("repeated", "rejected", "other_markets", "held_events")},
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


def _changed_bids(before: Clearing, after: Clearing) -> Iterable[Pair]:
    """A bid keeps its slot from one snapshot of a market to the next."""
    slots = np.concatenate([after.layout.slot[after.changes.bids], after.changes.gone_slots])
    return zip(_allocations(before, slots), _allocations(after, slots), strict=True)


def _allocations(clearing: Clearing, slots: Ints) -> list[Document | None]:
    bids = looked_up(clearing.layout.bid_of_slot, slots)
    rows = iter(render.allocations(clearing, bids[bids >= 0]))
    return [next(rows) if bid >= 0 else None for bid in bids.tolist()]
