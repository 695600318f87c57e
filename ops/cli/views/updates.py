"""A subscriber's rounds, as JSON and as tables."""

from typing import Any

from rich.console import Group, RenderableType

from ....engine.explain.words import number
from ....schemas.outputs.rounds import Grant
from ....schemas.values.fields import format_time
from ....streams.clients.subscriber import Update
from ...files.wording import counted
from .clearing import MOST_ROWS, placement_text
from .terminal import table


def update_document(update: Update, node: str | None) -> dict[str, Any]:
    """The round record, with the whole view after it in the rows of a result."""
    zones = [node] if node in update.prices else sorted(update.prices)
    return update.record.model_dump(mode="json") | {
        "prices": [
            {"node": zone, "resource": resource, "price": price}
            for zone in zones
            for resource, price in update.prices[zone].items()
        ],
        "allocations": [
            {"node": name, **grant.model_dump(mode="json")}
            for name in ([node] if node else sorted(update.allocations))
            for grant in update.allocations.get(name, ())
        ],
        "changed": sorted(name for name in update.changed_allocations if node in (None, name)),
    }


def update_view(update: Update, node: str | None) -> Group:
    """What the round changed."""
    record = update.record
    zones = [zone for zone in sorted(update.changed_prices & update.prices.keys()) if node in (None, zone)]
    prices = [(zone, *entry) for zone in zones for entry in update.prices[zone].items()]
    grants = [
        (
            name,
            grant.resource,
            grant.granted,
            _limit(grant, may_be_planned=bool(record.controls_from)) + _fall(grant),
            placement_text(map(dict, grant.placement)),
        )
        for name in sorted(update.changed_allocations)
        if node in (None, name)
        for grant in update.allocations[name]
    ]
    notes = [
        f"{number(record.moved)} changed hands" if prices or grants else "no change",
        "FROZEN" if record.frozen else "",
        "the market was REMOVED" if record.removed else "",
        f"FAILED, so the last grants stand: {record.error}" if record.error else "",
        "NOT converged" if not (record.converged or record.error) else "",
        f"{counted(record.short_guarantees, 'guarantee')} short of supply" if record.short_guarantees else "",
        f"{record.held:,} held" if record.held else "",
        f"{node} has no bids" if node and node not in update.allocations else "",
    ]
    heading = f"Market {update.market}, round {update.round:,}, {format_time(update.time)}"
    parts: list[RenderableType] = [f"{heading}: {'; '.join(filter(None, notes))}."]
    for header, rows in (
        (("at", "resource", "price"), prices),
        (("node", "resource", "granted", "limited by", "placement"), grants),
    ):
        if rows:
            more = len(rows) - MOST_ROWS
            parts += [
                "",
                table(header, rows[:MOST_ROWS]),
                f"and {counted(more, 'more row')}\n" if more > 0 else "",
            ]
    return Group(*parts)


def _limit(grant: Grant, may_be_planned: bool) -> str:
    """The topic does not say whose budget a plan gave."""
    return "shares or budget" if may_be_planned and grant.limited_by.endswith("budget") else grant.limited_by


def _fall(grant: Grant) -> str:
    if not grant.falls_at:
        return ""
    later = "" if grant.due is None else f", and then to {number(grant.due)}"
    return f"; falls to {number(grant.falls_to)} at {format_time(grant.falls_at)}{later}"
