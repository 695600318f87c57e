"""Numbers and lists as people read them."""

from collections.abc import Sequence
from decimal import Decimal

MOST_NAMED = 8


def number(value: float | None) -> str:
    """Four significant digits, but every whole one. A dash for None."""
    if value is None:
        return "-"
    if abs(value) >= 1000 or value == int(value):
        return f"{value:,.0f}"
    return f"{Decimal(f'{value:.4g}'):f}" if abs(value) >= 1e-6 else f"{value:.4g}"


def joined(parts: Sequence[str]) -> str:
    if len(parts) > MOST_NAMED:
        parts = [*parts[: MOST_NAMED - 1], f"{len(parts) - MOST_NAMED + 1:,} more"]
    return " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))
