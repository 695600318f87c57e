"""The rows of one of a market's tables, as a market file has them."""

import re
from collections.abc import Collection
from typing import Any

from ...schemas.errors import InputError, Problem, shorten
from ...schemas.inputs.columns import EntryColumns
from ...schemas.inputs.market_check import MAX_PROBLEMS, Speller, Unreadable
from ...schemas.values import limits
from .cells import Cell, is_blank
from .csv_columns import read_columns
from .fields import reader_of
from .limits import MAX_ROWS
from .notes import note
from .numbers import Mark
from .table import Table, key_of
from .table_sources import HEADINGS, PLAN_FIELDS
from .wording import listed

_OF_PLANS = {"shares", "limit", *PLAN_FIELDS}
_OPTIONAL = {"parent", "converts_to", "curve", "market", "unit", "v", *_OF_PLANS}
# A resource may take a row for each of its conversions.
_MOST_ROWS = {"nodes": limits.MAX_NODES, "resources": limits.MAX_RESOURCES + limits.MAX_CONVERSIONS}
_THOUSANDS_TAIL = re.compile(r"0\d\d(\.\d*)?")
_AMOUNTS = ("budget", "quantity", "credits", "shares", "limit")


class Records:
    """With the number of the row that each came from."""

    def __init__(
        self, kind: str, table: Table, decimal: Mark | None, *, is_planned: bool, by_column: bool
    ) -> None:
        self.table = table
        self.rows: list[dict[str, Any]] = []
        self.numbers: list[int] = []
        self.problems: list[Problem] = []
        self._decimal: Mark | None = decimal
        self._optional = _OPTIONAL | {"budget"} if is_planned else _OPTIONAL
        self._columns = self._find_columns(kind, is_planned)
        self._amounts = [self._columns[field] for field in _AMOUNTS if field in self._columns]
        self._most_rows = _MOST_ROWS.get(kind, MAX_ROWS)
        self.columns = read_columns(kind, table, self._columns, decimal, is_planned) if by_column else None
        """In place of `rows`, for a long table whose every row is sound by itself."""
        if not self.columns:
            self._read()

    def nodes(self) -> set[str]:
        """Those that it names."""
        if isinstance(self.columns, EntryColumns):
            return set(self.columns.node.distinct)
        return {node for row in self.rows if isinstance(node := row.get("node"), str)}

    def place(self, row: int) -> str:
        if self.columns and not self.numbers:
            self.numbers = [number for number, _ in self.table.rows()]
        return self.table.place(self.numbers[row])

    def _read(self) -> None:
        fields = [
            (field, at, reader_of(field, self.table.numbers(at, self._decimal)))
            for field, at in self._columns.items()
        ]
        width = len(self.table.headings)
        unread = 0
        for number, cells in self.table.rows():
            overflow = self.table.overflow(cells) or self._split_thousands(cells)
            cells.extend([""] * (width - len(cells)))
            if not overflow and all(is_blank(cells[at]) for _, at, _ in fields):
                continue
            row: dict[str, Any] = {}
            for field, at, read in fields:
                if field not in self._optional or not is_blank(cells[at]):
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
        for at in self._amounts if self.table.delimiter == "," else ():
            if (
                at + 1 < len(cells)
                and _THOUSANDS_TAIL.fullmatch(str(cells[at + 1]))
                and str(cells[at]).isdigit()
            ):
                number = shorten(f"{cells[at]},{cells[at + 1]}")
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

    def _find_columns(self, kind: str, is_planned: bool) -> dict[str, int]:
        table, fields = self.table, HEADINGS[kind]
        columns = {field: at for field in fields if (at := table.find(field)) is not None}
        others = [
            heading for at, heading in enumerate(table.headings) if heading and at not in columns.values()
        ]
        absent = [field for field in fields if field not in columns]
        # With `market,h100` above `unit,8`, the market would come to be called unit.
        if (
            not columns
            or (kind == "market" and others and len(columns) < 2)
            or (kind == "plan" and table.lacks_header)
        ):
            expected = ", ".join(
                field for field in fields if field != "v" and (kind == "plan" or field not in _OF_PLANS)
            )
            raise InputError.at(table.place(), f"the header must be {expected}, not {table.listing()}")
        causes = []
        is_planned = is_planned or "credits" in columns
        for heading in others:
            field, cause = _mistake(heading, absent)
            # Without a plan, a column such as `time limit` may well be the table's own.
            if field in _OF_PLANS and not is_planned:
                note(table.name, cause)
            elif field:
                causes.append(cause)
            if field in absent:
                absent.remove(field)
        for field in absent:
            if field not in self._optional:
                way = "; to go by shares, give `credits` in the table `market`" * (field == "budget")
                causes.append(f"there is no column {field!r}; the header has {table.listing()}{way}")
        if causes:
            raise InputError(*(Problem(table.place(), cause) for cause in causes))
        if others:
            note(table.name, f"not read, since the {kind} table has no such column: {listed(others)}")
        return columns


def _mistake(heading: str, absent: Collection[str]) -> tuple[str | None, str]:
    """The field that this heading was meant for, if any. To pass over it would drop its values."""
    key = key_of(heading)
    for field in absent:
        if key_of(field) in key or Speller([field]).hint(heading):
            return field, f"the column {shorten(heading)} is not known; did you mean {field!r}?"
    for home, fields in HEADINGS.items():
        for field in set(fields) & _OPTIONAL - {"v", "market"}:
            if key == key_of(field):
                return (
                    field,
                    f"the column {shorten(heading)} belongs in the {home} table; move it or rename it",
                )
    return None, ""
