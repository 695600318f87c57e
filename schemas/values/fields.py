"""The names, numbers and times that events and market files share."""

import re
from datetime import UTC, datetime
from itertools import pairwise, repeat
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    StringConstraints,
    WithJsonSchema,
)
from pydantic_core import PydanticCustomError

from ..errors import Reason
from . import limits

UNLIMITED = "unlimited"
_PERCENTAGE = re.compile(r"([0-9]+(?:\.[0-9]+)?) ?%")
_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d:\d\d(\.\d+)?([Zz]|[+-]\d\d:\d\d)", re.ASCII)


class Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class _Range(NamedTuple):
    least: float
    most: float


_CHANGES = _Range(-limits.MAX_VALUE, limits.MAX_VALUE)
_POSITIVE = _Range(limits.MIN_POSITIVE, limits.MAX_VALUE)


def _broken(reason: Reason, message: str) -> PydanticCustomError:
    return PydanticCustomError(reason.value, message)  # pyright: ignore[reportArgumentType]


def _change(value: Any) -> float:
    if value.__class__ is bool or not isinstance(value, (int, float)) or value != value:
        raise _broken(Reason.value_must_be_a_number, "must be a number")
    if not _CHANGES.least <= value <= _CHANGES.most:
        raise _broken(Reason.value_must_be_in_range, f"must be finite and at most {_CHANGES.most:g} in size")
    return value + 0.0


def _amount(value: Any) -> float:
    number = _change(value)
    if number < _POSITIVE.least and number != 0:
        if number < 0:
            raise _broken(Reason.value_must_not_be_negative, "must not be negative")
        raise _broken(Reason.value_must_be_in_range, f"must be 0 or at least {_POSITIVE.least:g}")
    return number


def _cap(value: Any) -> float | str:
    if not isinstance(value, str):
        return _amount(value)
    if value != UNLIMITED:
        raise _broken(Reason.value_must_be_a_number, f'must be a number or "{UNLIMITED}"')
    return value


def _shares(value: Any) -> float:
    """Shares are weights, so 25% is simply 25."""
    if isinstance(value, str) and (percentage := _PERCENTAGE.fullmatch(value)):
        value = float(percentage[1])
    return _amount(value)


def _within(least: float, most: float) -> tuple[Any, ...]:
    def check(value: Any) -> float:
        number = _amount(value)
        if not least <= number <= most:
            raise _broken(Reason.value_must_be_in_range, f"must be from {least:g} to {most:g}")
        return number

    return PlainValidator(check), WithJsonSchema(_number(least, most))


def _demand_rules(points: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    rule = Reason.curve_must_obey_demand_rules
    if not all(price > 0 and quantity > 0 for price, quantity in points):
        raise _broken(rule, "a curve's prices and quantities must be above 0")
    for number, ((price, quantity), (next_price, next_quantity)) in enumerate(pairwise(points), start=2):
        if next_price <= price:
            raise _broken(rule, f"a curve's prices must rise, and point {number}'s does not")
        if next_quantity > quantity:
            raise _broken(rule, f"a curve's quantities must never rise, and point {number}'s does")
        if next_price * next_quantity < price * quantity * (1 - 1e-12):
            raise _broken(rule, f"a curve's price times quantity must never fall, and does at point {number}")
    return points


def parse_time(value: Any) -> datetime:
    """An RFC 3339 time, in UTC."""
    try:
        if isinstance(value, str) and _RFC_3339.fullmatch(value):
            value = datetime.fromisoformat(value.upper())
        if isinstance(value, datetime) and value.tzinfo is not None:
            return value.astimezone(UTC)
    except OverflowError:
        pass
    raise ValueError("must be an RFC 3339 time with a zone, such as 2026-03-04T09:30:00Z")


def parse_times(texts: list[str]) -> list[datetime]:
    """The same for many, with a bare ValueError."""
    if not all(map(_RFC_3339.fullmatch, texts)):
        raise ValueError("a time is not RFC 3339")
    try:
        return list(map(datetime.astimezone, map(datetime.fromisoformat, map(str.upper, texts)), repeat(UTC)))
    except OverflowError as error:
        raise ValueError(error) from None


def format_time(time: datetime) -> str:
    return time.astimezone(UTC).isoformat().replace("+00:00", "Z")


def format_seconds(seconds: float) -> str:
    """A time given in seconds since 1970. One past the last year that there is becomes its end."""
    return format_time(datetime.fromtimestamp(min(seconds, 253_402_300_799), UTC))


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be 1")
    return value


def _number(lowest: float, highest: float = limits.MAX_VALUE) -> dict[str, Any]:
    return {"type": "number", "minimum": lowest, "maximum": highest}


_as_is = PlainSerializer(lambda value: value)

Version = Annotated[Literal[1], BeforeValidator(_not_boolean)]
MarketName = Annotated[
    str,
    StringConstraints(strict=True, pattern=r"^[A-Za-z0-9._-]+$", max_length=limits.MAX_MARKET_NAME_LENGTH),
]
Name = Annotated[
    str,
    StringConstraints(
        strict=True,
        pattern=r"^[^\x00-\x1f\x7f-\x9f\u2028\u2029]+$",
        min_length=1,
        max_length=limits.MAX_NAME_LENGTH,
    ),
]
Change = Annotated[float, PlainValidator(_change), WithJsonSchema(_number(*_CHANGES))]
Amount = Annotated[float, PlainValidator(_amount), WithJsonSchema(_number(0))]
Unit = Annotated[float, *_within(limits.MIN_UNIT, limits.MAX_SUPPLY)]
Credits = Annotated[float, *_within(limits.MIN_POSITIVE, limits.MAX_VALUE)]
Leverage = Annotated[float, *_within(1, limits.MAX_LEVERAGE)]
Seconds = Annotated[float, *_within(0, limits.MAX_SECONDS)]
Horizon = Annotated[float, *_within(1, limits.MAX_SECONDS)]
Shares = Annotated[
    float,
    PlainValidator(_shares),
    WithJsonSchema({"anyOf": [_number(0), {"type": "string", "pattern": f"^{_PERCENTAGE.pattern}$"}]}),
]
Cap = Annotated[
    float | Literal["unlimited"],
    PlainValidator(_cap),
    _as_is,
    WithJsonSchema({"anyOf": [_number(0), {"const": UNLIMITED}]}),
]
Curve = Annotated[
    tuple[tuple[Amount, Amount], ...],
    Field(min_length=1, max_length=limits.MAX_CURVE_POINTS),
    AfterValidator(_demand_rules),
]
Targets = Annotated[tuple[Name, ...], Field(max_length=limits.MAX_RESOURCES)]
Time = Annotated[
    datetime,
    PlainValidator(parse_time),
    PlainSerializer(format_time, when_used="json"),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
