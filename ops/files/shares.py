"""Shares, which may be written as percentages."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from ...schemas.errors import shorten
from .cells import Cell, Percent, read_number
from .notes import note
from .numbers import NumberReader
from .wording import listed

_PERCENT_SIGNS = ("%", "\uff05")


def read_shares(cell: Cell, numbers: NumberReader) -> float:
    if isinstance(cell, Percent):
        return cell
    if isinstance(cell, str) and (text := cell.strip()).endswith(_PERCENT_SIGNS) and text[:-1]:
        return Percent(read_number(text[:-1], numbers) / 100)
    return read_number(cell, numbers)


def settle_percentages(nodes: Iterable[dict[str, Any]], place: object) -> None:
    """Makes weights of them: 25% is 25. Siblings that state nothing divide what is left of 100%."""
    families = defaultdict(list)
    for row in nodes:
        families[parent if isinstance(parent := row.get("parent"), str) else None].append(row)
    for parent, siblings in families.items():
        stated = [row for row in siblings if isinstance(row.get("shares"), Percent)]
        if not stated:
            continue
        for row in stated:
            row["shares"] = float(f"{row['shares'] * 100:.15g}")
        weighted = [
            row for row in siblings if isinstance(row.get("shares"), int | float) and 0 < row["shares"] < 1e16
        ]
        total = math.fsum(row["shares"] for row in weighted)
        if len(weighted) > len(stated):
            example = f"{stated[0]['shares']:g}% counts as {stated[0]['shares']:g}"
            note(place, f"under {shorten(parent)}, shares are percentages and plain numbers: {example}")
        if silent := [row for row in siblings if row.get("shares") is None]:
            each = round(max(100 - total, 0) / len(silent), 9)
            for row in silent:
                row["shares"] = each
            names = listed(str(row.get("node")) for row in silent)
            note(place, f"what the percentages under {shorten(parent)} leave is {each:.4g}% each for {names}")
        elif abs(total - 100) > 1 and total and parent is not None:
            note(
                place,
                f"the percentages under {shorten(parent)} add up to {total:.4g}%, and count in proportion",
            )
