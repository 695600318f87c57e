"""A short cut through a long CSV table, which reads it by column. It gives up on any that has a problem."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any
from unicodedata import is_normalized

import msgspec
import numpy as np

from ...schemas.errors import InputError
from ...schemas.inputs.columns import NUMBERS, Columns, EntryColumns, NameColumn, NameGatherer, NodeColumns
from ...schemas.values.fields import UNLIMITED
from .cells import is_blank, read_name
from .csv_in import CsvSheet
from .fields import NUMBER_READERS
from .numbers import Mark, NumberReader, readings
from .table import Table

_THOUSANDS_TAIL = re.compile(r"\n0\d\d(\.\d*)?\n")
_AMOUNTS = ("budget", "quantity", "shares", "limit")
# An empty name, a guard, a spreadsheet's error, or a space at either end.
_NOT_AS_WRITTEN = re.compile(r"\n(?:['#\s]|(?<=\s\n))")
_Reader = Callable[[Sequence[str]], NumberReader]


def read_columns(
    kind: str, table: Table, places: Mapping[str, int], decimal: Mark | None, is_planned: bool
) -> Columns | None:
    """`places` has the column of each field. Row n of the result is row n of `table.rows()`."""

    def reader(texts: Sequence[str]) -> NumberReader:
        return NumberReader(decimal, point_is_usual=table.point_is_usual, column=lambda: texts)

    if kind not in NUMBERS or not isinstance(table.sheet, CsvSheet):
        return None
    words = {
        "cap": {UNLIMITED: math.inf},
        "budget": {"": math.nan} if is_planned else {},
        "shares": {"": math.nan},
        "limit": {"": math.nan, UNLIMITED: math.nan},
    }
    with suppress(ValueError, InputError):
        cells: dict[str, Any] = {field: [] if field in NUMBER_READERS else NameGatherer() for field in places}
        for columns in _batches(table, table.sheet, [places[field] for field in _AMOUNTS if field in places]):
            for field, at in places.items():
                cells[field].extend(columns[at])
        nodes = _names(cells["node"].column())
        numbers = {
            field: _numbers(field, cells.pop(field), words.get(field, {}), reader)
            if field in cells
            else np.full(len(nodes.codes), math.nan)
            for field in NUMBERS[kind]
        }
        if kind == "nodes":
            return NodeColumns.checked(list(nodes.texts()), _parents(cells.get("parent")), numbers)
        points = reader(texts := cells.get("curve", ()))
        curves = {
            row: NUMBER_READERS["curve"](text, points) for row, text in enumerate(texts) if not is_blank(text)
        }
        return EntryColumns.checked(nodes, _names(cells["resource"].column()), numbers, curves)
    return None


def _batches(table: Table, sheet: CsvSheet, amounts: Sequence[int]) -> Iterator[list[Sequence[str]]]:
    for rows, columns in sheet.batches(table.header_row):
        count = len(columns[0]) if columns else 0
        if len(columns) > table.named_width and any(map(table.overflow, rows)):
            raise ValueError("a row has too many cells")
        columns += [[""] * count] * (len(table.headings) + 1 - len(columns))
        for at in amounts if table.delimiter == "," else ():
            if _THOUSANDS_TAIL.search("\n".join(("", *columns[at + 1], ""))):
                raise ValueError("a number may have been split")
        yield columns


def _names(written: NameColumn) -> NameColumn:
    joined = "\n".join(("", *written.distinct, ""))
    if not _NOT_AS_WRITTEN.search(joined) and is_normalized("NFC", joined):
        return written
    meant = NameGatherer(map(read_name, written.distinct)).column()
    return NameColumn(meant.distinct, meant.codes[written.codes])


def _parents(cells: NameGatherer | None) -> Iterator[str | None]:
    if cells is None:
        raise ValueError("there are no parents")
    written = cells.column()
    meant = [None if is_blank(text) else read_name(text) for text in written.distinct]
    return map(meant.__getitem__, written.codes.tolist())


def _numbers(field: str, texts: list[str], words: Mapping[str, float], reader: _Reader) -> Any:
    """`words` are the usual cells that are no numbers."""
    as_zero = {word: "0" for word in words if word in texts}
    values = _as_json(list(map(as_zero.get, texts, texts)) if as_zero else texts, reader)
    # A 0 is looked at again: it may be a word, or a number that is too small.
    doubtful = range(len(texts)) if values is None else np.flatnonzero(values == 0).tolist()
    values = np.empty(len(texts)) if values is None else values
    numbers, known = reader(texts), dict(words)
    for row in doubtful:
        if (text := texts[row]) not in known:
            known[text] = known.get(text.strip().lower()) or NUMBER_READERS[field](text, numbers)
            if type(known[text]) is not float:
                raise ValueError("a percentage is settled among its siblings")
        values[row] = known[text]
    return values


def _as_json(texts: list[str], reader: _Reader) -> Any:
    """None unless all are numbers as JSON writes them, with one decimal mark that cannot mean thousands."""
    joined = "\n".join(texts)
    mark = "," if "," in joined else "."
    if max(map(len, texts), default=0) > 100 or (mark == "," and "." in joined):
        return None
    try:
        listed = f"[{joined.replace(',', '.')}]".replace("\n", ",")
        values = msgspec.json.decode(listed, type=list[float])
        if mark in joined:
            proof = (text for text in texts if mark in text and len(readings(text.strip())) == 1)
            if reader(list(islice(proof, 1))).read(f"1{mark}500") != 1.5:
                return None
    except ValueError:
        return None
    return np.array(values, float) if len(values) == len(texts) else None
