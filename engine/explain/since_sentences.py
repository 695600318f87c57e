"""A change of grants and its causes, in plain words."""

from collections.abc import Iterator

from ..round.render import Document
from .words import number

_CAUSES = {
    "own_demand": "its own demand",
    "others_demand": "others' demand",
    "shares": "shares",
    "budgets": "budgets",
    "guarantees": "guarantees",
    "limits": "limits",
    "savings": "savings",
    "supply": "supply",
    "org_chart": "a moved node, a changed conversion or a new size of chip",
    "rounding": "rounding to whole chips",
}


def sentences(node: str, changes: list[Document]) -> Iterator[str]:
    if not changes:
        yield f"{node} asked for nothing, then or now."
    for change in changes:
        before, after, resource = change["before"], change["after"], change["resource"]
        if number(before) == number(after):
            offset = ", since these cancel out:" if change["causes"] else "."
            yield f"{node} has {number(after)} {resource}, as it had then{offset}"
        else:
            gap = f"{number(abs(after - before))} {'more' if after > before else 'fewer'}"
            yield f"{node} went from {number(before)} to {number(after)} {resource}, which is {gap}:"
        yield from map(_cause, change["causes"])


def _cause(cause: Document) -> str:
    chips = cause["chips"]
    size = number(round(abs(chips), 2) or float(f"{abs(chips):.1g}"))
    sign = "+" if chips > 0 else "-"
    if cause["cause"] == "notice":
        return f"{sign}{size} from notice: {_notice(cause['largest'][0])}."
    details = [_entry(entry) for entry in cause["largest"]]
    if more := cause["entries"] - len(details):
        details.append(f"and {more:,} more")
    shown = f" ({'; '.join(details)})" if details else ""
    return f"{sign}{size} from {_CAUSES[cause['cause']]}{shown}."


def _notice(entry: Document) -> str:
    """Notice only delays a change. If it was running then, what caused it is older than the comparison."""
    before, after, parts = entry["before"], entry["after"], []
    if before:
        what = "kept {} more than" if before > 0 else "had {} fewer than"
        cause = "after a change that an earlier --since shows"
        parts.append(f"it then {what.format(number(abs(before)))} it was due, {cause}")
    if after:
        what = "keeps {} more than it is due" if after > 0 else "still waits for {} that it is due"
        parts.append(f"it now {what.format(number(abs(after)))}")
    return "; ".join(parts)


def _entry(entry: Document) -> str:
    before, after = (
        "none" if value is None else value if isinstance(value, str) else number(value)
        for value in (entry["before"], entry["after"])
    )
    resource = f" {entry['resource']}" if entry["resource"] else ""
    return f"{entry['node']}: {before} to {after}{resource}"
