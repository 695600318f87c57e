"""Follows the output topics, a whole round at a time."""

import logging
import time
from collections import defaultdict, deque
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from kafka.errors import OffsetOutOfRangeError
from kafka.structs import TopicPartition
from pydantic import ValidationError

from ...schemas.outputs.rounds import VIEW_TOPICS, AllocationsRecord, Grant, PricesRecord, RoundRecord
from ...schemas.values import defaults
from ..kafka.cluster import Cluster
from ..kafka.reader import Reader, Record
from ..kafka.topics import count_partitions, partition_of

_MODELS: dict[str, Any] = {"prices": PricesRecord, "allocations": AllocationsRecord, "rounds": RoundRecord}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Update:
    """One whole round of one market."""

    market: str
    round: int
    time: datetime
    record: RoundRecord
    prices: dict[str, dict[str, float | None]]
    """By zone and resource, as they stand after this round."""
    allocations: dict[str, list[Grant]]
    """By node, as they stand after this round."""
    changed_prices: frozenset[str]
    """The nodes whose prices this round published. After a join, all of them."""
    changed_allocations: frozenset[str]


def subscribe(
    bootstrap: str,
    market: str | None = None,
    *,
    prefix: str = defaults.PREFIX,
    from_start: bool = False,
    timeout: float | None = None,
) -> Generator[Update]:
    """Yields each market's latest round, and then every round once and in order, with the view after it.

    With `from_start` it begins at round 1. Where compaction has taken part of a round, it goes on from
    the latest instead. It ends after `timeout` seconds without a round, if that is given.
    """
    return _updates(Cluster(bootstrap, prefix), market, from_start, timeout)


def _updates(
    cluster: Cluster, market: str | None, from_start: bool, timeout: float | None
) -> Generator[Update]:
    last_heard, seen = time.monotonic(), defaultdict(int)

    def is_patient() -> bool:
        return timeout is None or time.monotonic() - last_heard < timeout

    with cluster.reporting():
        while not (count := count_partitions(cluster, *_MODELS)):
            if not is_patient():
                return
            time.sleep(0.5)
        partitions = range(count) if market is None else [partition_of(market, count)]
        while is_patient():
            try:
                with closing(_Follower(cluster, market)) as follower:
                    follower.start(partitions, from_start)
                    while True:
                        for update in follower.poll():
                            if update.round > seen[update.market]:
                                seen[update.market] = update.round
                                yield update
                                last_heard = time.monotonic()
                        if not (is_patient() or follower.is_busy):
                            return
            except (_Compacted, OffsetOutOfRangeError):
                log.warning("older rounds are no longer whole on the topics; going on from the latest")
                from_start, last_heard = False, time.monotonic()


class _Compacted(Exception):
    pass


class _View:
    def __init__(self) -> None:
        self.standing: dict[str, dict[str, Any]] = {topic: {} for topic in VIEW_TOPICS}
        self.pending: dict[str, deque[Any]] = {topic: deque() for topic in VIEW_TOPICS}
        self.is_whole = False

    def advance(self, topic: str, round: int) -> list[str]:
        """Takes in the records up to this round, and returns their nodes."""
        standing, pending, nodes = self.standing[topic], self.pending[topic], []
        while pending and pending[0].round <= round:
            record = pending.popleft()
            nodes.append(record.node)
            if topic == "prices" and record.inherited:
                standing.pop(record.node, None)
            else:
                standing[record.node] = getattr(record, topic)
        return nodes


class _Follower:
    """A round is whole once each topic has been read as far as its record says it wrote."""

    def __init__(self, cluster: Cluster, market: str | None) -> None:
        self._cluster, self._consumer = cluster, cluster.consumer()
        self._market = market and market.encode()
        self._views: defaultdict[str, _View] = defaultdict(_View)
        self._rounds: defaultdict[int, deque[RoundRecord]] = defaultdict(deque)
        self._positions: dict[tuple[str, int], int] = {}
        self._joined_at: dict[tuple[str, int], int] = {}
        self._from_start = self.is_busy = False

    def start(self, partitions: range | list[int], from_start: bool) -> None:
        with Reader(self._cluster) as reader:
            for partition in partitions:
                for topic in _MODELS:
                    self._positions[topic, partition] = reader.span(topic, partition)[0]
                if not from_start:
                    self._join(reader, partition)
        self._from_start = from_start
        self._consumer.assign([self._place(*place) for place in self._positions])
        for place, position in self._positions.items():
            self._consumer.seek(self._place(*place), position)

    def poll(self) -> Iterator[Update]:
        fetched = self._consumer.poll(timeout_ms=100)
        self.is_busy = False
        for place, records in fetched.items():
            topic = place.topic.rpartition(".")[2]
            self._positions[topic, place.partition] = records[-1].offset + 1
            for record in self._parse(topic, records):
                self.is_busy = True
                if topic == "rounds":
                    self._rounds[place.partition].append(record)
                else:
                    self._views[record.market].pending[topic].append(record)
        for partition, rounds in self._rounds.items():
            while rounds and all(self._has_read(topic, partition, rounds[0]) for topic in VIEW_TOPICS):
                yield self._update(rounds.popleft())

    def close(self) -> None:
        self._consumer.close(timeout_ms=1_000)

    def _join(self, reader: Reader, partition: int) -> None:
        """Views first: whatever compaction takes meanwhile, the round found afterwards has replaced."""
        for topic in VIEW_TOPICS:
            first, end = reader.span(topic, partition)
            for record in self._parse(topic, reader.records(topic, partition, first, end)):
                view = self._views[record.market]
                view.advance(topic, record.round - 1)
                view.pending[topic].append(record)
            self._positions[topic, partition] = end
        if latest := reader.latest_rounds(partition):
            self._positions["rounds", partition] = min(record.offset for record in latest.values())
        for topic in VIEW_TOPICS:
            self._joined_at[topic, partition] = reader.span(topic, partition)[1]

    def _has_read(self, topic: str, partition: int, round: RoundRecord) -> bool:
        needed = max(round.written[topic].end, self._joined_at.get((topic, partition), 0))
        if self._positions[topic, partition] < needed:
            # Markers and compacted stretches move the position without giving a record.
            position = self._consumer.position(self._place(topic, partition), timeout_ms=100)
            self._positions[topic, partition] = position or 0
        return self._positions[topic, partition] >= needed

    def _update(self, record: RoundRecord) -> Update:
        view, changed = self._views[record.market], []
        if self._from_start and not view.is_whole and record.round > 1:
            raise _Compacted
        for topic in VIEW_TOPICS:
            nodes = view.advance(topic, record.round)
            if (view.is_whole or self._from_start) and len(nodes) < record.written[topic].records:
                raise _Compacted
            changed.append(frozenset(nodes if view.is_whole else view.standing[topic]))
        view.is_whole = True
        prices, allocations = (dict(view.standing[topic]) for topic in VIEW_TOPICS)
        return Update(record.market, record.round, record.time, record, prices, allocations, *changed)

    def _parse(self, topic: str, records: Iterator[Record] | list[Any]) -> Iterator[Any]:
        for record in records:
            if record.value and (not self._market or (record.key or b"").partition(b"/")[0] == self._market):
                try:
                    yield _MODELS[topic].model_validate_json(record.value)
                except ValidationError:
                    log.warning("%s has a record at offset %d that no worker wrote", topic, record.offset)

    def _place(self, topic: str, partition: int) -> TopicPartition:
        return TopicPartition(self._cluster.topic(topic), partition)
