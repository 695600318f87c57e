"""A market from its tables. Cells are read here; what they say is checked as in any market file."""

from collections.abc import Callable, Collection
from typing import Any, TypeVar

from ...schemas.errors import InputError, Problem
from ...schemas.inputs.market import NodeRow, PlanRow
from ...schemas.inputs.market_check import TABLES, Location, Place, Unreadable, validate_market
from .cell_lists import read_targets
from .numbers import Mark
from .org_chart import as_nodes_table
from .shares import settle_percentages
from .table import Table
from .table_records import Records
from .table_sources import HEADINGS, ONE_ROW_TABLES, Sheets, expected_in
from .tops import settle_tops

_ABOUT_NODES = ("supply", "demand", "guarantees")
_Market = TypeVar("_Market")


def read_table_market(
    sheets: Sheets, place: str, name: str, decimal: Mark | None, validate: Callable[[Any, Place], _Market]
) -> _Market:
    """`name` is the market's, unless its `market` table gives one."""
    tables: dict[str, Records] = {}
    problems: dict[str, list[Problem]] = {kind: [] for kind in HEADINGS}

    def named(*kinds: str) -> set[str]:
        return set().union(*(tables[kind].nodes() for kind in kinds if kind in tables))

    is_planned, by_column = False, validate is not validate_market
    # The nodes come last, since the other tables show what an org chart's nodes are called.
    for kind in sorted(filter(sheets.__contains__, HEADINGS), key="nodes".__eq__):
        try:
            table = Table(sheets[kind](), expected_in(kind))
            if kind == "nodes":
                tables[kind] = _nodes(
                    table, named(*_ABOUT_NODES), named("supply"), decimal, is_planned, by_column
                )
            else:
                tables[kind] = Records(kind, table, decimal, is_planned=is_planned, by_column=by_column)
            problems[kind] += tables[kind].problems
        except InputError as error:
            problems[kind] += error.problems
        if kind in ONE_ROW_TABLES:  # One that cannot be read must not make every budget seem to be missing.
            is_planned |= kind not in tables or any(
                row.keys() & set(PlanRow.model_fields) for row in tables[kind].rows
            )
    if "resources" in tables:
        _gather_conversions(tables["resources"])
    listed = [problem for each in problems.values() for problem in each]
    heading, places = _heading(tables, listed)
    contents = {kind: tables[kind].columns or tables[kind].rows for kind in TABLES if kind in tables}
    document = {"market": name} | heading | contents
    if is_planned:
        document.setdefault("plan", {"credits": 1})

    def locate(location: Location) -> str:
        kind, *rest = location or [""]
        if kind == "plan" and "plan" in places:
            return places.get(str(rest[0]), f"{places['plan']}, {rest[0]}") if rest else places["plan"]
        if kind not in tables or kind in places:
            return places.get(str(kind), "" if kind in TABLES else place)
        return _place_in(tables[str(kind)], rest)

    try:
        market = validate(document, locate)
    except InputError as error:
        # A table that could not be read has been reported already, and has no place.
        raise InputError(*listed, *(problem for problem in error.problems if problem.place)) from None
    if listed:
        raise InputError(*listed)
    return market


def read_org_chart(table: Table, mentioned: Collection[str], decimal: Mark | None) -> list[NodeRow]:
    """A table of nodes by itself. `mentioned` are the names that are used elsewhere."""
    records = _nodes(table, mentioned, (), decimal, is_planned=True, by_column=False)
    if records.problems:
        raise InputError(*records.problems)
    document = {"market": "chart", "nodes": records.rows, "resources": []}
    return validate_market(document, lambda location: _place_in(records, location[1:])).nodes


def _nodes(
    table: Table,
    mentioned: Collection[str],
    holders: Collection[str],
    decimal: Mark | None,
    is_planned: bool,
    by_column: bool,
) -> Records:
    records = Records(
        "nodes", as_nodes_table(table, mentioned), decimal, is_planned=is_planned, by_column=by_column
    )
    settle_tops(records.rows, holders, table.name)
    records.numbers += [table.header_row] * (len(records.rows) - len(records.numbers))
    settle_percentages(records.rows, table.name)
    return records


def _place_in(records: Records, location: Location) -> str:
    if not location:
        return records.table.name
    return ", ".join([records.place(int(location[0])), *map(str, location[1:2])])


def _heading(tables: dict[str, Records], problems: list[Problem]) -> tuple[dict[str, Any], dict[str, str]]:
    """The fields of the tables that have one row, and the place of each."""
    fields: dict[str, Any] = {}
    places: dict[str, str] = {}
    for kind in filter(tables.__contains__, ONE_ROW_TABLES):
        records = tables[kind]
        for number in records.numbers[1:2]:
            problems.append(Problem(records.table.place(number), f"the {kind} table has one row; keep one"))
        for field, value in records.rows[0].items() if records.rows else ():
            row = _place_in(records, [0])
            if field in places:
                problems.append(
                    Problem(f"{row}, {field}", f"is given twice (first at {places[field]}); keep one")
                )
            places[field] = f"{row}, {field}"
            if field in PlanRow.model_fields:
                fields.setdefault("plan", {})[field] = value
                places.setdefault("plan", row)
            else:
                fields[field] = value
    return fields, places


def _gather_conversions(resources: Records) -> None:
    """Splits each `converts_to`, and joins the rows of a resource that is written one conversion a row."""
    names = {row["resource"] for row in resources.rows}
    targets_of: dict[str, list[str]] = {}
    kept = []
    for number, row in zip(resources.numbers, resources.rows, strict=True):
        if "converts_to" in row:
            try:
                targets = row["converts_to"] = read_targets(row["converts_to"], names)
            except ValueError as error:
                row["converts_to"] = Unreadable(str(error))
            else:
                earlier = targets_of.setdefault(row["resource"], targets)
                if earlier is not targets and set(targets) <= names and set(targets).isdisjoint(earlier):
                    earlier += targets
                    continue
        kept.append((number, row))
    resources.numbers, resources.rows = [number for number, _ in kept], [row for _, row in kept]
