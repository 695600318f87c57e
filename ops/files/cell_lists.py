"""Cells that hold several values: what a resource converts to, and a demand curve."""

import json
import re
from collections.abc import Collection

from ...schemas.errors import shorten
from ...schemas.values import limits
from .cells import Cell, read_name
from .numbers import NumberReader

_SEPARATORS = (r"[\r\n]+", ";", r"\|", ",", r"[;,|\r\n]", r"\s+")
_PAIR = re.compile(r"[\[(]\s*([^\s\[\](),]+)\s*,\s*([^\s\[\](),]+)\s*[\])]")


def read_targets(cell: Cell, resources: Collection[str]) -> list[str]:
    """A name may hold a separator, so the cell is split in the way that gives known names."""
    text = read_name(cell)
    if text in resources:
        return [text]
    if len(text) > limits.MAX_RESOURCES * limits.MAX_NAME_LENGTH:
        raise ValueError("is too long")
    if text.startswith("[") and text.endswith("]"):
        try:
            listed = json.loads(text)
            if all(isinstance(name, str) for name in listed):
                return [read_name(name) for name in listed]
        except (ValueError, RecursionError):
            pass
        text = re.sub(r"""["']""", "", text[1:-1])
    splits = [[name.strip() for name in re.split(mark, text) if name.strip()] for mark in _SEPARATORS]
    known = (names for names in splits if names and all(name in resources for name in names))
    return next(known, splits[-2])[: limits.MAX_RESOURCES + 1]


def read_curve(cell: Cell, numbers: NumberReader) -> list[list[float]]:
    """From `1:16; 16:4` or `[[1, 16], [16, 4]]`."""
    if not isinstance(cell, str):
        raise ValueError("is not stored as text; format the cell as text, and write it like 1:16; 16:4")
    if len(cell) > 100 * limits.MAX_CURVE_POINTS:
        raise ValueError(f"is too long for a curve of at most {limits.MAX_CURVE_POINTS} points")
    if ":" not in cell and not _PAIR.sub("", cell).strip("[](), \t\r\n") and (pairs := _PAIR.findall(cell)):
        plain = NumberReader("point", point_is_usual=True)
        return [[plain.read(number) for number in pair] for pair in pairs]
    tight = ":".join(part.strip() for part in cell.split(":"))
    points = [point.split(":") for point in re.split(r",?[;|\s]+", tight) if point]
    if not points or any(len(point) != 2 for point in points):
        raise ValueError(f"must be price:quantity points such as 1:16; 16:4, not {shorten(cell)}")
    return [[numbers.read(number) for number in point] for point in points]
