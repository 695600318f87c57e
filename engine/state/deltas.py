"""A short cut from many messages to their events, with no model built for each.

Each distinct value is read and checked once, and the events are checked a column at a time. Whatever is not
flawless goes through schemas/inputs/decode.py, which has the last word and the errors.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from ...schemas.inputs.decode import Refused, decode_message
from ...schemas.inputs.structs import (
    FLAWS,
    Number,
    Points,
    check_amounts,
    check_market_names,
    check_names,
    checked_curve,
    numbers_in,
)
from ...schemas.values import limits
from ...schemas.values.fields import parse_times
from ..kernels.scanning import PLAIN, UNREADABLE, Scan, scan
from .run import FIELDS, KINDS, MODELS, Run, Single

SHORTEST_RUN = 40
"""Fewer events than this are applied faster one by one."""
_FEWEST_BYTES = 3_000
"""Less than this is read faster as models."""
_TYPES = *KINDS, "node"
_NODE, _RARE = len(KINDS), len(_TYPES)

_Set = Number | Literal["unlimited"] | None
_Add = Annotated[float, msgspec.Meta(ge=-limits.MAX_VALUE, le=limits.MAX_VALUE)] | None
_Id = str | Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)] | None
_Curve = Points | None
_LISTS: dict[str, Any] = {
    "set": list[_Set],
    "add": list[_Add],
    "time": list[str | None],
    "id": list[_Id],
    "remove": list[bool],
    "parent": list[str | None],
    "curve": list[_Curve],
    "v": list[Literal[1]],
}
_DECODERS = {field: msgspec.json.Decoder(_LISTS.get(field, list[str])) for field in FIELDS}
_BITS = (1 << np.arange(len(FIELDS))).astype(np.int32)
_KNOWN = [[MODELS[name].model_fields.get(field) for field in FIELDS] for name in _TYPES]
# Fields as bits, by type. The last is for the rare ones, which their models check.
_ALLOWED = np.append([[bool(about) for about in row] for row in _KNOWN] @ _BITS, -1)
_REQUIRED = np.append([[bool(about and about.is_required()) for about in row] for row in _KNOWN] @ _BITS, 0)

Decoded = Iterator[tuple[Sequence[int], Run | Single | Refused]]


def decode_many(messages: Sequence[bytes | None]) -> Decoded:
    """Their events in order, each with the place of its message; a Run has one for each of its events."""
    readable = [text if text and len(text) <= limits.MAX_MESSAGE_BYTES else b"" for text in messages]
    return _decoded(messages, readable, range(len(messages)))


def _decoded(messages: Sequence[bytes | None], readable: list[bytes], span: range) -> Decoded:
    some = readable[span.start : span.stop]
    if sum(map(len, some)) >= _FEWEST_BYTES:
        try:
            whole = _checked(found := scan(some, FIELDS))
            rare = {at: _by_model(found, at) for at in (whole.kind == _RARE).nonzero()[0].tolist()}
        except FLAWS:
            if len(span) > 1:  # One flaw must not slow down all the messages around it.
                for at in range(0, len(span), step := -(-len(span) // 16)):
                    yield from _decoded(messages, readable, span[at : at + step])
                return
        else:
            places = (found.rows.message + span.start).tolist()
            for start, stop, is_run in _divided(whole):
                if is_run:
                    yield places[start:stop], whole.part(start, stop)
                elif start not in rare:
                    yield from zip(zip(places[start:stop]), whole.part(start, stop).singly(), strict=True)
                else:
                    place, event = places[start], rare[start]
                    yield from [((place,), event)] if event else _by_models(messages, [place])
            return
    yield from _by_models(messages, span)


def _by_models(messages: Sequence[bytes | None], places: Sequence[int]) -> Decoded:
    for place in places:
        for event in decode_message(messages[place]):
            yield (place,), event if isinstance(event, Refused) else (event.topic, vars(event))


def _by_model(found: Scan, row: int) -> Single | None:
    """None if the row stands for a whole message."""
    if found.rows.form[row] == UNREADABLE:
        return None
    [event] = decode_message(found.text[found.rows.start[row] : found.rows.end[row]])
    if isinstance(event, Refused):
        raise ValueError(event.rejection)
    return event.topic, vars(event)


def _divided(whole: Run) -> Iterator[tuple[int, int, bool]]:
    """Into runs, rare events, and the stretches between."""
    kind, market = whole.kind, whole.codes_of("market")
    is_apart = (np.maximum(kind[1:], kind[:-1]) >= _NODE) | (market[1:] != market[:-1])
    cuts = np.concatenate([[0], is_apart.nonzero()[0] + 1, [len(whole)]])
    start, stop = cuts[:-1], cuts[1:]
    is_run = stop - start >= SHORTEST_RUN
    stands_out = is_run | (kind[start] == _RARE)
    runs = set(start[is_run].tolist())
    edges = sorted({0, len(whole), *start[stands_out].tolist(), *stop[stands_out].tolist()})
    return ((first, end, first in runs) for first, end in pairwise(edges))


def _checked(found: Scan) -> Run:
    """All the rows as if they were one Run."""
    values = {field: _DECODERS[field].decode(text) for field, text in zip(FIELDS, found.values, strict=True)}
    check_market_names(values["market"])
    names = [name for name in values["parent"] + values["id"] if type(name) is str]
    check_names(values["node"] + values["resource"] + names)
    values["curve"] = [curve and checked_curve(curve) for curve in values["curve"]]
    times = iter(parse_times([text for text in values["time"] if text is not None]))
    values["time"] = [text and next(times) for text in values["time"]]
    for listed in values.values():
        listed.append(None)

    codes = dict(zip(FIELDS, found.rows.codes.T, strict=True))
    kinds = [_TYPES.index(name) if name in _TYPES else _RARE for name in values["type"]]
    kind = np.array(kinds, np.int8)[codes["type"]]
    kind[found.rows.form != PLAIN] = _RARE
    given = (found.rows.codes >= 0) @ _BITS
    if (given & ~_ALLOWED[kind]).any() or (~given & _REQUIRED[kind]).any():
        raise ValueError("a field is missing, or is of another type of event")

    to_set, to_add = (numbers_in(values[field])[codes[field]] for field in ("set", "add"))
    check_amounts(to_set)
    removes, moves, curves = (
        np.array(list(map(bool, values[field])))[codes[field]] for field in ("remove", "parent", "curve")
    )
    actions = (to_set == to_set).astype(np.int8) + (to_add == to_add) + removes + moves
    is_wrong = (actions > 1) | (actions == 0) & (kind < _NODE) | curves & (to_set != to_set)
    is_wrong |= (to_set == math.inf) & (kind != KINDS.index("demand"))
    if (is_wrong & (kind != _RARE)).any():
        raise ValueError("an event does nothing, two things, or what its type cannot")
    return Run(values, found.rows.codes, kind, to_set, to_add)
