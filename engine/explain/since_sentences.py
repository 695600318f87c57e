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
    "notice": "chips that are kept, or waited for, under notice",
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
    details = [_entry(entry) for entry in cause["largest"]]
    if more := cause["entries"] - len(details):
        details.append(f"and {more:,} more")
    shown = f" ({'; '.join(details)})" if details else ""
    return f"{'+' if chips > 0 else '-'}{size} from {_CAUSES[cause['cause']]}{shown}."


def _entry(entry: Document) -> str:
    before, after = (
        "none" if value is None else value if isinstance(value, str) else number(value)
        for value in (entry["before"], entry["after"])
    )
    resource = f" {entry['resource']}" if entry["resource"] else ""
    return f"{entry['node']}: {before} to {after}{resource}"
