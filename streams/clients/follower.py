"""Puts whole rounds together from the output topics."""

import logging
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from kafka.errors import (
    LogTruncationError,  # pyright: ignore[reportAttributeAccessIssue]
    OffsetOutOfRangeError,
)
from kafka.structs import TopicPartition
from pydantic import ValidationError

from ...schemas.outputs.rounds import VIEW_TOPICS, AllocationsRecord, Grant, PricesRecord, RoundRecord
from ..kafka.cluster import Cluster
from ..kafka.reader import Reader, Record

MODELS: dict[str, Any] = {"prices": PricesRecord, "allocations": AllocationsRecord, "rounds": RoundRecord}

log = logging.getLogger(f"{__package__}.subscriber")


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


class Compacted(Exception):
    pass


class _View:
    def __init__(self) -> None:
        self.standing: dict[str, dict[str, Any]] = {topic: {} for topic in VIEW_TOPICS}
        self.pending: dict[str, deque[tuple[int, Any]]] = {topic: deque() for topic in VIEW_TOPICS}
        """Records, each with its offset."""
        self.round = 0
        """The last that it was whole for."""
        self.is_new = False
        """Whether the market has been removed, so that its next round is round 1."""

    def end(self) -> None:
        self.standing, self.round, self.is_new = {topic: {} for topic in VIEW_TOPICS}, 0, True

    def advance(self, topic: str, is_due: Callable[[int, Any], bool]) -> list[str]:
        """Takes in records for as long as they are due, and returns their nodes."""
        standing, pending, nodes = self.standing[topic], self.pending[topic], []
        while pending and is_due(*pending[0]):
            _, record = pending.popleft()
            nodes.append(record.node)
            if topic == "prices" and record.inherited:
                standing.pop(record.node, None)
            else:
                standing[record.node] = getattr(record, topic)
        return nodes


class Follower:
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
                for topic in MODELS:
                    self._positions[topic, partition] = reader.span(topic, partition)[0]
                if not from_start:
                    self._join(reader, partition)
        self._from_start = from_start
        self._consumer.assign([self._place(*place) for place in self._positions])
        for place, position in self._positions.items():
            self._consumer.seek(self._place(*place), position)

    def poll(self) -> Iterator[Update]:
        fetched = self._fetch()
        self.is_busy = False
        for place, records in fetched.items():
            topic = place.topic.rpartition(".")[2]
            self._positions[topic, place.partition] = records[-1].offset + 1
            for offset, record in self._parse(topic, records):
                self.is_busy = True
                if topic == "rounds":
                    self._rounds[place.partition].append(record)
                else:
                    self._views[record.market].pending[topic].append((offset, record))
        for partition, rounds in self._rounds.items():
            while rounds and all(self._has_read(topic, partition, rounds[0]) for topic in VIEW_TOPICS):
                yield self._update(rounds.popleft())

    def close(self) -> None:
        self._consumer.close(timeout_ms=1_000)

    def _join(self, reader: Reader, partition: int) -> None:
        """Views first: whatever compaction takes meanwhile, the round found afterwards has replaced."""
        for topic in VIEW_TOPICS:
            first, end = reader.span(topic, partition)
            for offset, record in self._parse(topic, reader.records(topic, partition, first, end)):
                view = self._views[record.market]
                view.advance(topic, lambda _, each, round=record.round: each.round != round)
                view.pending[topic].append((offset, record))
            self._positions[topic, partition] = end
        if latest := reader.latest_rounds(partition).values():
            # A removed market's last round may be older than the others'.
            live = [record.offset for record in latest if not _is_last(record)]
            self._positions["rounds", partition] = min(live or [max(record.offset for record in latest)])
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
        if self._from_start and not view.round and record.round > 1:
            raise Compacted
        goes_on = record.round > view.round and bool(view.round or view.is_new or self._from_start)
        for topic in VIEW_TOPICS:
            if view.round or goes_on:  # By offset, which holds even if the numbers go back.
                nodes = view.advance(topic, lambda at, _, end=record.written[topic].end: at < end)
            else:
                nodes = view.advance(topic, lambda _, each: _is_before(each, record))
            if goes_on and len(nodes) < record.written[topic].records:
                raise Compacted
            changed.append(frozenset(nodes if goes_on and view.round else view.standing[topic]))
        view.round = record.round
        prices, allocations = (dict(view.standing[topic]) for topic in VIEW_TOPICS)
        if record.removed:
            view.end()
        return Update(record.market, record.round, record.time, record, prices, allocations, *changed)

    def _fetch(self) -> dict[TopicPartition, list[Any]]:
        try:
            return self._consumer.poll(timeout_ms=100)
        except (OffsetOutOfRangeError, LogTruncationError):
            # A leader that has been replaced says so too, of offsets that its successor has.
            with Reader(self._cluster) as reader:
                for (topic, partition), position in self._positions.items():
                    span = reader.extent(topic, partition)
                    if not span.first <= position <= span.written:
                        raise Compacted from None
                    self._consumer.seek(self._place(topic, partition), position)
            time.sleep(0.1)
            return {}

    def _parse(self, topic: str, records: Iterable[Record]) -> Iterator[tuple[int, Any]]:
        for record in records:
            if record.value and (not self._market or (record.key or b"").partition(b"/")[0] == self._market):
                try:
                    yield record.offset, MODELS[topic].model_validate_json(record.value)
                except ValidationError:
                    log.warning("%s has a record at offset %d that no worker wrote", topic, record.offset)

    def _place(self, topic: str, partition: int) -> TopicPartition:
        return TopicPartition(self._cluster.topic(topic), partition)


def _is_last(round: Record) -> bool:
    return b'"removed":true' in (round.value or b"")


def _is_before(part: PricesRecord | AllocationsRecord, round: RoundRecord) -> bool:
    """Or of that round. Numbers begin again in a market that is made anew, and clocks can go back."""
    if round.removed:
        return part.time <= round.time
    return part.round <= round.round or part.time < round.time
