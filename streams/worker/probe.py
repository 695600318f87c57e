"""Asks the brokers who is there, how far the input goes, and whether the topics are still as they were."""

import threading
from collections.abc import Generator
from contextlib import ExitStack, contextmanager
from typing import Any

from ...schemas.errors import ServiceError
from ...schemas.inputs.events import INPUT_TOPICS
from ..kafka.cluster import Cluster
from ..kafka.spans import Brokers, Span, describe, live_brokers, spans
from ..kafka.topics import SETTINGS, PartitionsChanged, common_count


class Probe:
    """It connects when it is first asked, and keeps its connections until it is closed."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._open, self._admin, self._in_use = ExitStack(), None, threading.Lock()

    def brokers(self) -> Brokers:
        with self._connected() as admin:
            return live_brokers(admin)

    def spans(self, partition: int, partitions: int) -> dict[str, Span]:
        topic = self._cluster.topic
        with self._connected() as admin:
            described = describe(admin, map(topic, SETTINGS))
            counts = {name: len(described[topic(name)].partitions) for name in SETTINGS}
            if missing := [topic(name) for name, count in counts.items() if not count]:
                raise ServiceError(f"the broker does not have {', '.join(missing)}")
            if (count := common_count(self._cluster, counts)) != partitions:
                raise PartitionsChanged(f"the partition count has changed from {partitions} to {count}")
            found = spans(admin, {topic(name): described[topic(name)] for name in INPUT_TOPICS}, partition)
        return {name: found[topic(name)] for name in INPUT_TOPICS}

    def close(self) -> None:
        with self._in_use:
            self._admin = None
            self._open.close()

    @contextmanager
    def _connected(self) -> Generator[Any]:
        with self._in_use:
            self._admin = self._admin or self._open.enter_context(self._cluster.admin())
            yield self._admin
