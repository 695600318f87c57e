"""The topics: their settings, their creation, and which partition a market is on."""

import logging
from functools import lru_cache
from typing import Any, NamedTuple

from kafka import KafkaAdminClient
from kafka.partitioner import murmur2

from ...schemas.errors import ServiceError
from ...schemas.inputs.events import INPUT_TOPICS
from .cluster import MAX_RECORD_BYTES, Cluster, patiently
from .creation import Creation, Setting, Settings
from .spans import describe

_MINUTE = 60_000


def _optional(settings: dict[str, str | int]) -> dict[str, Setting]:
    return {key: Setting((value,)) for key, value in settings.items()}


_FOR_EVER = {
    "retention.ms": Setting((-1,), is_needed=True),
    **_optional({"retention.bytes": -1, "cleanup.policy": "delete"}),
}
_COMPACTED = {
    "cleanup.policy": Setting(("compact",), is_needed=True),
    "max.message.bytes": Setting((MAX_RECORD_BYTES, 8 << 20)),
    **_optional({"segment.bytes": 64 << 20}),
}
# The lag lets a subscriber that is up to an hour behind still see every round.
_VIEW = _COMPACTED | _optional({"min.compaction.lag.ms": 60 * _MINUTE, "segment.ms": 360 * _MINUTE})

SETTINGS: dict[str, Settings] = {
    **dict.fromkeys(INPUT_TOPICS, _FOR_EVER),
    "prices": _VIEW,
    "allocations": _VIEW,
    "rounds": _FOR_EVER,
    "rejects": _optional({"cleanup.policy": "delete", "retention.ms": 30 * 24 * 60 * _MINUTE}),
    "checkpoints": _COMPACTED | _optional({"segment.ms": 10 * _MINUTE, "delete.retention.ms": 60 * _MINUTE}),
}
BASELINES = "baselines"
"""The topic that a worker can do without, unless history is bounded."""
BASELINE_SPACING = 86_400.0

log = logging.getLogger(__name__)


class History(NamedTuple):
    """How far back `audit` and `dump` must reach."""

    seconds: float

    @property
    def spacing(self) -> float:
        """The seconds from one baseline to the next."""
        return min(self.seconds / 10, BASELINE_SPACING)

    @property
    def retention_ms(self) -> int:
        """What is enough, where Kafka's own retention does the deleting."""
        return round((self.seconds + 2 * self.spacing) * 1000)


def topics_of(history: History | None) -> tuple[str, ...]:
    return (*SETTINGS, BASELINES) if history else tuple(SETTINGS)


def settings_of(name: str, history: History | None) -> Settings:
    settings = _FOR_EVER if name == BASELINES else SETTINGS[name]
    if history and settings is _FOR_EVER:
        return _FOR_EVER | {"retention.ms": Setting((-1, history.retention_ms), is_needed=True)}
    return settings


class PartitionsChanged(ServiceError):
    def __init__(self, finding: str) -> None:
        super().__init__(
            f"{finding}. The partition count decides where each market's events are, so it must be the "
            "same on every topic and never change. To move to another, `dump` the input and `send` it "
            "to a new --prefix"
        )


@lru_cache(maxsize=8_192)
def partition_of(market: str, partitions: int) -> int:
    """As the Java client and kafka-python place a key."""
    return (murmur2(market.encode()) & 0x7FFFFFFF) % partitions


def partition_counts(cluster: Cluster, admin: KafkaAdminClient, names: tuple[str, ...]) -> dict[str, int]:
    """Of those among these topics that exist."""
    described = patiently(lambda: describe(admin, map(cluster.topic, names)))
    return {name: count for name in names if (count := len(described[cluster.topic(name)].partitions))}


def count_partitions(cluster: Cluster, *names: str) -> int:
    """The partition count of these topics, or 0 if any is missing."""
    with cluster.admin() as admin:
        counts = partition_counts(cluster, admin, names)
    return common_count(cluster, counts) if len(counts) == len(names) else 0


def common_count(cluster: Cluster, counts: dict[str, int]) -> int:
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{cluster.topic(name)} has {count}" for name, count in counts.items())
        raise PartitionsChanged(f"the topics differ in their partition count: {found}")
    return next(iter(counts.values()), 0)


def ensure_topics(
    cluster: Cluster,
    names: tuple[str, ...] = tuple(SETTINGS),
    partitions: int | None = None,
    replication: int | None = None,
    history: History | None = None,
) -> int:
    """Creates those that are missing, like those that are not, and returns their partition count."""
    with cluster.admin() as admin:
        counts = partition_counts(cluster, admin, names)
        if "checkpoints" in names and "checkpoints" not in counts:
            counts = _grow_outputs(cluster, admin, counts, partitions)
        count = common_count(cluster, counts) or partitions or 1
        if partitions and partitions != count:
            raise PartitionsChanged(
                f"--partitions is {partitions}, but the topics have a partition count of {count}"
            )
        if missing := [name for name in names if name not in counts]:
            wanted = {cluster.topic(name): settings_of(name, history) for name in missing}
            Creation(admin, count, replication).create(wanted)
            log.info("created %s", ", ".join(wanted))
            count = common_count(cluster, partition_counts(cluster, admin, tuple(missing)))
    return count


def _grow_outputs(
    cluster: Cluster, admin: Any, counts: dict[str, int], partitions: int | None
) -> dict[str, int]:
    """No worker has run yet, so output topics that are too small were made for an early subscriber."""
    count = partitions or max((counts[name] for name in INPUT_TOPICS if name in counts), default=1)
    small = [name for name in counts if name not in INPUT_TOPICS and counts[name] < count]
    if small:
        admin.create_partitions({cluster.topic(name): count for name in small}, raise_errors=False)
    return counts | dict.fromkeys(small, count)
