"""The topics: their settings, their creation, and which partition a market is on."""

import logging
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from kafka import KafkaAdminClient
from kafka.admin import ConfigResource
from kafka.errors import (
    KafkaError,
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
    UnknownTopicOrPartitionError,
    for_code,
)
from kafka.partitioner import murmur2

from ...schemas.errors import ServiceError
from ...schemas.inputs.events import INPUT_TOPICS
from .cluster import MAX_RECORD_BYTES, Cluster

_MINUTE = 60_000
_FOR_EVER = {"cleanup.policy": "delete", "retention.ms": -1}
_COMPACTED = {"cleanup.policy": "compact", "max.message.bytes": MAX_RECORD_BYTES, "segment.bytes": 64 << 20}
# The lag lets a subscriber that is up to an hour behind still see every round.
_VIEW = _COMPACTED | {"min.compaction.lag.ms": 60 * _MINUTE, "segment.ms": 360 * _MINUTE}

SETTINGS: dict[str, dict[str, str | int]] = {
    **dict.fromkeys(INPUT_TOPICS, _FOR_EVER),
    "prices": _VIEW,
    "allocations": _VIEW,
    "rounds": _FOR_EVER,
    "rejects": {"cleanup.policy": "delete", "retention.ms": 30 * 24 * 60 * _MINUTE},
    "checkpoints": _COMPACTED | {"segment.ms": 10 * _MINUTE, "delete.retention.ms": 60 * _MINUTE},
}

log = logging.getLogger(__name__)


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
    return {name: len(topic["partitions"]) for name, topic in describe(cluster, admin, names).items()}


def describe(cluster: Cluster, admin: KafkaAdminClient, names: tuple[str, ...]) -> dict[str, dict[str, Any]]:
    """Those among these topics that exist."""
    described = {
        topic["name"]: topic for topic in admin.describe_topics([cluster.topic(name) for name in names])
    }
    found = {}
    for name in names:
        topic = described[cluster.topic(name)]
        error = for_code(topic["error_code"])
        if error is TopicAuthorizationFailedError:
            raise error(topic["name"])
        if error is not UnknownTopicOrPartitionError and topic["partitions"]:
            found[name] = topic
    return found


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
            shape = {"num_partitions": count, "replication_factor": replication or -1}
            wanted = {
                cluster.topic(name): shape
                | {"configs": {key: str(value) for key, value in SETTINGS[name].items()}}
                for name in missing
            }
            for created in admin.create_topics(wanted, raise_errors=False)["topics"]:
                if created["error_code"] not in (0, TopicAlreadyExistsError.errno):
                    raise for_code(created["error_code"])(f"{created['name']}: {created['error_message']}")
            admin.wait_for_topics(list(wanted))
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


def risky_settings(cluster: Cluster) -> Iterator[str]:
    """A client that came before the first worker may have had topics made with the broker's defaults."""
    keys = ["cleanup.policy", "retention.ms"]
    asked = [ConfigResource("TOPIC", cluster.topic(name), keys) for name in SETTINGS]  # pyright: ignore
    try:
        with cluster.admin() as admin:
            found = admin.describe_configs(asked, config_filter="all").get("topic", {})
    except KafkaError:
        return  # The worker needs no right to see them.
    for name, settings in SETTINGS.items():
        for key in keys if name != "rejects" else ():
            value = found.get(cluster.topic(name), {}).get(key, {}).get("value")
            if key in settings and value not in (None, str(settings[key])):
                yield f"{cluster.topic(name)} has {key}={value}, which can lose data; set {settings[key]}"
