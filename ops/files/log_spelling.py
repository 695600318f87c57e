"""The ways in which programs write a log, made into what a topic takes. Topics themselves stay strict."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import UTC
from functools import lru_cache
from unicodedata import is_normalized, normalize

import orjson

from ...schemas.errors import InputError
from ...schemas.inputs.decode import Refused, decode_message
from ...schemas.inputs.events import Event, NodeEvent, ResourceEvent, encode_event
from ...schemas.values.fields import format_time
from .log_arrays import elements
from .times import parse_spelling

_RFC_3339 = rb"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d:\d\d(?:\.\d+)?(?:[Zz]|[+-]\d\d:\d\d)"
_OTHER_TIME = re.compile(rb'"time"\s*:\s*("(?!' + _RFC_3339 + rb'")(?:[^"\\]|\\.){1,150}")')
# A zone's name after its offset, as Java and JavaScript add it; an offset's seconds; a Z after +00:00; and
# Go's monotonic clock.
_SURPLUS = re.compile(
    r"(?<=[\dZ]) ?(?:\[[\w/+:-]+\]|\([\w ]+\))$|(?<=[+-]\d\d:\d\d):00$|(?<=\+00:00)Z$| m=[+-][\d.]+$"
)
_DECLARATION = re.compile(rb'"type"\s*:\s*"(?:node|resource)"')
_KINDS = {"node": "node", "parent": "node", "resource": "resource"}


def mend_times(message: bytes) -> bytes:
    """A time that gives its offset in any usual way, as RFC 3339. One with no zone stays, to be rejected."""
    return _OTHER_TIME.sub(lambda field: b'"time":' + _in_utc(field[1]), message)


@lru_cache(maxsize=100)
def _in_utc(quoted: bytes) -> bytes:
    with suppress(ValueError, OverflowError):
        text = _SURPLUS.sub("", orjson.loads(quoted).replace("\u2212", "-").strip())
        if not text.replace(".", "").isdigit() and (time := parse_spelling(text)).tzinfo:
            return orjson.dumps(format_time(time.astimezone(UTC)))
    return quoted


class Accents:
    """A name that no event declares stands for the declared one that differs only in how it is composed.

    Declared names are never changed, so two that look alike stay two, as they do on a topic.
    """

    def __init__(self, look_ahead: Callable[[], Iterable[bytes]]) -> None:
        """`look_ahead` gives the messages again, since a name may be used before it is declared."""
        self._look_ahead: Callable[[], Iterable[bytes]] | None = look_ahead
        self._declared: dict[tuple[str, str, str], set[str]] = {}
        self._all_are_composed = True

    def mend(self, message: bytes) -> Iterator[bytes]:
        if self._look_ahead:
            with suppress(InputError):  # A damaged file is reported where the damage is reached.
                for each in self._look_ahead():
                    if may_have_accents(each) and _DECLARATION.search(each):
                        self._learn(decode_message(each))
            self._look_ahead = None
        is_composed = b"\\u" not in message and is_normalized("NFC", message.decode(errors="replace"))
        if is_composed and self._all_are_composed and not _DECLARATION.search(message):
            yield message
            return
        events = decode_message(message)
        self._learn(events)
        if all(isinstance(event, Refused) or not self._renamed(event) for event in events):
            yield message
            return
        for part in elements(message) if len(events) > 1 else [message]:
            for event in decode_message(part):
                if isinstance(event, Refused):
                    yield part
                else:
                    yield encode_event(event.model_copy(update=self._renamed(event)))

    def _learn(self, events: Iterable[Event | Refused]) -> None:
        for event in events:
            if isinstance(event, NodeEvent | ResourceEvent) and not event.remove:
                name = event.node if isinstance(event, NodeEvent) else event.resource
                if not name.isascii():
                    self._all_are_composed &= is_normalized("NFC", name)
                    self._declared.setdefault((event.market, event.type, normalize("NFC", name)), set()).add(
                        name
                    )

    def _renamed(self, event: Event) -> dict[str, object]:
        def meant(kind: str, name: str) -> str:
            twins = self._declared.get((event.market, kind, normalize("NFC", name)), ())
            return next(iter(twins)) if len(twins) == 1 else name

        fields = vars(event)
        names: dict[str, object] = {
            field: meant(kind, fields[field]) for field, kind in _KINDS.items() if fields.get(field)
        }
        if isinstance(event, ResourceEvent):
            names["converts_to"] = tuple(meant("resource", name) for name in event.converts_to)
        return {field: name for field, name in names.items() if name != fields[field]}


def may_have_accents(message: bytes) -> bool:
    return not message.isascii() or (b"\\" in message and b"\\u" in message)


def may_need_mending(messages: bytes) -> bool:
    return may_have_accents(messages) or bool(_OTHER_TIME.search(messages))
