"""Folds a partition's input records into its markets."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

from ..schemas.decode import Refused, decode_message
from ..schemas.errors import Reason, Rejection, shorten
from ..schemas.events import INPUT_TOPICS, Event, encode_event
from .markets import Markets
from .reader import Record
from .topics import partition_of

_MOST_TEXT = 4_000
_MOST_REJECTS = 1_000


class Route(NamedTuple):
    """Where a record was found."""

    prefix: str
    topic: str
    partition: int
    partitions: int

    def check(self, key: bytes | None, event: Event) -> None:
        if event.topic != self.topic:
            cause = f"a {event.type} event belongs on {self.prefix}.{event.topic}"
            raise Rejection(Reason.event_must_be_on_its_topic, cause)
        if key and key != event.market.encode():
            cause = (
                f"the key is {shorten(key.decode(errors='backslashreplace'))}, and must be {event.market!r}"
            )
            raise Rejection(Reason.key_must_be_the_market, cause)
        if self.partitions > 1 and (home := partition_of(event.market, self.partitions)) != self.partition:
            raise Rejection(
                Reason.event_must_be_on_its_partition,
                f"market {event.market} is on partition {home}. Key each message by its market, and "
                "partition by murmur2 as Java does: with librdkafka, set partitioner=murmur2_random",
            )

    def events(self, record: Record) -> list[Event | Refused]:
        """The record's events, with those that do not belong here refused."""
        events: list[Any] = decode_message(record.value)
        good_kind = good_market = None
        for index, event in enumerate(events):
            kind = type(event)
            if kind is not Refused and (kind is not good_kind or event.market != good_market):
                try:
                    self.check(record.key, event)
                    good_kind, good_market = kind, event.market
                except Rejection as rejection:
                    events[index] = Refused(rejection, encode_event(event).decode())
        return events


class Fold:
    """The markets are always exactly what the input up to `offsets` makes them."""

    def __init__(self, prefix: str, partition: int, partitions: int) -> None:
        self.markets = Markets()
        self.offsets = dict.fromkeys(INPUT_TOPICS, 0)
        self.rejects: list[dict[str, Any]] = []
        self._routes = {topic: Route(prefix, topic, partition, partitions) for topic in INPUT_TOPICS}

    def apply(self, topic: str, records: Iterable[Record], end: int) -> Counter[str]:
        """Returns how many events were accepted, were repeated, and were rejected for each reason."""
        route, apply, outcomes = self._routes[topic], self.markets.apply, Counter[str]()
        accepted = seen = 0
        for record in records:
            refusals: list[tuple[int, Refused]] = []
            for index, event in enumerate(route.events(record)):
                if type(event) is Refused:
                    refusals.append((index, event))
                    continue
                try:
                    accepted += apply(event)  # pyright: ignore[reportArgumentType]
                    seen += 1
                except Rejection as rejection:
                    refusals.append((index, Refused(rejection, encode_event(event).decode())))  # pyright: ignore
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

    def _reject_all(self, topic: str, record: Record, refusals: list[tuple[int, Refused]]) -> None:
        market = record.key[:200].decode(errors="backslashreplace") if record.key else None
        for index, refused in refusals[:_MOST_REJECTS]:
            self.reject(topic, record.offset, market, refused, index)
        if more := len(refusals[_MOST_REJECTS:]):
            self.rejects[-1]["detail"] += f" ({more:,} later events of this message were rejected too)"


def _printable(text: str) -> str:
    """JSON can spell half a surrogate pair, which UTF-8 cannot."""
    return text[:_MOST_TEXT].encode(errors="backslashreplace").decode()
