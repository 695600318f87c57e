"""The cells of a table, from CSV or from a workbook, as names and numbers."""

import re
import sys
import unicodedata
from datetime import datetime, timedelta

from ...schemas.errors import shorten
from ...schemas.inputs.market_check import Unreadable
from ...schemas.values.fields import UNLIMITED
from .ambiguity import Ambiguous
from .csv_out import unguard
from .numbers import NumberReader


class Percent(float):
    """A number that a workbook shows in per cent: 0.25 as 25%."""


Cell = str | float | datetime | timedelta | Unreadable
Row = tuple[int, list[Cell]]
"""A row's number, counted from 1 as an editor does, and its cells."""

EMPTY_CAP = f"is empty, which could mean no demand or no limit; write 0 or {UNLIMITED}"
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NV|(?:REF|VALUE|NUM|NULL|DIV/0|SPILL|CALC|WERT|BEZUG)!|NAME\?)")


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and (not cell or cell.isspace())


def read_name(cell: Cell) -> str:
    if isinstance(cell, str):
        name = unguard(cell)
        if not name:
            raise ValueError("is empty")
        if name[0] == "#" and _SPREADSHEET_ERROR.fullmatch(name):
            raise ValueError(f"holds the spreadsheet error {name}")
        return sys.intern(unicodedata.normalize("NFC", name))
    if isinstance(cell, Unreadable):
        raise ValueError(cell.cause)
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    raise ValueError(f"is stored as {_kind(cell)}, not as a name; format the cell as text and type it again")


def read_number(cell: Cell, numbers: NumberReader) -> float:
    if isinstance(cell, str):
        if text := cell.strip():
            return numbers.read(text)
        raise ValueError("is empty; write a number, or 0 for none")
    if isinstance(cell, Percent):
        raise ValueError(f"must be a number, not the percentage {cell * 100:.3g}%")
    if isinstance(cell, float):
        return cell
    if isinstance(cell, Unreadable):
        raise ValueError(cell.cause)
    raise ValueError(f"is stored as {_kind(cell)}; format the cell as a number and type it again")


def read_cap(cell: Cell, numbers: NumberReader) -> float | str:
    if isinstance(cell, str):
        text = cell.strip()
        if not text:
            raise Ambiguous(EMPTY_CAP)
        if text[0].isalpha():
            if text.lower() == UNLIMITED:
                return UNLIMITED
            raise ValueError(f'must be a number or "{UNLIMITED}", not {shorten(text)}')
    return read_number(cell, numbers)


def _kind(cell: float | datetime | timedelta) -> str:
    return f"the number {cell:g}" if isinstance(cell, float) else f"a date or time ({cell})"
