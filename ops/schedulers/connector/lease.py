"""Lets one copy of a market's connector act at a time, by a consumer group that reads nothing."""

import secrets
import time
from typing import Any

from kafka import KafkaConsumer
from kafka.coordinator.assignors.abstract import AbstractPartitionAssignor
from kafka.protocol.consumer.metadata import (  # pyright: ignore[reportMissingImports]
    ConsumerProtocolAssignment,
    ConsumerProtocolSubscription,
)
from kafka.structs import MemberState, OffsetAndMetadata, TopicPartition  # pyright: ignore

from ....schemas.errors import ServiceError
from ....streams.kafka.cluster import Cluster

_PATIENCE_MS = 10_000
_JOINING_MS = 5_000


class _Seniority(AbstractPartitionAssignor):
    """A copy that applies comes before one that only shows, and then the older before the newer."""

    name: Any = "orgmarket-seniority"

    def __init__(self, place: TopicPartition, applying: bool) -> None:
        self._place = place
        self._rank = f"{int(not applying)} {time.time_ns():020} {secrets.token_hex(4)}".encode()

    def metadata(self, topics: Any) -> Any:
        return ConsumerProtocolSubscription(0, list(topics), self._rank)

    def assign(self, cluster: Any, members: Any) -> Any:
        first = min(members, key=lambda member: bytes(member.metadata.user_data))
        seat = [(self._place.topic, [self._place.partition])]
        return {m.member_id: ConsumerProtocolAssignment(0, seat if m is first else [], b"") for m in members}

    def on_assignment(self, assignment: Any, generation: Any = None) -> None:
        pass


class Lease:
    """It passes to another copy only in `is_mine`, or after the brokers have heard nothing for `session`."""

    def __init__(self, cluster: Cluster, market: str, applying: bool, session: float) -> None:
        self._place = TopicPartition(cluster.topic("topology"), 0)
        self._consumer: Any = KafkaConsumer(
            **cluster.options,
            group_id=f"{cluster.prefix}.connectors.{market}",
            partition_assignment_strategy=[_Seniority(self._place, applying)],  # pyright: ignore
            session_timeout_ms=int(session * 1000),
            heartbeat_interval_ms=int(session * 1000 / 6),
            enable_auto_commit=False,
            allow_auto_create_topics=False,
            metrics_enabled=False,
            reconnect_backoff_max_ms=1_000,
        )
        self._consumer.subscribe([self._place.topic])

    def is_mine(self) -> bool | None:
        """None while the copies have not agreed."""
        self._consumer.poll(timeout_ms=100, max_records=1)
        if not self._has_joined():
            # kafka-python drops a join that outlasts its poll, and may then see no reason to begin another.
            self._consumer._coordinator.request_rejoin()
            self._consumer._coordinator.poll(timeout_ms=_JOINING_MS)
        if not self._has_joined():
            return None
        self._consumer.pause(*self._consumer.assignment())
        return bool(self._consumer.assignment())

    def _has_joined(self) -> bool:
        return self._consumer.group_metadata().state == MemberState.STABLE

    def stops_made(self, round: int) -> int:
        """By any copy, so that neither a restart nor a takeover renews a round's allowance."""
        last = self._consumer.committed(self._place, metadata=True, timeout_ms=_PATIENCE_MS)
        noted, _, stops = (last.metadata or "" if last else "").partition(" ")
        return int(stops) if noted == str(round) and stops.isdecimal() else 0

    def confirm(self, round: int, stops: int) -> None:
        """Raises unless the brokers say now that the lease is ours: they refuse a former member's commit."""
        if not self._consumer.assignment():
            raise ServiceError("another copy has taken over")
        note = OffsetAndMetadata(self._consumer.position(self._place, 1_000) or 0, f"{round} {stops}", -1)
        self._consumer.commit({self._place: note}, timeout_ms=_PATIENCE_MS)

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=2_000)
