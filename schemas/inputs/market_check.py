"""Checks a market file: each row alone, then the rows against each other, with every problem at once."""

import math
import re
import unicodedata
from bisect import bisect
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import chain, islice
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ..errors import InputError, Problem, cause_of, path_of, shorten
from ..values import limits
from ..values.fields import Model
from .market import DemandRow, MarketFile, NodeRow, PlanRow, ResourceRow, SupplyRow

MAX_PROBLEMS = 1_000
TABLES: dict[str, type[Model]] = {
    "nodes": NodeRow,
    "resources": ResourceRow,
    "supply": SupplyRow,
    "demand": DemandRow,
    "guarantees": SupplyRow,
}

Location = Sequence[str | int]
Place = Callable[[Location], str]
_Finding = tuple[Location, str]
_Rows = Sequence[Mapping[str, Any]]

_MAX_ROWS = {"nodes": limits.MAX_NODES, "resources": limits.MAX_RESOURCES}
_BATCH = 2_000
_THOUSANDS = re.compile(r"\d[\d.]*")
_SHAPES = {
    "model_type": "must be an object with named fields",
    "list_type": "must be a list",
    "tuple_type": "must be a list",
}


@dataclass(frozen=True)
class Unreadable:
    """Stands for a value that a file's reader could not read, so that it is reported with the rest."""

    cause: str


class Speller:
    """Suggests the nearest name for a misspelt one, in bounded time however many names there are."""

    def __init__(self, names: Collection[str]) -> None:
        self._names = names
        self._hints: dict[str, str] = {}

    def hint(self, name: str) -> str:
        """The end of a message: "; did you mean 'vision'?", or nothing."""
        if name not in self._hints:
            from difflib import get_close_matches

            folded = name.casefold()[: limits.MAX_NAME_LENGTH]
            candidates = {near.casefold()[:64]: near for near in self._neighbours(folded)}
            match = get_close_matches(folded[:64], candidates, n=1)
            self._hints[name] = _suggest(candidates[match[0]], name) if match else ""
        return self._hints[name]

    def _neighbours(self, folded: str) -> Collection[str]:
        if len(self._names) <= 100:
            return self._names
        # A slip leaves the start or the end of a name whole, so the right one sorts nearby in one order.
        forwards, backwards = self._orders
        first = bisect(forwards, folded, key=str.casefold)
        second = bisect(backwards, folded[::-1], key=_reversed)
        return forwards[max(first - 10, 0) : first + 10] + backwards[max(second - 10, 0) : second + 10]

    @cached_property
    def _orders(self) -> tuple[list[str], list[str]]:
        return sorted(self._names, key=str.casefold), sorted(self._names, key=_reversed)


def _suggest(right: str, wrong: str) -> str:
    look_alike = unicodedata.normalize("NFC", right) == unicodedata.normalize("NFC", wrong)
    return f"; did you mean {shorten(right)}?" + " Their accents are stored differently" * look_alike


def _reversed(name: str) -> str:
    return name.casefold()[::-1]


def validate_market(document: Mapping[str, Any] | MarketFile, place: Place = path_of) -> MarketFile:
    """The market, or an InputError with its problems. `place` words a location such as ("demand", 3)."""
    fields = vars(document) if isinstance(document, MarketFile) else document
    if not isinstance(fields, Mapping):
        raise InputError.at(place(()), "a market file is an object with market, nodes and resources")
    tables = {name: rows for name in TABLES if isinstance(rows := fields.get(name), list | tuple)}
    for name, rows in tables.items():
        if len(rows) > (most := _MAX_ROWS.get(name, limits.MAX_ENTRIES)):
            raise InputError.at(place((name,)), f"has {len(rows):,} rows, and the limit is {most:,}")

    heading = {**fields, **{name: [] for name in tables}}
    if fields.get("plan") and fields.keys().isdisjoint(("supply", "demand", "guarantees")):
        heading = {"nodes": [], "resources": []} | heading
    valid: dict[str, list[Model]] = {name: [] for name in tables}
    findings = chain(
        _check_heading(heading),
        *(_check_rows(name, rows, valid[name]) for name, rows in tables.items()),
        _check_across({name: _as_mappings(rows) for name, rows in tables.items()}, place),
        _check_budgets(tables.get("demand", ()) if fields.get("plan") is None else ()),
    )
    if found := list(islice(findings, MAX_PROBLEMS + 1)):
        listed = sorted(found[:MAX_PROBLEMS], key=_reading_order)
        problems = [Problem(place(location), cause) for location, cause in listed]
        if len(found) > MAX_PROBLEMS:
            problems.append(Problem(place(()), f"there are more problems than these {MAX_PROBLEMS:,}"))
        raise InputError(*problems)
    return MarketFile.model_validate(heading).model_copy(update=valid)


