"""Writes a partition's baselines. If history is bounded, deletes what the oldest one needed replaces."""

import logging
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from kafka.errors import KafkaError
from kafka.structs import TopicPartition

from ...schemas.errors import ServiceError
from ...schemas.outputs.rounds import VIEW_TOPICS
from ...schemas.values.fields import format_time
from ..checkpoint.baselines import TRIMMED, Mark, baseline_entries, latest_mark, read_baselines
from ..checkpoint.store import Checkpoint
from ..kafka.cluster import Cluster
from ..kafka.reader import InputLost, Reader
from ..kafka.topics import BASELINES, History, ensure_topics
from .commit import Committer
from .settings import Settings

log = logging.getLogger(__name__)


def last_baseline(reader: Reader, partition: int, history: History | None) -> datetime | None:
    """Its time. While all history is kept, the first round serves as the first baseline."""
    if mark := latest_mark(reader, partition):
        return mark.time
    if history:
        return None
    with suppress(InputLost):
        for first in reader.records("rounds", partition, *reader.span("rounds", partition)):
            return datetime.fromtimestamp(first.timestamp / 1000, UTC)
    return datetime.now(UTC)


def write_baseline(
    settings: Settings, partition: int, committer: Committer, checkpoint: Checkpoint
) -> datetime:
    """Of the checkpoint just committed. Returns its time.

    Only its owner writes the outputs, so they end where it left them.
    """
    cluster, head = settings.cluster, checkpoint.head
    if not settings.history:
        ensure_topics(cluster, (BASELINES,), head.partitions, settings.replication)
    with Reader(cluster) as reader:
        spans = {topic: reader.extent(topic, partition) for topic in (*VIEW_TOPICS, "rounds")}
    mark = Mark(
        time=head.time or datetime.now(UTC),
        offsets=head.offsets | {topic: span.written for topic, span in spans.items()},
        topic_ids=head.topic_ids | {topic: span.topic_id for topic, span in spans.items()},
    )
    committer.append(BASELINES, baseline_entries(checkpoint, mark))
    return mark.time


def trim(cluster: Cluster, partition: int, history: History, newest: datetime) -> None:
    """Up to the last baseline that is old enough beside the `newest`. That is never past unread input."""
    try:
        _trim(cluster, partition, newest - timedelta(seconds=history.seconds))
    except (KafkaError, ServiceError) as error:
        # By name, since kafka-python wraps the errors of several topics in a plain one.
        if "AuthorizationFailedError" in repr(error):
            advice = f"allow Delete on its topics, or give them a retention.ms of {history.retention_ms}"
            log.warning("partition %d: the worker may not delete old history; %s", partition, advice)
        else:
            log.warning("partition %d: old history stays until the next baseline: %s", partition, error)


def _trim(cluster: Cluster, partition: int, before: datetime) -> None:
    with Reader(cluster) as reader:
        spans, keep = {topic: reader.extent(topic, partition) for topic in TRIMMED}, None
        for baseline in read_baselines(reader, partition):
            if baseline.mark.time > before:
                break
            if baseline.mark.fits(spans):
                keep = baseline.mark, baseline.records[0].offset
    if keep:
        mark, start = keep
        with cluster.admin() as admin:
            # Baselines last, so that whatever fails, one of them fits what is left.
            for offsets in {topic: mark.offsets[topic] for topic in TRIMMED}, {BASELINES: start}:
                admin.delete_records(
                    {TopicPartition(cluster.topic(topic), partition): at for topic, at in offsets.items()}
                )
        log.info("partition %d: history now begins at %s", partition, format_time(mark.time))
