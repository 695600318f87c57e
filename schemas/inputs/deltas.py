"""A short cut from many messages to their events, with no model built for each.

msgspec reads them, and they are checked a column at a time. Whatever is not flawless goes through
decode.py, which has the last word and the errors.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from itertools import chain, pairwise
from operator import attrgetter, ne
from typing import Annotated, Any, Literal, Self, Union, get_args

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..values import limits
from ..values.fields import UNLIMITED, parse_times
from .decode import Refused, decode_message
from .events import Event, Fields
from .structs import (
    FLAWS,
    Number,
    Points,
    Struct,
    check_amounts,
    check_market_names,
    check_names,
    check_no_repeats,
    checked_curve,
    count_byte,
)

KINDS = "supply", "demand", "budget", "usage", "guarantee", "shares", "limit", "deposit"
"""The types of event that change one number."""
SHORTEST_RUN = 40
"""Fewer events than this are applied faster one by one."""
_FEWEST = 12
"""Fewer events than this are read faster as models."""
_NODE, _RARE = len(KINDS), len(KINDS) + 1

_Id = str | Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)] | None
_Amount = Number | None
_Change = Annotated[float, msgspec.Meta(ge=-limits.MAX_VALUE, le=limits.MAX_VALUE)] | None
_Curve = Points | None
_SHARED: dict[str, Any] = {"v": Literal[1], "time": str | None, "id": _Id}
# In the order of how often they are given.
_FIELDS: dict[str, Any] = {
    "node": str,
    "resource": str,
    "set": _Amount,
    "add": _Change,
    **_SHARED,
    "remove": bool,
    "parent": str | None,
    "curve": _Curve,
}
_MODELS = {model.model_fields["type"].default: model for model in get_args(Event)}
TOPIC_OF = {kind: _MODELS[kind].topic for kind in KINDS}


@dataclass(slots=True)
class Run:
    """Checked events in a row, all of KINDS and of one market. NaN or None is a field that is not given."""

    market: str
    rows: list[Any]
    kind: NDArray[np.uint8]
    """Places in KINDS."""
    node: list[str]
    resource: list[Any]
    set: NDArray[np.float64]
    """Infinity is "unlimited"."""
    add: NDArray[np.float64]
    id: list[Any]
    curve: list[Any]
    time: list[Any]

    def __len__(self) -> int:
        return len(self.rows)

    def part(self, start: int, stop: int | None = None) -> Self:
        columns = (getattr(self, name)[start:stop] for name in self.__match_args__[1:])
        return type(self)(self.rows[start].market, *columns)

    def kinds(self) -> list[str]:
        """Those that it has."""
        return [KINDS[kind] for kind in np.bincount(self.kind).nonzero()[0]]

    def singly(self) -> Iterator["Single"]:
        return map(_single, self.rows, self.time, self.curve)


Single = tuple[str, Fields]
"""An event's topic, and the event."""
Decoded = Run | Single | Refused


def decode_many(messages: Sequence[bytes | None]) -> Iterator[tuple[Sequence[int], Decoded]]:
    """Their events in order, each with the place of its message; a Run has one for each of its events."""
    decode, start = _decoder().decode, 0
    remaining: Iterator[Any] = iter(messages)
    while start < len(messages):
        read: list[Any] = []
        with suppress(*FLAWS, TypeError):
            read.extend(map(decode, remaining))
        yield from _of_read(messages, start, read)
        start += len(read) + 1
        yield from _by_models(messages, range(start - 1, min(start, len(messages))))


def _by_models(messages: Sequence[bytes | None], places: range) -> Iterator[tuple[Sequence[int], Decoded]]:
    for place in places:
        for event in decode_message(messages[place]):
            yield (place,), event if isinstance(event, Refused) else (event.topic, vars(event))


