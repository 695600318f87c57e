"""Turns the numbers of a JSON or YAML market that are given as text into numbers."""

import re
from collections.abc import Callable
from typing import Any

from ...schemas.errors import shorten
from ...schemas.inputs.market_check import Unreadable
from .cells import Cell, read_cap, read_number
from .numbers import Mark, NumberReader

_OCTAL = re.compile(r"0[0-7]*[1-7][0-7]+")


def type_numbers(document: Any, decimal: Mark | None) -> None:
    if not isinstance(document, dict):
        return
    numbers = NumberReader(decimal, point_is_usual=True)

    def typed(text: str, read: Callable[[Cell, NumberReader], Any] = read_number) -> Any:
        if _OCTAL.fullmatch(text):
            return Unreadable(f"{shorten(text)} could be decimal or octal; take off the leading zero")
        try:
            return read(text, numbers)
        except ValueError as error:
            return Unreadable(str(error))

    for field in "v", "unit":
        if isinstance(document.get(field), str):
            document[field] = typed(document[field])
    for table, field in ("supply", "quantity"), ("demand", "budget"):
        for row in _rows(document, table):
            if isinstance(row.get(field), str):
                row[field] = typed(row[field])
    for row in _rows(document, "demand"):
        if (cap := row.get("cap", 0)) is None or isinstance(cap, str):
            row["cap"] = typed(cap or "", read_cap)
        if isinstance(curve := row.get("curve"), list):
            row["curve"] = [
                [typed(part) if isinstance(part, str) else part for part in point]
                if isinstance(point, list)
                else point
                for point in curve
            ]


def _rows(document: dict[str, Any], table: str) -> list[dict[str, Any]]:
    rows = document.get(table)
    return [row for row in rows if isinstance(row, dict)] if isinstance(rows, list) else []
