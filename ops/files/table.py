"""A table: the header among a sheet's first rows, and the rows below it."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import partial
from itertools import dropwhile, islice
from typing import Protocol

from ...schemas.errors import InputError, shorten
from .cells import Cell, Row, is_blank
from .limits import MAX_COLUMNS, MAX_HEADER_ROW
from .notes import note
from .numbers import Mark, NumberReader
from .wording import listed

_SPACING = re.compile(r"[\s_\-\ufeff\u200b]+")
_VALUE = re.compile(r"[\d.,]*\d|\d{4}-\d\d-\d\d.*|\S+=\d\S*")
_SPLIT_NUMBER = re.compile(r"\d,\d")


class Sheet(Protocol):
    name: str
    delimiter: str | None
    """None in a workbook, whose cells cannot run into each other."""

    def head(self) -> list[Row]:
        """The rows among which to look for the header."""
        ...

    def rows(self, after: int) -> Iterator[Row]:
        """The rows below the one numbered `after`, without the blank ones. May be called again."""
        ...


def key_of(heading: Cell) -> str:
    """A heading without its letter case and spacing: `Converts To` is `converts_to`."""
    if not isinstance(heading, str):
        return ""
    return _SPACING.sub("", unicodedata.normalize("NFKC", heading[:200]).casefold())


def likeness(cells: Iterable[Cell], keys: Collection[str]) -> int:
    """How many of the expected headings a row has."""
    return len({key for cell in islice(cells, MAX_COLUMNS) if (key := key_of(cell)) in keys})


def _is_value(cell: Cell) -> bool:
    return not isinstance(cell, str) or _VALUE.fullmatch(cell.strip()) is not None


class Table:
    def __init__(self, sheet: Sheet, expected: Iterable[str], given_header: Sequence[str] = ()) -> None:
        self.name = sheet.name
        self.delimiter = sheet.delimiter
        self.point_is_usual = self.delimiter in (",", "|")
        self.sheet = sheet
        head = sheet.head()[:MAX_HEADER_ROW]
        if not head:
            raise InputError.at(self.name, "is empty; a table needs at least its header row")
        keys = set(map(key_of, expected))
        self.header_row, header = max(head, key=lambda row: likeness(row[1], keys))
        self.lacks_header = not given_header and likeness(header, keys) < 2 and any(map(_is_value, header))
        if given_header:
            self.header_row, header = 0, list[Cell](given_header)
        if len(header) > MAX_COLUMNS:
            raise InputError.at(self.place(), f"is over the limit of {MAX_COLUMNS:,} columns")
        self.headings = [cell.strip() if isinstance(cell, str) else "" for cell in header]
        self._keys = [key_of(cell) for cell in header]
        self.named_width = len(list(dropwhile(lambda key: not key, reversed(self._keys))))
        self._has_other_columns = any(key not in keys for key in self._keys)
        if not self.lacks_header:
            self._check_above([row for row in head if row[0] < self.header_row])

    def _check_above(self, rows: list[Row]) -> None:
        for number, cells in rows:
            filled = [cell for cell in cells if not is_blank(cell)]
            has_number = any(isinstance(cell, float) or str(cell).strip().isdigit() for cell in filled)
            # Sorting a sheet by a column sorts its header in among the rows.
            if has_number and len(filled) >= 3 and len(filled) >= sum(map(bool, self._keys)) - 1:
                cause = f"looks like data, but the header is below it at row {self.header_row}"
                raise InputError.at(self.place(number), f"{cause}; move the header up, or delete this row")
        if rows:
            first = next(cell for cell in rows[0][1] if not is_blank(cell))
            note(self.place(), f"is the header; what stands above it, from {shorten(first)}, is not read")

    def place(self, row: int | None = None) -> str:
        return f"{self.name}, row {row or self.header_row}" if row or self.header_row else self.name

    def find(self, *headings: str) -> int | None:
        """The column with the first of these headings that the table has."""
        for key in map(key_of, headings):
            if key and key in self._keys:
                index = self._keys.index(key)
                if self._keys.count(key) > 1:
                    cause = f"the column {shorten(self.headings[index])} is given twice; keep one"
                    raise InputError.at(self.place(), cause)
                return index
        return None

    def first(self, *headings: str) -> int | None:
        """As `find`, but a heading that is given twice is taken to be absent."""
        return next(
            (self._keys.index(key) for key in map(key_of, headings) if self._keys.count(key) == 1), None
        )

    def listing(self) -> str:
        return listed(filter(None, self.headings), 20)

    def rows(self) -> Iterator[Row]:
        """Each row as long as it was written: see `overflow` and `is_short`."""
        return self.sheet.rows(self.header_row)

    def overflow(self, cells: list[Cell]) -> str | None:
        """Why the cells may not be under their own headings, if that is so."""
        delimiter = self.delimiter
        if delimiter is None or len(cells) <= self.named_width:
            return None
        if all(map(is_blank, cells[self.named_width :])):
            # A comma in a number would have pushed its end into a column that nothing checks.
            could_hide = delimiter == "," and self._has_other_columns and len(cells) > len(self.headings)
            if not (could_hide and _SPLIT_NUMBER.search(",".join(map(str, cells)))):
                return None
        return f"has more cells than the header; put quotes around a value with {delimiter!r} in it"

    def is_short(self, cells: list[Cell]) -> bool:
        return self.delimiter is not None and len(cells) < self.named_width

    def texts(self, *columns: int) -> Iterator[str]:
        """A pass of its own over these columns, to see how they spell their values."""
        for _, cells in self.rows():
            yield from (cell for at in columns if at < len(cells) and isinstance(cell := cells[at], str))

    def numbers(self, column: int, decimal: Mark | None) -> NumberReader:
        return NumberReader(decimal, point_is_usual=self.point_is_usual, column=partial(self.texts, column))
