"""Numbers and lists as people read them."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

MOST_NAMED = 8
_SPANS = (86_400, "d", 5), (3_600, "h", 2), (60, "min", 1)
"""Each with the least count for which it is used."""


def number(value: float | None) -> str:
    """Four significant digits, but every whole one. A dash for None."""
    if value is None:
        return "-"
    if abs(value) >= 1000 or value == int(value):
        return f"{value:,.0f}"
    return f"{Decimal(f'{value:.4g}'):f}" if abs(value) >= 1e-6 else f"{value:.4g}"


def duration(seconds: float) -> str:
    size, unit = next(((size, unit) for size, unit, least in _SPANS if seconds >= least * size), (1, "s"))
    return f"{number(round(seconds / size, 1 if seconds < 100 * size else None))} {unit}"


def shortfall_text(row: Mapping[str, Any]) -> str:
    return (
        f"Supply covers only {number(row['covered'])} of the {number(row['claimed'])} "
        f"{row['resource']} guaranteed to {row['node']}."
    )


def joined(parts: Sequence[str]) -> str:
    if len(parts) > MOST_NAMED:
        parts = [*parts[: MOST_NAMED - 1], f"{len(parts) - MOST_NAMED + 1:,} more"]
    return " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))
