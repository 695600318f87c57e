"""What the short cuts through msgspec share. They take only flawless input, and never word an error."""

from functools import cache
from typing import Annotated, Any

import msgspec
import numpy as np
from pydantic import TypeAdapter

from ..values import limits
from ..values.fields import UNLIMITED, Curve, MarketName, Name

Number = Annotated[float, msgspec.Meta(ge=0, le=limits.MAX_VALUE)]
Points = Annotated[tuple[tuple[float, float], ...], msgspec.Meta(min_length=1)]
FLAWS = (ValueError, RecursionError)
"""What a decoder or a check raises."""


def count_byte(text: bytes | memoryview, byte: bytes, /) -> int:
    """Several times as fast as `text.count` on a long one."""
    if len(text) < 10_000:
        return bytes(text).count(byte)
    codes, step = np.frombuffer(text, np.uint8), 1 << 18
    return int(sum(np.count_nonzero(codes[at : at + step] == byte[0]) for at in range(0, len(codes), step)))


def numbers_in(values: list[Any]) -> Any:
    """None becomes NaN, and "unlimited" infinity."""
    try:
        return np.array(values, float) + 0.0  # No -0.0.
    except ValueError:
        return numbers_in([np.inf if value == UNLIMITED else value for value in values])


def check_names(names: list[str]) -> None:
    _names().validate_python(names)


def check_market_names(names: list[str]) -> None:
    _market_names().validate_python(names)


def check_amounts(values: Any) -> None:
    """NaN and infinity pass, since they stand for no number and for "unlimited"."""
    too_small = (values < limits.MIN_POSITIVE) & (values != 0)
    if (too_small | ((values > limits.MAX_VALUE) & (values < np.inf))).any():
        raise ValueError("a number is out of range")


def checked_curve(points: Any) -> tuple[tuple[float, float], ...]:
    return _curves().validate_python(points)


@cache
def _names() -> TypeAdapter[Any]:
    return TypeAdapter(list[Name])


@cache
def _market_names() -> TypeAdapter[Any]:
    return TypeAdapter(list[MarketName])


@cache
def _curves() -> TypeAdapter[Any]:
    return TypeAdapter(Curve)
