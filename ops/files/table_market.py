"""A market from its tables. Cells are read here; what they say is checked as in any market file."""

import re
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from ...schemas.errors import InputError, Problem, shorten
from ...schemas.inputs.market import MarketFile
from ...schemas.inputs.market_check import (
    MAX_PROBLEMS,
    TABLES,
    Location,
    Speller,
    Unreadable,
    validate_market,
)
from ...schemas.values import limits
from .cell_lists import read_curve, read_targets
from .cells import Cell, is_blank, read_cap, read_name, read_number
from .limits import MAX_ROWS
from .notes import note
from .numbers import Mark
from .table import Table, key_of
from .table_sources import HEADINGS, Sheets
from .wording import listed

_OPTIONAL = {"parent", "converts_to", "curve", "market", "unit", "v"}
# A resource may take a row for each of its conversions.
_MOST_ROWS = {"nodes": limits.MAX_NODES, "resources": limits.MAX_RESOURCES + limits.MAX_CONVERSIONS}
_THOUSANDS_TAIL = re.compile(r"0\d\d(\.\d*)?")


class _Records:
    """The rows of one table as a market file has them, and where each came from."""

    def __init__(self, kind: str, table: Table, decimal: Mark | None) -> None:
        self.table = table
        self.rows: list[dict[str, Any]] = []
        self.numbers: list[int] = []
        self.problems: list[Problem] = []
        self._decimal: Mark | None = decimal
        self._columns = _find_columns(table, kind)
        self._most_rows = _MOST_ROWS.get(kind, MAX_ROWS)
        self._read()

    def _reader(self, field: str, column: int) -> Callable[[Cell], Any]:
        numbers = self.table.numbers(column, self._decimal)
        match field:
            case "cap":
                return partial(read_cap, numbers=numbers)
            case "curve":
                return partial(read_curve, numbers=numbers)
            case "quantity" | "budget" | "unit" | "v":
                return partial(read_number, numbers=numbers)
            case "converts_to":
                return lambda cell: cell  # split once all the resources are known
            case _:
                return read_name

    def _read(self) -> None:
        fields = [(field, at, self._reader(field, at)) for field, at in self._columns.items()]
        width = len(self.table.headings)
        unread = 0
        for number, cells in self.table.rows():
            overflow = self.table.overflow(cells) or self._split_thousands(cells)
            cells.extend([""] * (width - len(cells)))
            if not overflow and all(is_blank(cells[at]) for _, at, _ in fields):
                continue
            row: dict[str, Any] = {}
            for field, at, read in fields:
                if field not in _OPTIONAL or not is_blank(cells[at]):
                    try:
                        row[field] = read(cells[at])
                    except ValueError as error:
                        row[field] = Unreadable(str(error))
                        unread += 1
            if overflow:
                self.problems.append(Problem(self.table.place(number), overflow))
                # Its name may still be referred to, but its other cells would only give false problems.
                if "resource" in self._columns and "node" in self._columns:
                    row = {}
            if row:
                self.rows.append(row)
                self.numbers.append(number)
            if len(self.rows) > self._most_rows:
                raise InputError.at(self.table.name, f"holds over the limit of {self._most_rows:,} rows")
            if len(self.problems) > MAX_PROBLEMS or unread > 100 * MAX_PROBLEMS:
                cause = "reading stopped here, since most of the rows are wrong"
                first = self.problems[:10] or self._first_unreadable()
                raise InputError(*first, Problem(self.table.place(number), cause))

    def _split_thousands(self, cells: list[Cell]) -> str | None:
        """An unquoted 1,000 in a row that leaves off its last cells has the length of a sound row."""
        at = self._columns.get("budget", self._columns.get("quantity", len(cells))) + 1
        if self.table.delimiter == "," and at < len(cells) and _THOUSANDS_TAIL.fullmatch(str(cells[at])):
            number = shorten(f"{cells[at - 1]},{cells[at]}")
            return f"{number} could be one number or two; take out the comma, or the leading zero"
        return None

    def _first_unreadable(self) -> list[Problem]:
        number, field, cause = next(
            (number, field, value.cause)
            for number, row in zip(self.numbers, self.rows, strict=True)
            for field, value in row.items()
            if isinstance(value, Unreadable)
        )
        return [Problem(f"{self.table.place(number)}, {field}", cause)]


def read_table_market(sheets: Sheets, place: str, name: str, decimal: Mark | None) -> MarketFile:
    """`name` is the market's, unless its `market` table gives one."""
    tables: dict[str, _Records] = {}
    problems: list[Problem] = []
    for kind in filter(sheets.__contains__, HEADINGS):
        try:
            tables[kind] = _Records(kind, Table(sheets[kind](), HEADINGS[kind]), decimal)
            problems += tables[kind].problems
        except InputError as error:
            problems += error.problems
    if "resources" in tables:
        _gather_conversions(tables["resources"])
    document: dict[str, Any] = {"market": name} | {
        kind: tables[kind].rows for kind in TABLES if kind in tables
    }
    if (heading := tables.get("market")) and heading.rows:
        document |= heading.rows[0]
        for number in heading.numbers[1:2]:
            problems.append(Problem(heading.table.place(number), "the market table has one row; keep one"))

    def locate(location: Location) -> str:
        kind, *rest = location or [""]
        if heading and heading.rows and kind in HEADINGS["market"]:
            return f"{heading.table.place(heading.numbers[0])}, {kind}"
        if kind not in tables:
            return "" if kind in TABLES else place
        records = tables[str(kind)]
        if not rest:
            return records.table.name
        return ", ".join([records.table.place(records.numbers[int(rest[0])]), *map(str, rest[1:2])])

    try:
        market = validate_market(document, locate)
    except InputError as error:
        # A table that could not be read has been reported already, and has no place.
        raise InputError(*problems, *(problem for problem in error.problems if problem.place)) from None
    if problems:
        raise InputError(*problems)
    return market


def _find_columns(table: Table, kind: str) -> dict[str, int]:
    fields = HEADINGS[kind]
    columns = {field: at for field in fields if (at := table.find(field)) is not None}
    others = [heading for at, heading in enumerate(table.headings) if heading and at not in columns.values()]
    absent = [field for field in fields if field not in columns]
    # With `market,h100` above `unit,8`, the market would come to be called unit.
    if not columns or (kind == "market" and others and {"market", "unit"} - columns.keys()):
        expected = ", ".join(field for field in fields if field != "v")
        raise InputError.at(table.place(), f"the header must be {expected}, not {table.listing()}")
    causes = []
    for heading in others:
        if meant := _meant(heading, absent):
            causes.append(f"the column {shorten(heading)} is not known; did you mean {meant!r}?")
            absent.remove(meant)
        elif key_of(heading) in map(key_of, _OPTIONAL - {"v", "market"}):
            home = next(name for name, known in HEADINGS.items() if key_of(heading) in map(key_of, known))
            causes.append(f"the column {shorten(heading)} belongs in the {home} table; move it or rename it")
    for field in absent:
        if field not in _OPTIONAL:
            causes.append(f"there is no column {field!r}; the header has {table.listing()}")
    if causes:
        raise InputError(*(Problem(table.place(), cause) for cause in causes))
    if others:
        note(table.name, f"not read, since the {kind} table has no such column: {listed(others)}")
    return columns


def _meant(heading: str, absent: Collection[str]) -> str | None:
    """The absent column that this heading is a slip for. To pass over it would drop its values."""
    key = key_of(heading)
    return next((field for field in absent if key_of(field) in key or Speller([field]).hint(heading)), None)


def _gather_conversions(resources: _Records) -> None:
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
