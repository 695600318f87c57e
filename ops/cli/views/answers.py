"""The answers of `explain` and `what-if`, for a terminal."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.text import Text

from ....engine.explain.words import number, shortfall_text
from ...files.wording import counted
from .clearing import limit_word, placement_text
from .terminal import Cell, table

Document = dict[str, Any]
_MOST_ROWS = 40
_CAUSE = re.compile(r"[+-][\d.,e-]+ from ")


def explanation_view(document: Document, everything: bool = False) -> Group:
    path = document["path"] or [document["node"]]
    path = [*path[:3], "...", *path[-3:]] if len(path) > 7 else path
    parts: list[RenderableType] = [f"{_market(document)}: {' > '.join(path)}", ""]
    if since := document.get("since"):
        parts += [f"Since round {since['round']:,} at {since['time']}", *map(_indented, since["sentences"])]
        parts += ["", "Now"]
    for index, sentence in enumerate(document["sentences"]):
        # Each bid gets a paragraph of its own.
        opens_bid = index and sentence.startswith(f"{document['node']} asked for ")
        parts += ["", sentence] if opens_bid else [sentence]
    fields = "resource", "cap", "budget", "price", "amount", "granted", "limited_by"
    bids = [(*(bid[field] for field in fields), _budget_for_cap(bid)) for bid in document["bids"]]
    header = *fields[:-1], "limited by", "budget for cap"
    if any(bid.get("is_planned") for bid in document["bids"]):
        header = *header[:-1], "guaranteed"
        bids = [
            (*row[:-2], limit_word(bid, bid["is_planned"]), bid.get("guaranteed", 0))
            for row, bid in zip(bids, document["bids"], strict=True)
        ]
    prices = [
        (row["resource"], row["node"], row["price"], placement_text(row["lowered_by"]))
        for row in document["prices"]
    ]
    return Group(
        *parts,
        *_section("", header, bids, everything),
        *_section("", ("resource", "at", "price", "lowered by"), prices, everything),
    )


def _indented(sentence: str) -> RenderableType:
    """A cause stands under its change."""
    return Padding.indent(Text(sentence), 2) if _CAUSE.match(sentence) else sentence


def _budget_for_cap(bid: Document) -> Cell:
    answer = bid["whole_cap"]
    if answer["outcome"] in ("no_cap", "unknown") or (
        answer["outcome"] == "has_cap" and answer["budget"] is None
    ):
        return None
    return "out of reach" if answer["budget"] is None else answer["budget"] or "any above 0"


def what_if_view(document: Document, everything: bool, title: str | None, is_planned: bool) -> Group:
    """`title` says what was compared, if it was no events that were tried."""
    supply, granted, moved = document["supply"], document["granted"], number(document["moved"])
    applied = counted(document["applied"], "event")
    parts: list[RenderableType] = [
        title or f"{_market(document)}, with {applied} applied. Nothing is published.",
        f"Supply {_shift(supply)}; granted {_shift(granted)}; {moved} would change hands.",
    ]
    if notice := document.get("notice"):
        parts.append(f"Chips in use would move only after the notice of {number(notice)} s.")
    parts += (shortfall_text(row) for row in document.get("shortfalls", [])[:_MOST_ROWS])
    if not document["converged"]:
        parts.append("A round did NOT converge: grants fit the supply, but prices are not final.")
    if document["held"]["before"] != document["held"]["after"]:
        parts.append(f"Held entries {_shift(document['held'])}.")
    parts += _section("Events that would not count", ("line", "fate", "why"), _fates(document), everything)
    header = "node", "resource", "before", "after", "change", "limited by", "placement after"
    for heading, field in (
        ("Gains", "gains"),
        ("Losses", "losses"),
        ("As much as before, but changed", "others"),
    ):
        parts += _section(heading, header, [_bid_row(row, is_planned) for row in document[field]], everything)
    if not document["gains"] and not document["losses"]:
        parts += ["", "Nobody gains or loses."]
    prices = [
        (row["node"], row["resource"], row["before"], row["after"], _percent(row["before"], row["after"]))
        for row in document["prices"]
    ]
    parts += _section("Prices", ("node", "resource", "before", "after", "change"), prices, everything)
    return Group(*parts, *(() if prices else ("", "No price moves.")))


def _fates(document: Document) -> list[tuple[int, str, str]]:
    return sorted(
        [(row["line"], "rejected", f"{row['reason']}: {row['detail']}") for row in document["rejected"]]
        + [(row["line"], "held", row["detail"]) for row in document["held_events"]]
        + [(line, "repeated", "an event with this id was applied before") for line in document["repeated"]]
        + [
            (
                row["line"],
                "left out",
                f"market {row['market']} has {counted(row['events'], 'event')}, from here on",
            )
            for row in document["other_markets"]
        ]
    )


def _bid_row(row: Document, is_planned: bool) -> Sequence[Cell]:
    before, after = row["before"] or {}, row["after"] or {}
    limits = dict.fromkeys(limit_word(side, is_planned) if side else "no bid" for side in (before, after))
    return (
        row["node"],
        row["resource"],
        before.get("granted"),
        after.get("granted"),
        f"{'+' * (row['change'] > 0)}{number(row['change'])}",
        " -> ".join(limits),
        placement_text(after.get("placement", ())),
    )


def _percent(before: float | None, after: float | None) -> str:
    if not before or after is None:
        return ""
    return f"{'+' * (after > before)}{number(float(f'{100 * (after / before - 1):.3g}'))}%"


def _shift(values: Document) -> str:
    before, after = number(values["before"]), number(values["after"])
    return f"stays {before}" if before == after else f"{before} -> {after}"


def _market(document: Document) -> str:
    when = f", round {document['round']:,} at {document['time']}" if document["round"] else ""
    return f"Market {document['market']}{when}"


def _section(
    title: str, header: Sequence[str], rows: Sequence[Sequence[Cell]], everything: bool
) -> Iterator[RenderableType]:
    shown = rows if everything else rows[:_MOST_ROWS]
    if rows:
        yield f"\n{title}" if title else ""
        yield table(header, shown)
    if len(shown) < len(rows):
        yield f"{counted(len(rows) - len(shown), 'row')} not shown; `--all` and `--json` have them."
