"""What the short cuts through msgspec share. They take only flawless input, and never word an error."""

import re
from functools import cache
from typing import Annotated, Any

import msgspec
import numpy as np
from pydantic import TypeAdapter

from ..values import limits
from ..values.fields import Curve, MarketName, Name

Number = Annotated[float, msgspec.Meta(ge=0, le=limits.MAX_VALUE)]
Points = Annotated[tuple[tuple[float, float], ...], msgspec.Meta(min_length=1)]
FLAWS = (ValueError, RecursionError)
"""What a decoder or a check raises."""

_ESCAPE = re.compile(rb"\\.")


class Struct(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    pass


def count_byte(text: bytes | memoryview, byte: bytes, /) -> int:
    """Several times as fast as `text.count` on a long one."""
    if len(text) < 10_000:
        return bytes(text).count(byte)
    codes, step = np.frombuffer(text, np.uint8), 1 << 18
    return int(sum(np.count_nonzero(codes[at : at + step] == byte[0]) for at in range(0, len(codes), step)))


def check_no_repeats(text: bytes, strings_read: int = 0) -> None:
    """msgspec keeps the last of a repeated field in silence, so the quotes must add up.

    `strings_read` counts keys too. If it has missed none, that spares reading the text again.
    """
    if count_byte(text, b'"') != 2 * strings_read:
        again = msgspec.json.encode(msgspec.json.decode(text))
        if _quotes(again) != _quotes(text):
            raise ValueError("a field is given twice")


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


def _quotes(text: bytes) -> int:
    return count_byte(_ESCAPE.sub(b"", text) if b"\\" in text else text, b'"')


@cache
def _names() -> TypeAdapter[Any]:
    return TypeAdapter(list[Name])


@cache
def _market_names() -> TypeAdapter[Any]:
    return TypeAdapter(list[MarketName])


@cache
def _curves() -> TypeAdapter[Any]:
    return TypeAdapter(Curve)
