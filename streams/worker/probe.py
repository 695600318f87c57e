"""Asks the brokers how far the input goes, and whether the topics are still as they were."""

from contextlib import ExitStack

from kafka import IsolationLevel, OffsetSpec  # pyright: ignore[reportAttributeAccessIssue]
from kafka.admin import KafkaAdminClient
from kafka.structs import TopicPartition

from ...schemas.errors import ServiceError
from ...schemas.inputs.events import INPUT_TOPICS
from ..kafka.cluster import Cluster
from ..kafka.topics import SETTINGS, PartitionsChanged, common_count, describe
from .losses import Span


class Probe:
    def __init__(self, cluster: Cluster, partition: int, partitions: int) -> None:
        self._cluster, self._partitions = cluster, partitions
        self._places = {topic: TopicPartition(cluster.topic(topic), partition) for topic in INPUT_TOPICS}
        self._open, self._admin = ExitStack(), None

    def spans(self) -> dict[str, Span]:
        try:
            admin = self._admin = self._admin or self._open.enter_context(self._cluster.admin())
            ids = self._check_topics(admin)
            first, end = (
                admin.list_partition_offsets(
                    dict.fromkeys(self._places.values(), which), IsolationLevel.READ_COMMITTED
                )
                for which in (OffsetSpec.EARLIEST, OffsetSpec.LATEST)
            )
        except BaseException:
            self.close()
            raise
        return {name: Span(first[at].offset, end[at].offset, ids[name]) for name, at in self._places.items()}

    def close(self) -> None:
        self._admin = None
        self._open.close()

    def _check_topics(self, admin: KafkaAdminClient) -> dict[str, str | None]:
        """Returns their ids, where the broker has any."""
        topics = describe(self._cluster, admin, tuple(SETTINGS))
        counts = {name: len(topic["partitions"]) for name, topic in topics.items()}
        if missing := [self._cluster.topic(name) for name in SETTINGS if name not in counts]:
            raise ServiceError(f"the broker does not have {', '.join(missing)}")
        if (count := common_count(self._cluster, counts)) != self._partitions:
            raise PartitionsChanged(f"the partition count has changed from {self._partitions} to {count}")
        return {name: str(topic.get("topic_id") or "") or None for name, topic in topics.items()}
