"""Reads stretches of topics, committed records only."""

import time
from collections.abc import Callable, Iterator
from typing import Any, Protocol, Self

from kafka.errors import (
    KafkaTimeoutError,
    LogTruncationError,  # pyright: ignore[reportAttributeAccessIssue]
    OffsetOutOfRangeError,
)
from kafka.structs import TopicPartition

from ...schemas.errors import ServiceError
from . import timeouts
from .cluster import Cluster, patiently
from .lenient_headers import allow_any_header
from .spans import Span, describe, spans


class Record(Protocol):
    """What kafka-python's records and aiokafka's have in common."""

    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


class InputLost(ServiceError):
    pass


class Reader:
    """Any number of `records` iterators can be in use at once, over its one connection."""

    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        allow_any_header()
        self._consumer = cluster.consumer()
        self._at: tuple[TopicPartition, int] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._consumer.close(timeout_ms=1_000)

    def span(self, name: str, partition: int) -> tuple[int, int]:
        """The first offset that is still there, and the end of what is committed."""
        return self.extent(name, partition)[:2]

    def settled_end(self, name: str, partition: int) -> int:
        """The end, after a short wait for a transaction that has just been committed to show."""
        return self.extent(name, partition, settling=2).end

    def extent(self, name: str, partition: int, settling: float = 0) -> Span:
        """It is current: it covers all that was written before this call."""
        topic, consumer = self.cluster.topic(name), self._consumer

        def look() -> Span:
            return patiently(lambda: spans(consumer, describe(consumer, [topic]), partition)[topic])

        span, deadline = look(), time.monotonic() + settling
        written = span.written
        while span.end < written and time.monotonic() < deadline:
            time.sleep(0.05)
            span = look()
        return span._replace(written=max(written, span.end))

    def records(self, name: str, partition: int, start: int, end: int) -> Iterator[Record]:
        place, deadline = self._place(name, partition), time.monotonic() + timeouts.READ
        while start < end:
            batch, position = self._fetch(name, place, start)
            if position == start and time.monotonic() > deadline:
                raise KafkaTimeoutError(
                    f"{place.topic}, partition {partition}, gives nothing from offset {start}"
                )
            yield from (record for record in batch if record.offset < end)
            if position > start:
                start, deadline = position, time.monotonic() + timeouts.READ

    def tail(
        self, name: str, partition: int, enough: Callable[[list[Record]], bool], end: int | None = None
    ) -> list[Record]:
        """The last records: more and more of them, until they are enough or there are no more."""
        (first, last), length = self.span(name, partition), 4
        end = last if end is None else end
        while True:
            records = list(self.records(name, partition, max(first, end - length), end))
            if enough(records) or end - length <= first:
                return records
            length *= 4

    def latest_rounds(self, partition: int) -> dict[bytes | None, Record]:
        """By market. Every commit has a round for each, so once one shows twice, all have shown."""
        tail = self.tail("rounds", partition, lambda records: len({r.key for r in records}) < len(records))
        return {record.key: record for record in tail}

    def _place(self, name: str, partition: int) -> TopicPartition:
        return TopicPartition(self.cluster.topic(name), partition)

    def _fetch(self, name: str, place: TopicPartition, start: int) -> tuple[list[Any], int]:
        if self._at != (place, start):
            self._consumer.assign([place])
            self._consumer.seek(place, start)
        try:
            batch = self._consumer.poll(timeout_ms=50).get(place, [])
        except (OffsetOutOfRangeError, LogTruncationError):
            self._at = None
            if start < self.extent(name, place.partition).first:
                cause = f"{place.topic}, partition {place.partition}, no longer has offset {start}"
                raise InputLost(f"{cause}: retention has deleted it") from None
            time.sleep(0.1)  # A leader that has been replaced does not have the newest offsets.
            return [], start
        position = self._consumer.position(place, timeout_ms=1_000)
        self._at = place, (batch[-1].offset + 1 if batch else start) if position is None else position
        return batch, self._at[1]


class Cursor:
    """Reads on through a topic, as far as it is asked each time."""

    def __init__(self, reader: Reader, topic: str, partition: int, start: int) -> None:
        self.position, self._where = start, (reader, topic, partition)
        self._records: Iterator[Record] = iter(())
        self._next: Record | None = None
        self._known_end = start

    def up_to(self, end: int) -> Iterator[Record]:
        reader, topic, partition = self._where
        while self.position < end:
            self._next = self._next or next(self._records, None)
            if self._next is None and self._known_end < end:
                start, self._known_end = self._known_end, max(end, reader.span(topic, partition)[1])
                self._records = reader.records(topic, partition, start, self._known_end)
            elif self._next is None or self._next.offset >= end:
                self.position = end
            else:
                record, self._next = self._next, None
                self.position = record.offset + 1
                yield record
