"""The input topics as an event log."""

import heapq
from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import chain

import numpy as np

from ...engine.plan.deposits import deposits_for
from ...engine.plan.savings import Savings
from ...engine.state.difference import difference
from ...engine.state.snapshot import Snapshot, empty_snapshot
from ...schemas.errors import Rejection, ServiceError
from ...schemas.inputs.decode import Refused
from ...schemas.inputs.events import INPUT_TOPICS, DepositEvent, Event
from ..checkpoint.baselines import origin
from ..kafka.cluster import Cluster
from ..kafka.reader import Reader
from ..kafka.topics import count_partitions, partition_of
from ..machine.fold import Route
from ..machine.markets import Markets, RunningMarket
from ..machine.replay import EPOCH

# A producer may set any timestamp, and a datetime ends with the year 9999.
_LAST_MILLISECOND = 253_000_000_000_000

_Timed = Iterator[tuple[datetime, Event]]


class Dump:
    """Each topic keeps its order, and they are merged by time. An event with no time gets its message's.

    A log has no topics or keys, so an event that was rejected for its place would count in a replay.
    Those are left out, as is what cannot be decoded. A bounded history begins with the events that state
    each market as it was at the oldest baseline, with its balances as deposits.
    """

    def __init__(self, cluster: Cluster, market: str | None) -> None:
        self._cluster, self._market = cluster, market
        self.left_out: Counter[str] = Counter()
        self.shortened: list[str] = []
        """The topics whose start retention has deleted, with no baseline in its place."""
        self.begins_at: datetime | None = None
        """The time of the baseline, if it needed one."""

    def events(self) -> Iterator[Event]:
        cluster = self._cluster
        with cluster.reporting(), Reader(cluster) as reader:
            if not (count := count_partitions(cluster, *INPUT_TOPICS)):
                raise ServiceError(
                    f"Kafka at {cluster} lacks the input topics of the prefix {cluster.prefix}"
                )
            partitions = [partition_of(self._market, count)] if self._market else range(count)
            streams = [self._partition(reader, partition, count) for partition in partitions]
            yield from (event for _, event in heapq.merge(*streams, key=lambda entry: entry[0]))

    def _partition(self, reader: Reader, partition: int, partitions: int) -> _Timed:
        baseline, opened, streams = origin(reader, partition, INPUT_TOPICS), Markets(), []
        for topic in INPUT_TOPICS:
            first, end = reader.span(topic, partition)
            if first and not baseline:
                self.shortened.append(f"{self._cluster.topic(topic)}, partition {partition}")
            route = Route(self._cluster.prefix, topic, partition, partitions)
            streams.append(
                self._stream(reader, route, baseline.mark.offsets[topic] if baseline else first, end)
            )
        if baseline:
            self.begins_at = max(self.begins_at or EPOCH, time := baseline.mark.time)
            for market in (checkpoint := baseline.checkpoint()).markets():
                if self._market in (None, market.state.name):
                    yield from opening(market, time, timedelta(seconds=checkpoint.head.interval))
                    opened.add(market)
        merged = heapq.merge(*streams, key=lambda entry: entry[0])
        yield from (entry for entry in merged if not _is_repeat(opened, entry[1]))

    def _stream(self, reader: Reader, route: Route, first: int, end: int) -> _Timed:
        for record in reader.records(route.topic, route.partition, first, end):
            sent = EPOCH + timedelta(milliseconds=min(max(record.timestamp, 0), _LAST_MILLISECOND))
            for event in route.events(record):
                if isinstance(event, Refused):
                    self.left_out[event.rejection.reason] += 1
                elif self._market in (None, event.market):
                    # By the earlier of the two, so that one time far in the future holds up no topic.
                    yield (
                        min(event.time or sent, sent),
                        event if event.time else event.model_copy(update={"time": sent}),
                    )


def opening(market: RunningMarket, time: datetime, interval: timedelta) -> _Timed:
    """A frozen market first has a round as it was before, so that there are grants to hold."""
    now, stated = market.state.snapshot(), empty_snapshot(market.state.name)
    steps = [(time - interval, market.basis.snapshot)] if market.basis and market.state.is_frozen else []
    for index, (when, snapshot) in enumerate([*steps, (time, now)]):
        events = [change.event for change in difference(stated, snapshot)]
        for event in chain(events, () if index else _deposits(snapshot, market.memory.savings)):
            yield when, event.model_copy(update={"time": when})
        stated = snapshot
    yield from (
        (time, each.model_copy(update={"time": time})) for each in _unpaid(now, market.memory.savings)
    )


def _deposits(snapshot: Snapshot, savings: Savings) -> Iterator[Event]:
    """Those that give each team its balance."""
    if snapshot.controls.saves:
        for node, amount in deposits_for(snapshot, savings.balance).items():
            yield _deposit(snapshot, node, amount)


def _unpaid(snapshot: Snapshot, savings: Savings) -> Iterator[Event]:
    """Deposits wait for their node to exist, for the plan to save, and for a thaw."""
    said = snapshot.controls
    for node, total in zip(said.node.tolist(), np.nan_to_num(said.deposited).tolist(), strict=True):
        if rest := total - (savings.credited[node] if node < len(savings.credited) else 0):
            yield _deposit(snapshot, node, rest)


def _deposit(snapshot: Snapshot, node: int, amount: float) -> Event:
    return DepositEvent(market=snapshot.market, node=snapshot.node_names[node], add=round(float(amount), 6))


def _is_repeat(opened: Markets, event: Event) -> bool:
    """A replay cannot know the ids from before the baseline, and would count their repeats."""
    try:
        return event.market in opened.running and not opened.apply(event)
    except Rejection:
        return False
