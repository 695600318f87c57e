"""The one way that we write CSV, such that a spreadsheet never runs a name as a formula."""

import csv
from collections.abc import Callable, Iterable, Sequence
from typing import TextIO

Value = str | float | None

# Some spreadsheets take the full-width signs as they take the plain ones.
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


def write_csv(stream: TextIO, header: Sequence[str], rows: Iterable[Iterable[Value]]) -> None:
    """Pass numbers as numbers: the text "-1" is guarded as a name would be. None is an empty cell."""
    csv_writer(stream, header)(rows)


def csv_writer(stream: TextIO, header: Sequence[str]) -> Callable[[Iterable[Iterable[Value]]], None]:
    """Writes the header, and returns what writes rows."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(guard, header))
    return lambda rows: writer.writerows(map(_cell, row) for row in rows)


def guard(text: str) -> str:
    """Text with an apostrophe before it, if it would be run as a formula or lose its outer spaces."""
    return "'" + text if _needs_guard(text) else text


def unguard(cell: str) -> str:
    """The text that a cell stands for: the inverse of `guard`, and without stray spaces."""
    return cell[1:] if cell.startswith("'") and _needs_guard(cell[1:]) else cell.strip()


def _needs_guard(text: str) -> bool:
    bare = text.lstrip("'")
    return bare.startswith(_FORMULA_STARTS) or bare != bare.strip()


def _cell(value: Value) -> str:
    if isinstance(value, str):
        return guard(value)
    return "" if value is None else str(value).removesuffix(".0")
