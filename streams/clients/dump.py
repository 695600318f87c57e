"""The input topics as an event log."""

import heapq
from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timedelta

from ...schemas.errors import ServiceError
from ...schemas.inputs.decode import Refused
from ...schemas.inputs.events import INPUT_TOPICS, Event
from ..kafka.cluster import Cluster
from ..kafka.reader import Reader
from ..kafka.topics import count_partitions, partition_of
from ..machine.fold import Route
from ..machine.replay import EPOCH

# A producer may set any timestamp, and a datetime ends with the year 9999.
_LAST_MILLISECOND = 253_000_000_000_000


class Dump:
    """Each topic keeps its order, and they are merged by time. An event with no time gets its message's.

    A log has no topics or keys, so an event that was rejected for its place would count in a replay.
    Those are left out, as is what cannot be decoded.
    """

    def __init__(self, cluster: Cluster, market: str | None) -> None:
        self._cluster, self._market = cluster, market
        self.left_out: Counter[str] = Counter()
        self.shortened: list[str] = []
        """The topics whose start retention has deleted."""

    def events(self) -> Iterator[Event]:
        cluster = self._cluster
        with cluster.reporting(), Reader(cluster) as reader:
            if not (count := count_partitions(cluster, *INPUT_TOPICS)):
                raise ServiceError(
                    f"Kafka at {cluster} lacks the input topics of the prefix {cluster.prefix}"
                )
            partitions = [partition_of(self._market, count)] if self._market else range(count)
            routes = [
                Route(cluster.prefix, topic, partition, count)
                for partition in partitions
                for topic in INPUT_TOPICS
            ]
            streams = [
                self._stream(reader, route, *reader.span(route.topic, route.partition)) for route in routes
            ]
            yield from (event for _, event in heapq.merge(*streams, key=lambda entry: entry[0]))

    def _stream(self, reader: Reader, route: Route, first: int, end: int) -> Iterator[tuple[datetime, Event]]:
        if first:
            self.shortened.append(f"{self._cluster.topic(route.topic)}, partition {route.partition}")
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
