"""A reading in the market's terms: as the events that are news to it, or as a whole market file."""

from collections.abc import Iterator, Mapping
from typing import Any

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
        events += _tree(stated.parents, reading.parents)
        events += _shares(stated.shares, reading.shares)
    for resource, targets in reading.resources.items():
        known = stated.resources.get(resource)
        if known is None or not set(targets) <= set(known):
            both = sorted({*targets, *(known or ())})
            events.append({"type": "resource", "resource": resource, "converts_to": both})
    nodes = stated.parents if reading.parents is None else reading.parents
    for kind in "supply", "demand", "usage":
        before, after = getattr(stated, kind), getattr(reading, kind)
        for cell in sorted(before.keys() | after.keys()):
            entry = {"type": kind, "node": cell[0], "resource": cell[1]}
            if cell not in after and cell[0] not in nodes:
                events.append(entry | {"remove": True})
            elif before.get(cell, 0 if kind == "usage" else None) != after.get(cell, 0):
                curve = {"curve": stated.curves[cell]} if kind == "demand" and cell in stated.curves else {}
                events.append(entry | {"set": after.get(cell, 0)} | curve)
    return [{"market": stated.market} | event for event in events]


def _tree(have: Mapping[str, str | None], want: Mapping[str, str | None]) -> Iterator[Fields]:
    def removals(names: list[str]) -> Iterator[Fields]:
        return ({"type": "node", "node": name, "remove": True} for name in reversed(names))

    if have and next(iter(have)) != next(iter(want)):
        # A root cannot be moved, so the tree is built anew. Its entries are held in between.
        yield from removals(list(have))
        have = {}
    for name, parent in want.items():
        if have.get(name, "") != parent:
            yield {"type": "node", "node": name, "parent": parent}
    yield from removals([name for name in have if name not in want])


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