def _of_read(messages: Sequence[Any], start: int, read: list[Any]) -> Iterator[tuple[Sequence[int], Decoded]]:
    rows, span = read, range(start, start + len(read))
    places: Sequence[int] = span
    if list in set(map(type, read)):
        arrays = [each if type(each) is list else [each] for each in read]
        rows, places = list(chain.from_iterable(arrays)), np.repeat(span, list(map(len, arrays))).tolist()
    if len(rows) >= _FEWEST:
        try:
            whole, rare = _checked(rows, messages[span.start : span.stop])
        except FLAWS:
            if len(read) > 1:  # One flaw must not slow down all the messages around it.
                for at in range(0, len(read), step := -(-len(read) // 16)):
                    yield from _of_read(messages, start + at, read[at : at + step])
                return
        else:
            yield from _divided(whole, rare, places)
            return
    yield from _by_models(messages, span)


def _divided(
    whole: Run, rare: dict[int, Event], places: Sequence[int]
) -> Iterator[tuple[Sequence[int], Decoded]]:
    is_apart = np.maximum(whole.kind[1:], whole.kind[:-1]) >= _NODE
    if not whole.market:
        markets = [row.market for row in whole.rows]
        is_apart |= np.fromiter(map(ne, markets, markets[1:]), np.bool_)
    for start, stop in pairwise([0, *(is_apart.nonzero()[0] + 1).tolist(), len(whole)]):
        if stop - start >= SHORTEST_RUN:
            yield places[start:stop], whole.part(start, stop) if stop - start < len(whole) else whole
        elif start in rare:
            yield (places[start],), (rare[start].topic, vars(rare[start]))
        else:
            for at in range(start, stop):
                yield (places[at],), _single(whole.rows[at], whole.time[at], whole.curve[at])


def _single(row: Any, time: datetime | None, curve: Any) -> Single:
    fields = msgspec.structs.asdict(row)
    fields["type"], fields["time"], fields["curve"] = row.type, time, curve
    return row.topic, fields


def _checked(rows: list[Any], messages: Sequence[bytes]) -> tuple[Run, dict[int, Event]]:
    """All the rows as if they were one Run, with no market if they have several; and those of rare types."""
    if max(map(len, messages)) > limits.MAX_MESSAGE_BYTES:
        raise ValueError("a message is too long")
    given = _columns(rows, b"[%b]" % b",".join(messages))
    kind, none = np.frombuffer(bytes(map(attrgetter("kind"), rows)), np.uint8), [None] * len(rows)

    markets = list(set(map(attrgetter("market"), rows)))
    check_market_names(markets)
    names = set().union(*(given.get(field, ()) for field in ("node", "resource", "parent")))
    names.update(each for each in given.get("id", ()) if type(each) is str)
    check_names(list(names - {None}))

    to_set, to_add = (_numbers(given.get(field), len(rows)) for field in ("set", "add"))
    check_amounts(to_set)
    actions = (to_set == to_set).astype(np.int8) + (to_add == to_add)
    for field in given.keys() & {"remove", "parent"}:
        actions += np.fromiter(map(bool, given[field]), np.bool_)
    curves = [curve and checked_curve(curve) for curve in given["curve"]] if "curve" in given else none
    has_stray_curve = curves is not none and np.isnan(to_set[[bool(curve) for curve in curves]]).any()
    if has_stray_curve or ((actions > 1) | ((actions == 0) & (kind < _NODE))).any():
        raise ValueError("an event does nothing, or two things")

    times = none
    if "time" in given:
        texts = list(set(given["time"]) - {None})
        times = list(map(dict(zip(texts, parse_times(texts), strict=True)).get, given["time"]))
    rare = {at: _as_model(rows[at]) for at in (kind == _RARE).nonzero()[0].tolist()}
    node, resource, ids = (given.get(field, none) for field in ("node", "resource", "id"))
    market = markets[0] if len(markets) == 1 else ""
    return Run(market, rows, kind, node, resource, to_set, to_add, ids, curves, times), rare


def _columns(rows: list[Any], text: bytes) -> dict[str, list[Any]]:
    """Of the fields that some row gives. Once the text's strings are all found, there can be no others."""
    columns, unfound = {}, count_byte(text, b'"') // 2 - 4 * len(rows)
    for field in _FIELDS:
        if not unfound:
            break
        values = list(map(attrgetter(field), rows))
        if stated := len(rows) - values.count(None):
            columns[field] = values
            unfound -= stated * (2 if field in ("node", "resource", "time", "parent") else 1)
            if field == "id" or (field == "set" and unfound):
                unfound -= list(map(type, values)).count(str)
    if unfound:
        check_no_repeats(text)
    return columns


def _numbers(values: list[Any] | None, count: int) -> NDArray[np.float64]:
    if values is None:
        return np.full(count, math.nan)
    try:
        return np.array(values, float) + 0.0  # No -0.0.
    except ValueError:
        return _numbers([math.inf if value == UNLIMITED else value for value in values], count)


def _as_model(row: Any) -> Event:
    [event] = decode_message(msgspec.json.encode(row))
    if isinstance(event, Refused):
        raise ValueError(event.rejection)
    return event


@cache
def _decoder() -> msgspec.json.Decoder[Any]:
    one: Any = Union[tuple(map(_struct, _MODELS))]  # noqa: UP007 (made from a list)
    return msgspec.json.Decoder(one | list[one])


def _struct(name: str) -> type:
    """It has the fields of its model. Those of a rare type are only carried, for the model to check."""
    model, kind = _MODELS[name], [*KINDS, "node", name].index(name)
    fields: list[Any] = [("market", str)]
    for field, about in model.model_fields.items():
        if field in ("type", "market"):
            continue
        if kind == _RARE and field not in _SHARED:
            fields.append((f"given_{field}", Any, msgspec.field(default=msgspec.UNSET, name=field)))
            continue
        form = _FIELDS[field] | Literal["unlimited"] if (name, field) == ("demand", "set") else _FIELDS[field]
        fields.append((field, form) if about.is_required() else (field, form, None))
    absent = dict.fromkeys(_FIELDS.keys() - {field for field, *_ in fields})
    facts = {"type": name, "topic": model.topic, "kind": kind}
    return msgspec.defstruct(
        name, fields, bases=(Struct,), namespace=absent | facts, tag_field="type", tag=name, kw_only=True
    )