def _reading_order(finding: _Finding) -> tuple[int, int]:
    table, row, *_ = (*finding[0], None, None)
    return list(TABLES).index(table) if table in TABLES else -1, row if isinstance(row, int) else -1


def _check_heading(heading: Mapping[str, Any]) -> Iterator[_Finding]:
    try:
        MarketFile.model_validate(heading)
    except ValidationError as invalid:
        for error in invalid.errors(include_url=False):
            yield error["loc"], _cause(error, PlanRow if error["loc"][:-1] == ("plan",) else MarketFile)


@cache
def _adapter(table: str) -> TypeAdapter[list[Model]]:
    return TypeAdapter(list[TABLES[table]])  # pyright: ignore[reportInvalidTypeForm]


def _check_rows(table: str, rows: Sequence[Any], valid: list[Model]) -> Iterator[_Finding]:
    # In batches, so that a million bad rows do not become a million errors in memory.
    for start in range(0, len(rows), _BATCH):
        try:
            valid += _adapter(table).validate_python(rows[start : start + _BATCH])
        except ValidationError as invalid:
            for error in invalid.errors(include_url=False):
                row, *rest = error["loc"]
                # pydantic calls a curve too short when it has dropped the points that it refused.
                if not (error["type"] == "too_short" and error["input"]):
                    yield (table, start + int(row), *rest), _cause(error, TABLES[table])


def _cause(error: Mapping[str, Any], model: type[Model]) -> str:
    if error["type"] == "extra_forbidden":
        if _THOUSANDS.fullmatch(str(error["loc"][-1])):
            return f"{cause_of(error)}; if it is the end of a number such as 1,000, take out the comma"
        return cause_of(error) + Speller(model.model_fields).hint(str(error["loc"][-1]))
    if isinstance(error["input"], Unreadable):
        return error["input"].cause
    return _SHAPES.get(error["type"]) or cause_of(error)


def _as_mappings(rows: Sequence[Any]) -> _Rows:
    """Rows as they were given: one with a bad number still has names to check, and to be referred to."""
    return [
        row if isinstance(row, dict | Mapping) else vars(row) if isinstance(row, Model) else {}
        for row in rows
    ]


def _check_across(tables: Mapping[str, _Rows], place: Place) -> Iterator[_Finding]:
    known: dict[str, dict[str, int]] = {}
    for table, field in ("nodes", "node"), ("resources", "resource"):
        if table in tables:
            first_rows = known[field] = {}
            for index, row in enumerate(tables[table]):
                name = row.get(field)
                if isinstance(name, str) and (first := first_rows.setdefault(name, index)) != index:
                    yield (
                        (table, index),
                        _declared_twice(tables[table][first], row, name, place((table, first))),
                    )
    spellers = {field: Speller(names) for field, names in known.items()}

    def unknown(kind: str, name: Any) -> str | None:
        if isinstance(name, str) and kind in known and name not in known[kind]:
            return f"unknown {kind} {shorten(name)}{spellers[kind].hint(name)}"
        return None

    if "nodes" in tables:
        yield from _check_tree(tables["nodes"], known["node"])
        for index, row in enumerate(tables["nodes"]):
            if cause := unknown("node", row.get("parent")):
                yield ("nodes", index, "parent"), cause
    yield from _check_conversions(tables.get("resources", ()), unknown)
    for table in "supply", "demand", "guarantees":
        yield from _check_entries(table, tables.get(table, ()), unknown, place)
    yield from _check_total_supply(tables.get("supply", ()))


def _twice(first_place: str) -> str:
    return f"is given twice (first at {first_place}); keep one of the rows"


