"""Folds a partition's input records into its markets."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from ...engine.state.deltas import decode_many
from ...engine.state.run import KINDS, TOPIC_OF, Run, Single
from ...schemas.errors import Reason, Rejection, shorten
from ...schemas.inputs.decode import Refused, decode_message
from ...schemas.inputs.events import CONTROL_TYPES, INPUT_TOPICS, Event, Fields, encode_event
from ..kafka.reader import Record
from ..kafka.topics import partition_of
from .markets import Markets
from .rejects import named

_MOST_TEXT = 4_000
_MOST_REJECTS = 1_000
_BATCH_BYTES = 500_000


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
                why := self.misplaced(record.key, event.topic, vars(event))
            ):
                events[index] = _refused(why, event)
        return events

    def misplaced(self, key: bytes | None, topic: str, event: Fields) -> Rejection | None:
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
        outcomes = Counter[str]()
        for batch in _batches(records):
            self._apply_batch(self._routes[topic], batch, outcomes)
        self.offsets[topic] = end
        return +outcomes

    def reject(self, topic: str, offset: int, market: str | None, refused: Refused, index: int = 0) -> None:
        route = self._routes[topic]
        self.rejects.append(
            {
                "v": 1,
                "market": market,
                "node": named(refused.text, "node"),
                "reason": refused.rejection.reason.value,
                "detail": _printable(refused.rejection.detail),
                "topic": f"{route.prefix}.{topic}",
                "partition": route.partition,
                "offset": offset,
                "index": index,
                "text": _printable(refused.text),
            }
        )

    def _apply_batch(self, route: Route, records: list[Record], outcomes: Counter[str]) -> None:
        refusals: dict[int, list[tuple[int, Refused | Rejection]]] = {}
        last = index = -1
        for places, decoded in decode_many([record.value for record in records]):
            events: Iterable[Single | Refused]
            if not isinstance(decoded, Run):
                events = (decoded,)
            elif self._apply_run(route, decoded, records, places):
                outcomes["accepted"] += len(decoded)
                earlier = index + 1 if places[-1] == last else 0
                last, index = places[-1], earlier + len(places) - bisect_left(places, places[-1]) - 1
                continue
            else:
                events = decoded.singly()
            for place, event in zip(places, events, strict=True):
                last, index = place, index + 1 if place == last else 0
                try:
                    if isinstance(event, Refused):
                        refusals.setdefault(place, []).append((index, event))
                    else:
                        outcomes[
                            "accepted" if self._apply_one(route, records[place], *event) else "repeated"
                        ] += 1
                except Rejection as rejection:
                    refusals.setdefault(place, []).append((index, rejection))
        for place, found in refusals.items():
            self._reject_all(route, records[place], found, outcomes)

    def _apply_run(self, route: Route, run: Run, records: list[Record], places: Sequence[int]) -> bool:
        kinds, sample = run.kinds(), {"market": run.market}
        keys = {record.key for record in records[places[0] : places[-1] + 1]}
        if any(TOPIC_OF[kind] != route.topic for kind in kinds) or any(
            route.misplaced(key, route.topic, sample) for key in keys
        ):
            return False
        firsts = [run.kind.tobytes().index(KINDS.index(kind)) for kind in kinds if kind in CONTROL_TYPES]
        if not firsts:
            return self.markets.apply_run(run)
        offset = records[places[min(firsts)]].offset
        if offset < self.controls_from[route.topic] or not self.markets.apply_run(run):
            return False
        self.markets.note_control(run.market, route.topic, offset)
        return True

    def _apply_one(self, route: Route, record: Record, topic: str, event: Fields) -> bool:
        if rejection := route.misplaced(record.key, topic, event):
            raise rejection
        if event["type"] not in CONTROL_TYPES:
            return self.markets.apply_fields(topic, event)
        offset = record.offset
        if offset < self.controls_from[topic]:
            raise Rejection(Reason.event_must_match_schema, f"there was no {event['type']} event yet")
        is_new = self.markets.apply_fields(topic, event)
        self.markets.note_control(event["market"], topic, offset)
        return is_new

    def _reject_all(
        self,
        route: Route,
        record: Record,
        refusals: list[tuple[int, Refused | Rejection]],
        outcomes: Counter[str],
    ) -> None:
        market = record.key[:200].decode(errors="backslashreplace") if record.key else None
        events: list[Any] = []  # Decoded again, to be quoted.
        for count, (index, why) in enumerate(refusals):
            outcomes[(why.rejection if isinstance(why, Refused) else why).reason.value] += 1
            if count < _MOST_REJECTS:
                if not isinstance(why, Refused):
                    events = events or decode_message(record.value)
                    why = _refused(why, events[index])
                self.reject(route.topic, record.offset, market, why, index)
        if more := len(refusals[_MOST_REJECTS:]):
            self.rejects[-1]["detail"] += f" ({more:,} later events of this message were rejected too)"


def _batches(records: Iterable[Record]) -> Iterator[list[Record]]:
    batch, size = [], 0
    for record in records:
        batch.append(record)
        size += len(record.value or b"") + 50
        if size > _BATCH_BYTES:
            yield batch
            batch, size = [], 0
    yield batch


def _refused(rejection: Rejection, event: Event) -> Refused:
    return Refused(rejection, encode_event(event).decode())


def _printable(text: str) -> str:
    """JSON can spell half a surrogate pair, which UTF-8 cannot."""
    return text[:_MOST_TEXT].encode(errors="backslashreplace").decode()
