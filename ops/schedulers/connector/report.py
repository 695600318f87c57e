"""A reading in the market's terms: as the events that are news to it, or as a whole market file."""

from collections.abc import Iterator, Mapping
from typing import Any

from ....engine.state.difference import node_changes
from .adapter import Reading
from .stated import Stated

Fields = dict[str, Any]

_CREDITS = 1_000  # They only set the scale of prices.


def news(stated: Stated, reading: Reading) -> list[Fields]:
    """It never touches a plan that exists, nor guarantees, limits, notice, budgets or curves."""
    events: list[Fields] = []
    if stated.unit is None:
        events.append({"type": "market", "unit": 1})
    if not stated.has_plan:
        events.append({"type": "plan", "credits": _CREDITS})
    if reading.parents is not None:
        moves = node_changes(stated.market, stated.parents, dict(reading.parents))
        events += ({"type": "node"} | move.event.model_dump(exclude_defaults=True) for move in moves)
        events += _shares(stated.shares, reading.shares)
    for resource, targets in reading.resources.items():
        known = stated.resources.get(resource)
        if known is None or not set(targets) <= set(known):
            both = sorted({*targets, *(known or ())})
            events.append({"type": "resource", "resource": resource, "converts_to": both})
    nodes = stated.parents if reading.parents is None else reading.parents
    # Where no usage is stated the grant stands for it, and a team would pay for chips that it cannot use.
    usage = dict.fromkeys(reading.demand, 0) | dict(reading.usage)
    for kind, after in ("supply", reading.supply), ("usage", usage), ("demand", reading.demand):
        before = getattr(stated, kind)
        for cell in sorted(before.keys() | after.keys()):
            entry = {"type": kind, "node": cell[0], "resource": cell[1]}
            if cell not in after and cell[0] not in nodes:
                events.append(entry | {"remove": True})
            elif before.get(cell) != after.get(cell, 0):
                curve = {"curve": stated.curves[cell]} if kind == "demand" and cell in stated.curves else {}
                events.append(entry | {"set": after.get(cell, 0)} | curve)
    return [{"market": stated.market} | event for event in events]


def _shares(have: Mapping[str, float], want: Mapping[str, float]) -> Iterator[Fields]:
    for node in sorted(have.keys() - want.keys()):
        yield {"type": "shares", "node": node, "remove": True}
    for node, shares in want.items():
        if have.get(node, 1) != shares:
            yield {"type": "shares", "node": node, "set": shares}


def market_file(market: str, reading: Reading) -> Fields:
    nodes = [
        {"node": node}
        | ({"parent": parent} if parent is not None else {})
        | ({"shares": reading.shares[node]} if node in reading.shares else {})
        for node, parent in (reading.parents or {}).items()
    ]
    return {
        "market": market,
        "unit": 1,
        "plan": {"credits": _CREDITS},
        "nodes": nodes,
        "resources": [{"resource": name, "converts_to": list(to)} for name, to in reading.resources.items()],
        "supply": [
            {"node": node, "resource": resource, "quantity": chips}
            for (node, resource), chips in sorted(reading.supply.items())
        ],
        "demand": [
            {"node": node, "resource": resource, "cap": chips}
            for (node, resource), chips in sorted(reading.demand.items())
        ],
    }
