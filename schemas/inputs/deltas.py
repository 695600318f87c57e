"""A short cut for what nearly all messages hold: events that set or add one number.

Building a model for each would take most of the time of ingest. pydantic checks these as plain dicts
instead. Whatever it does not take here goes through decode.py, which has the last word and the errors.
"""

from functools import cache
from typing import Annotated, Any, Literal, Required

from pydantic import ConfigDict, FailFast, StrictInt, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from ..values import limits
from ..values.fields import MarketName, Name, PlainAmount, PlainChange, Time, Version
from .decode import repeats_no_field
from .events import Fields


@with_config(ConfigDict(extra="forbid"))
class _Delta(TypedDict, total=False):
    v: Version
    type: Required[Literal["supply", "demand", "budget"]]
    market: Required[MarketName]
    time: Time
    id: Name | StrictInt
    node: Required[Name]
    resource: Required[Name]
    add: PlainChange
    set: PlainAmount


@cache
def _adapters() -> tuple[TypeAdapter[Any], TypeAdapter[Any]]:
    return TypeAdapter(_Delta), TypeAdapter(Annotated[list[_Delta], FailFast()])


def decode_deltas(message: bytes | None, topic: str) -> list[Fields] | None:
    """None unless all are such events, flawless, of one market, and on their topic."""
    if not message or len(message) > limits.MAX_MESSAGE_BYTES:
        return None
    one, several = _adapters()
    try:
        deltas = [one.validate_json(message)] if message[0] == ord("{") else several.validate_json(message)
    except ValidationError:
        return None
    for delta in deltas:
        if (
            delta["type"] != topic
            or delta["market"] != deltas[0]["market"]
            or ("set" in delta) == ("add" in delta)
        ):
            return None
    return deltas if deltas and repeats_no_field(message, sum(map(len, deltas))) else None
