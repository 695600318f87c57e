"""The input topics as an event log."""

import heapq
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from functools import cache
from itertools import chain

import numpy as np
import orjson
from kafka.errors import AuthorizationError

from ...engine.plan.deposits import deposits_for
from ...engine.plan.savings import Savings
from ...engine.state.difference import difference
from ...engine.state.snapshot import Snapshot, empty_snapshot
from ...schemas.errors import InputError, Reason, Rejection, ServiceError, shorten
from ...schemas.inputs.decode import Refused
from ...schemas.inputs.events import CONTROL_TYPES, INPUT_TOPICS, DepositEvent, Event
from ...schemas.inputs.market_check import Speller
from ..checkpoint.baselines import origin
from ..kafka.cluster import Cluster
from ..kafka.reader import InputLost, Reader
from ..kafka.topics import count_partitions, partition_of
from ..machine.fold import Route
from ..machine.markets import Markets, RunningMarket
from ..machine.replay import EPOCH
from .live import market_names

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
            is_empty = True
            for _, event in heapq.merge(*streams, key=lambda entry: entry[0]):
                is_empty = False
                yield event
        if is_empty and self._market and not (self.left_out or self.shortened):
            hint = Speller(market_names(cluster)).hint(self._market)
            raise InputError.at("--market", f"there is no event for {shorten(self._market)}{hint}")

    def _partition(self, reader: Reader, partition: int, partitions: int) -> _Timed:
        baseline, opened, streams = origin(reader, partition, INPUT_TOPICS), Markets(), []
        for topic in INPUT_TOPICS:
            first, end = reader.span(topic, partition)
            if first and not baseline:
                self.shortened.append(f"{self._cluster.topic(topic)}, partition {partition}")
            route = Route(self._cluster.prefix, topic, partition, partitions)
            starts = baseline.mark.offsets if baseline else {topic: first, "rounds": 0}
            streams.append(self._stream(reader, route, starts, end))
        if baseline:
            self.begins_at = max(self.begins_at or EPOCH, time := baseline.mark.time)
            for market in (checkpoint := baseline.checkpoint()).markets():
                if self._market in (None, market.state.name):
                    yield from opening(market, time, timedelta(seconds=checkpoint.head.interval))
                    opened.add(market)
        merged = heapq.merge(*streams, key=lambda entry: entry[0])
        yield from (entry for entry in merged if not _is_repeat(opened, entry[1]))

    def _stream(self, reader: Reader, route: Route, starts: dict[str, int], end: int) -> _Timed:
        controls_from = cache(lambda: _controls_from(reader, route, starts["rounds"]))
        for record in reader.records(route.topic, route.partition, starts[route.topic], end):
            sent = EPOCH + timedelta(milliseconds=min(max(record.timestamp, 0), _LAST_MILLISECOND))
            for event in route.events(record):
                if isinstance(event, Refused):
                    self.left_out[event.rejection.reason] += 1
                elif event.type in CONTROL_TYPES and record.offset < controls_from():
                    self.left_out[Reason.event_must_match_schema] += 1
                elif self._market in (None, event.market):
                    # By the earlier of the two, so that one time far in the future holds up no topic.
                    yield (
                        min(event.time or sent, sent),
                        event if event.time else event.model_copy(update={"time": sent}),
                    )


def _controls_from(reader: Reader, route: Route, first_round: int) -> int:
    """No event of CONTROL_TYPES before this offset counted: the first release rejected them."""
    read = 0
    with suppress(AuthorizationError, InputLost):
        if count_partitions(reader.cluster, "rounds"):
            end = reader.span("rounds", route.partition)[1]
            for record in reader.records("rounds", route.partition, first_round, end):
                round = orjson.loads(record.value or b"")
                if route.topic in round.get("controls_from", ()):
                    return round["controls_from"][route.topic]
                read = round["offsets"][route.topic]
    return read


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