def _declared_twice(first: Mapping[str, Any], second: Mapping[str, Any], name: str, first_place: str) -> str:
    if first.get("parent") == second.get("parent"):
        return f"{shorten(name)} {_twice(first_place)}"
    here, there = (
        f"under {shorten(row['parent'])}" if row.get("parent") else "at the top" for row in (second, first)
    )
    cause = f"is given twice, {there} (at {first_place}) and {here}"
    return f"{shorten(name)} {cause}; a name stands for one node, so rename one of them"


def _check_tree(rows: _Rows, row_of: Mapping[str, int]) -> Iterator[_Finding]:
    roots = [name for name, index in row_of.items() if rows[index].get("parent") is None]
    if not roots and len(row_of) == len(rows):
        yield ("nodes",), "there is no root: exactly one node must have no parent"
    for name in roots[1:]:
        cause = f"{shorten(name)} is a second root beside {shorten(roots[0])}; give one of them a parent"
        yield ("nodes", row_of[name]), cause

    # Climb from each node to one that has been seen, then number the way back down.
    climbing = -1
    depths: dict[str, int] = {}
    for name in row_of:
        path: list[str] = []
        above: Any = name
        while isinstance(above, str) and above in row_of and above not in depths:
            depths[above] = climbing
            path.append(above)
            above = rows[row_of[above]].get("parent")
        depth_above = depths.get(above) if isinstance(above, str) else None
        if depth_above == climbing:
            yield ("nodes", row_of[above], "parent"), _cycle(path[path.index(above) :])
        for depth, node in enumerate(reversed(path), 0 if depth_above is None else depth_above + 1):
            depths[node] = depth
            if depth == limits.MAX_DEPTH + 1:
                cause = f"{shorten(node)} is too deep: the limit on depth is {limits.MAX_DEPTH:,} levels"
                yield ("nodes", row_of[node]), cause


def _cycle(names: Sequence[str]) -> str:
    steps = [shorten(name) for name in names[:8]] + ["..."] * (len(names) > 8) + [shorten(names[0])]
    return f"the parents form a cycle: {' -> '.join(steps)}"


def _check_conversions(rows: _Rows, unknown: Callable[[str, Any], str | None]) -> Iterator[_Finding]:
    count = 0
    for index, row in enumerate(rows):
        if isinstance(targets := row.get("converts_to"), list | tuple):
            distinct = dict.fromkeys(target for target in targets if isinstance(target, str))
            count += len(distinct)
            for target in distinct:
                if cause := unknown("resource", target):
                    yield ("resources", index, "converts_to"), cause
    if count > limits.MAX_CONVERSIONS:
        yield ("resources",), f"has {count:,} conversions, and the limit is {limits.MAX_CONVERSIONS:,}"


def _check_entries(
    table: str, rows: _Rows, unknown: Callable[[str, Any], str | None], place: Place
) -> Iterator[_Finding]:
    first_rows: dict[tuple[str, str], int] = {}
    for index, row in enumerate(rows):
        node, resource = row.get("node"), row.get("resource")
        if cause := unknown("node", node):
            yield (table, index, "node"), cause
        if cause := unknown("resource", resource):
            yield (table, index, "resource"), cause
        named = isinstance(node, str) and isinstance(resource, str)
        if named and (first := first_rows.setdefault((str(node), str(resource)), index)) != index:
            yield (table, index), f"{shorten(resource)} at {shorten(node)} {_twice(place((table, first)))}"


def _check_budgets(rows: Sequence[Any]) -> Iterator[_Finding]:
    for index, row in enumerate(_as_mappings(rows)):
        if row and row.get("budget") is None:
            yield ("demand", index, "budget"), "is missing; give one, or give the market a plan"


def _check_total_supply(rows: _Rows) -> Iterator[_Finding]:
    quantities = (row.get("quantity") for row in rows)
    total = sum(math.ceil(q) for q in quantities if isinstance(q, int | float) and 0 < q <= limits.MAX_VALUE)
    if total > limits.MAX_SUPPLY:
        yield ("supply",), f"adds up to {total:,}, and the limit on a market is {limits.MAX_SUPPLY:g}"
