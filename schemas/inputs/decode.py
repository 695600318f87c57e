"""Bytes to events. Topics and event logs both come through here."""

import json
import re
from functools import cache
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from ..errors import Reason, Rejection, cause_of, path_of, shorten
from ..values import limits
from .events import Event, TaggedEvent

_FIELD_NAME_END = re.compile(rb'"\s*:')
_BRACKET_OR_STRING = re.compile(r'[\[\]{}]|"(?:[^"\\]|\\.)*+"?', re.DOTALL)
_REASONS = {reason.value: reason for reason in Reason} | {"extra_forbidden": Reason.field_must_be_known}


class Refused(NamedTuple):
    """An event that could not be decoded, with its text."""

    rejection: Rejection
    text: str


class _Repeated(dict[str, Any]):
    """A JSON object that gave a field twice."""

    field: str


def decode_message(message: bytes | None) -> list[Event | Refused]:
    """The events of a message, in order. A bad one does not spoil the others in its array."""
    if not message or message.isspace():
        return [Refused(Rejection(Reason.message_must_not_be_empty, "the message is empty"), "")]
    try:
        if len(message) > limits.MAX_MESSAGE_BYTES:
            raise Rejection(
                Reason.message_must_fit_limits, f"it is over {limits.MAX_MESSAGE_BYTES:,} bytes long"
            )
        return _decode_if_flawless(message) or _decode_one_by_one(message)
    except Rejection as rejection:
        return [Refused(rejection, message.decode(errors="backslashreplace"))]


def nests_too_deeply(text: str) -> bool:
    """Whether JSON text passes the nesting limit, found without parsing it."""
    depth = 0
    for token in _BRACKET_OR_STRING.finditer(text):
        mark = text[token.start()]
        depth += (mark in "[{") - (mark in "]}")
        if depth > limits.MAX_NESTING:
            return True
    return False


@cache
def _events() -> TypeAdapter[list[Event]]:
    return TypeAdapter(list[TaggedEvent])


@cache
def _event() -> TypeAdapter[Event]:
    return TypeAdapter(TaggedEvent)


def _decode_if_flawless(message: bytes) -> list[Any] | None:
    try:
        events = (
            [_event().validate_json(message)] if message[0] == ord("{") else _events().validate_json(message)
        )
    except ValidationError:
        return None
    fields = sum([len(event.__pydantic_fields_set__) for event in events])
    return events if _repeats_no_field(message, fields) else None


def _repeats_no_field(message: bytes, fields_read: int) -> bool:
    """pydantic keeps the last of a repeated field in silence, so the fields must add up."""
    return fields_read == message.count(b":") or fields_read == len(_FIELD_NAME_END.findall(message))


def _decode_one_by_one(message: bytes) -> list[Event | Refused]:
    try:
        text = message.decode("utf-8-sig")
        if nests_too_deeply(text):
            raise Rejection(Reason.message_must_fit_limits, f"it nests over {limits.MAX_NESTING} levels deep")
        document = json.loads(text, object_pairs_hook=_mark_repeats)
    except ValueError as error:
        raise Rejection(Reason.message_must_be_json, f"it is not JSON in UTF-8: {error}") from None
    if not isinstance(document, list):
        return [_validate(document, text)]
    return [_validate(item, json.dumps(item)) for item in document]


def _mark_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if name in fields:
            repeated = _Repeated(pairs)
            repeated.field = name
            return repeated
        fields[name] = value
    return fields


def _validate(item: Any, text: str) -> Event | Refused:
    if isinstance(item, _Repeated):
        return Refused(Rejection(Reason.field_must_not_repeat, f"{shorten(item.field)} is given twice"), text)
    if not isinstance(item, dict) or not isinstance(item.get("type"), str):
        return Refused(Rejection(Reason.event_must_match_schema, 'an event is an object with a "type"'), text)
    try:
        return _event().validate_python(item)
    except ValidationError as invalid:
        errors = invalid.errors(include_url=False)[:5]
        detail = "; ".join(dict.fromkeys(map(_describe, errors)))
        return Refused(
            Rejection(_REASONS.get(errors[0]["type"], Reason.event_must_match_schema), detail), text
        )


def _describe(error: Any) -> str:
    if error["loc"][1:2] == ("id",):
        return "id: must be printable text or a whole number"
    return f"{path_of(error['loc'][1:])}: {cause_of(error)}".removeprefix(": ")
