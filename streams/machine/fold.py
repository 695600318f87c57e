"""Folds a partition's input records into its markets."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ...schemas.errors import Reason, Rejection, shorten
from ...schemas.inputs.decode import Refused, decode_message
from ...schemas.inputs.deltas import decode_deltas
from ...schemas.inputs.events import CONTROL_TYPES, INPUT_TOPICS, Event, Fields, encode_event
from ..kafka.reader import Record
from ..kafka.topics import partition_of
from .markets import Markets

_MOST_TEXT = 4_000
_MOST_REJECTS = 1_000


class Route(NamedTuple):
    """Where a record was found."""

    prefix: str
    topic: str
    partition: int
    partitions: int

    def events(self, record: Record) -> list[Event | Refused]:
        """The record's events, with those that do not belong here refused."""
        events = decode_message(record.value)
        for index, event in enumerate(events):
            if not isinstance(event, Refused) and (
                why := self._misplaced(record.key, event.topic, vars(event))
            ):
                events[index] = _refused(why, event)
        return events

    def fields(self, record: Record) -> Sequence[Fields | Refused]:
        """The same events, by the short cut where it applies."""
        deltas = decode_deltas(record.value, self.topic)
        if deltas and not self._misplaced(record.key, self.topic, deltas[0]):
            return deltas
        return [event if isinstance(event, Refused) else vars(event) for event in self.events(record)]

    def _misplaced(self, key: bytes | None, topic: str, event: Fields) -> Rejection | None:
        market = event["market"]
        if topic != self.topic:
            cause = f"a {event['type']} event belongs on {self.prefix}.{topic}"
            return Rejection(Reason.event_must_be_on_its_topic, cause)
        if key and key != market.encode():
            cause = f"the key is {shorten(key.decode(errors='backslashreplace'))}, and must be {market!r}"
            return Rejection(Reason.key_must_be_the_market, cause)
        if self.partitions > 1 and (home := partition_of(market, self.partitions)) != self.partition:
            return Rejection(
                Reason.event_must_be_on_its_partition,
                f"market {market} is on partition {home}. Key each message by its market, and "
                "partition by murmur2 as Java does: with librdkafka, set partitioner=murmur2_random",
            )
        return None


class Fold:
    """The markets are always exactly what the input up to `offsets` makes them."""

    def __init__(self, prefix: str, partition: int, partitions: int) -> None:
        self.markets = Markets()
        self.offsets = dict.fromkeys(INPUT_TOPICS, 0)
        self.rejects: list[dict[str, Any]] = []
        self.controls_from = dict.fromkeys(INPUT_TOPICS, 0.0)
        """Events of CONTROL_TYPES before these offsets are rejected, as the first release did."""
        self._routes = {topic: Route(prefix, topic, partition, partitions) for topic in INPUT_TOPICS}

    def apply(self, topic: str, records: Iterable[Record], end: int) -> Counter[str]:
        """Returns how many events were accepted, were repeated, and were rejected for each reason."""
        route, apply, outcomes = self._routes[topic], self.markets.apply_fields, Counter[str]()
        accepted = seen = 0
        for record in records:
            refusals: list[tuple[int, Refused]] = []
            as_events: list[Any] = []  # Decoded again only to quote one that is rejected.
            for index, event in enumerate(route.fields(record)):
                if isinstance(event, Refused):
                    refusals.append((index, event))
                    continue
                try:
                    if event["type"] in CONTROL_TYPES:
                        accepted += self._apply_control(topic, event, record.offset)
                    else:
                        accepted += apply(topic, event)
                    seen += 1
                except Rejection as rejection:
                    as_events = as_events or route.events(record)
                    refusals.append((index, _refused(rejection, as_events[index])))
            if refusals:
                outcomes.update(refused.rejection.reason.value for _, refused in refusals)
                self._reject_all(topic, record, refusals)
        self.offsets[topic] = end
        return outcomes + Counter(accepted=accepted, repeated=seen - accepted)

    def reject(self, topic: str, offset: int, market: str | None, refused: Refused, index: int = 0) -> None:
        route = self._routes[topic]
        self.rejects.append(
            {
                "v": 1,
                "market": market,
                "reason": refused.rejection.reason.value,
                "detail": _printable(refused.rejection.detail),
                "topic": f"{route.prefix}.{topic}",
                "partition": route.partition,
                "offset": offset,
                "index": index,
                "text": _printable(refused.text),
            }
        )

    def _apply_control(self, topic: str, event: Fields, offset: int) -> bool:
        if offset < self.controls_from[topic]:
            raise Rejection(Reason.event_must_match_schema, f"there was no {event['type']} event yet")
        is_new = self.markets.apply_fields(topic, event)
        self.markets.note_control(event["market"], topic, offset)
        return is_new

    def _reject_all(self, topic: str, record: Record, refusals: list[tuple[int, Refused]]) -> None:
        market = record.key[:200].decode(errors="backslashreplace") if record.key else None
        for index, refused in refusals[:_MOST_REJECTS]:
            self.reject(topic, record.offset, market, refused, index)
        if more := len(refusals[_MOST_REJECTS:]):
            self.rejects[-1]["detail"] += f" ({more:,} later events of this message were rejected too)"


def _refused(rejection: Rejection, event: Event) -> Refused:
    return Refused(rejection, encode_event(event).decode())


def _printable(text: str) -> str:
    """JSON can spell half a surrogate pair, which UTF-8 cannot."""
    return text[:_MOST_TEXT].encode(errors="backslashreplace").decode()
