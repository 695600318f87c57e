"""Delimited text as a sheet. The delimiter is the one under which the expected header appears."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice, takewhile, zip_longest
from pathlib import Path
from typing import Any

from ...schemas.errors import InputError
from .cells import Row
from .limits import MAX_COLUMNS, MAX_HEADER_ROW, MAX_LINE_LENGTH
from .table import key_of, likeness
from .text import decode, split_lines

_DELIMITERS = ",;\t|"
_NOT_BLANK = re.compile(r'[^\s,;|"]')
_EXCEL_HINT = re.compile(r'"?sep=.?"?\s*', re.IGNORECASE)
_LONGEST_HEADER = 64 * MAX_COLUMNS
_BATCH = 2_000


class CsvSheet:
    delimiter: str | None

    def __init__(
        self,
        path: Path,
        blocks: Callable[[], Iterable[bytes]],
        expected: Iterable[str],
        encoding: str | None,
        width: int = 0,
    ) -> None:
        """`width` is the number of columns, for a table that has no header."""
        self.name = str(path)
        self._path, self._blocks, self._encoding = path, blocks, encoding
        self._has_been_read = False
        numbered = enumerate(self._lines(quiet=True), 1)
        filled = (row for row in numbered if _NOT_BLANK.search(row[1]) and not _EXCEL_HINT.fullmatch(row[1]))
        self._head = [(number, line[:_LONGEST_HEADER]) for number, line in islice(filled, MAX_HEADER_ROW)]

        keys = set(map(key_of, expected))
        lines = [line for _, line in self._head] or [""]

        def fit(choice: tuple[str, str]) -> tuple[int, int]:
            cells = _split(*choice)
            if width:
                return -abs(len(cells) - width), choice[1] != ","
            found = likeness(cells, keys)
            return found, len(cells) if found or choice[0] is lines[0] else 0

        header, self._delimiter = max(((line, mark) for line in lines for mark in _DELIMITERS), key=fit)
        self.delimiter = self._delimiter
        # Slurm writes quotes in a job's name as they are, and indents accounts to show their tree.
        self._verbatim = self.delimiter == "|" and '"' not in header

    def _lines(self, *, quiet: bool) -> Iterator[str]:
        return split_lines(decode(self._blocks(), self._path, self._encoding, quiet=quiet), self._path)

    def head(self) -> list[Row]:
        rows = [(number, _split(line, self._delimiter)) for number, line in self._head]
        return [(number, cells) for number, cells in rows if "".join(cells).strip()]

    def rows(self, after: int) -> Iterator[Row]:
        quiet, self._has_been_read = self._has_been_read, True
        number, length = after + 1, 0

        def lines() -> Iterator[str]:
            nonlocal length
            for line in islice(self._lines(quiet=quiet), after, None):
                length += len(line)
                if length > MAX_LINE_LENGTH:
                    raise csv.Error("row limit")
                yield line

        reader = self._reader(lines())
        try:
            for cells in reader:
                if "".join(cells).strip():
                    yield number, cells
                number, length = after + reader.line_num + 1, 0
        except csv.Error as error:
            raise InputError.at(f"{self.name}, row {number}", _explain(error)) from None

    def batches(self, after: int) -> Iterator[tuple[Iterable[Any], list[Sequence[str]]]]:
        """Of a table that fits in memory, the same cells by row and by column.

        A ValueError unless each row is one line.
        """
        quiet, self._has_been_read = self._has_been_read, True
        # All at once, so that a guess at the encoding is told even if the caller stops early.
        pieces = list(decode(self._blocks(), self._path, self._encoding, quiet=quiet))
        lines = islice(split_lines(pieces, self._path), after, None)
        while batch := list(islice(lines, _BATCH)):
            if columns := _plain_columns(batch, self._delimiter):
                yield zip(*columns, strict=True), columns
                continue
            try:
                rows = list(takewhile(lambda cells: len(cells) <= MAX_COLUMNS, self._reader(batch)))
            except csv.Error as error:
                raise ValueError(error) from None
            if len(rows) < len(batch):
                raise ValueError("a row spans lines, or is very wide")
            yield (rows := list(filter(any, rows))), list(zip_longest(*rows, fillvalue=""))

    def _reader(self, lines: Iterable[str]) -> Any:
        return csv.reader(
            lines,
            delimiter=self._delimiter,
            strict=True,
            skipinitialspace=not self._verbatim,
            quoting=csv.QUOTE_NONE if self._verbatim else csv.QUOTE_MINIMAL,
        )


def _plain_columns(lines: list[str], delimiter: str) -> list[Sequence[str]] | None:
    """If the lines are of one width and need only be cut, which is twice as fast as reading them."""
    text, width = "".join(lines), lines[0].count(delimiter) + 1
    text = text.replace("\r\n", "\n") if "\r" in text else text
    is_spaced = " " in text and (text[0] == " " or "\n " in text or f"{delimiter} " in text)
    if is_spaced or '"' in text or "\r" in text or max(map(len, lines)) > MAX_COLUMNS:
        return None
    cells = text.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)
    if len(cells) != len(lines) * (width + 1) + 1 or cells[width :: width + 1] != ["\n"] * len(lines):
        return None
    columns: list[Sequence[str]] = [cells[at : -1 : width + 1] for at in range(width)]
    return columns if any(map(all, columns)) else None  # Otherwise a row may be blank.


def _split(line: str, delimiter: str) -> list[Any]:
    """One line alone, so that a stray quote in a title cannot swallow the header."""
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _explain(error: csv.Error) -> str:
    if "limit" in str(error):
        return "is over the limit on the length of a row or a cell; is a closing quote missing?"
    if "end of data" in str(error):
        return "opens a quote that is never closed"
    return 'has text after a closing quote; inside quotes, write " as ""'
