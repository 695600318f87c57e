"""Numbers as people read them."""

from decimal import Decimal


def number(value: float | None) -> str:
    """Four significant digits, but every whole one. A dash for None."""
    if value is None:
        return "-"
    if abs(value) >= 1000 or value == int(value):
        return f"{value:,.0f}"
    return f"{Decimal(f'{value:.4g}'):f}" if abs(value) >= 1e-6 else f"{value:.4g}"
