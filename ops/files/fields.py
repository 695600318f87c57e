"""How each field of a market file is read from a cell, or from text."""

from collections.abc import Callable
from typing import Any

from ...schemas.values.fields import UNLIMITED
from .cell_lists import read_curve
from .cells import Cell, read_cap, read_name, read_number
from .durations import read_seconds
from .numbers import NumberReader
from .shares import read_shares


def _read_limit(cell: Cell, numbers: NumberReader) -> float | None:
    return None if isinstance(cell, str) and cell.strip().lower() == UNLIMITED else read_number(cell, numbers)


NUMBER_READERS: dict[str, Callable[[Cell, NumberReader], Any]] = {
    **dict.fromkeys(("v", "unit", "quantity", "budget", "credits", "leverage"), read_number),
    **dict.fromkeys(("save_for", "notice"), read_seconds),
    "shares": read_shares,
    "limit": _read_limit,
    "cap": read_cap,
    "curve": read_curve,
}


def reader_of(field: str, numbers: NumberReader) -> Callable[[Cell], Any]:
    if field in NUMBER_READERS:
        return lambda cell: NUMBER_READERS[field](cell, numbers)
    # Conversions are split once all the resources are known.
    return (lambda cell: cell) if field == "converts_to" else read_name
