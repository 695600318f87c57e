"""Puts events on the input topics, many to a message."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, Self

from kafka import KafkaProducer

from ...schemas.inputs.events import INPUT_TOPICS, Event, encode_event
from ..kafka import timeouts
from ..kafka.cluster import Cluster
from ..kafka.network import abandon
from ..kafka.topics import ensure_topics

_MOST_EVENTS = 1_000
_MOST_BYTES = 400_000
_MOST_UNCONFIRMED = 64


class Sent:
    """Where some messages landed."""

    def __init__(self) -> None:
        self.offsets: defaultdict[tuple[str, int], set[int]] = defaultdict(set)
        """By input topic and partition."""

    @property
    def partitions(self) -> set[int]:
        return {partition for _, partition in self.offsets}

    def has(self, reject: Mapping[str, Any]) -> bool:
        """Whether this record of the `rejects` topic is about one of them."""
        place = reject["topic"].rpartition(".")[2], reject["partition"]
        return reject["offset"] in self.offsets.get(place, ())

    def is_within(self, partition: int, read: Mapping[str, int]) -> bool:
        """Whether a reader of this partition, at these offsets, has them all."""
        ours = ((topic, offsets) for (topic, at), offsets in self.offsets.items() if at == partition)
        return all(read.get(topic, 0) > max(offsets) for topic, offsets in ours)


class Sender:
    """Each topic keeps its order. It needs access only to the topics that it is given.

    It waits out a broker's restart. If `send` or `flush` raises all the same, the events since the last
    flush may or may not have arrived. They are dropped, and the sender can be used again.
    """

    def __init__(
        self, cluster: Cluster, topics: Iterable[str] = INPUT_TOPICS, noted: Sent | None = None
    ) -> None:
        ensure_topics(cluster, tuple(topics))
        self._cluster, self._noted = cluster, noted
        self._producer: KafkaProducer | None = self._connect()
        self._waiting: defaultdict[tuple[str, str], list[bytes]] = defaultdict(list)
        self._bytes = 0
        self._unconfirmed: list[Any] = []
        self.sent = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            if failure is None:
                self.flush()
        finally:
            self._reset()

    def send(self, event: Event) -> None:
        line = encode_event(event)
        if self._bytes + len(line) > _MOST_BYTES:
            self._dispatch()
        lines = self._waiting[event.topic, event.market]
        lines.append(line)
        self._bytes += len(line)
        self.sent += 1
        if len(lines) == _MOST_EVENTS:
            self._dispatch()

    def flush(self) -> None:
        """Returns once the brokers have everything."""
        self._dispatch(confirm=True)

    def _dispatch(self, confirm: bool = False) -> None:
        try:
            producer = self._producer = self._producer or self._connect()
            for (topic, market), lines in self._waiting.items():
                message = lines[0] if len(lines) == 1 else b"[%b]" % b",".join(lines)
                self._unconfirmed.append(producer.send(self._cluster.topic(topic), message, market.encode()))
            self._waiting.clear()
            self._bytes = 0
            if confirm or len(self._unconfirmed) > _MOST_UNCONFIRMED:
                producer.flush(timeouts.SEND + timeouts.REQUEST)
                for future in self._unconfirmed:
                    place = future.get()
                    if self._noted:
                        self._noted.offsets[place.topic.rpartition(".")[2], place.partition].add(place.offset)
                self._unconfirmed.clear()
        except BaseException:
            self._reset()
            raise

    def _connect(self) -> KafkaProducer:
        patience = timeouts.ms(timeouts.SEND)
        return self._cluster.producer(max_block_ms=patience, delivery_timeout_ms=patience)

    def _reset(self) -> None:
        if self._producer:
            abandon(self._producer)
        self._producer, self._bytes = None, 0
        self._waiting.clear()
        self._unconfirmed.clear()
