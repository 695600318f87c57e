"""Reads the `rejects` topic."""

import heapq
from collections.abc import Iterable, Iterator
from datetime import datetime

import orjson
from kafka.errors import AuthorizationError
from pydantic import ValidationError

from ...schemas.errors import ServiceError
from ...schemas.outputs.rounds import RejectRecord
from ...schemas.values.fields import format_seconds
from ..kafka.cluster import Cluster
from ..kafka.reader import InputLost, Reader, Record
from ..kafka.topics import count_partitions
from ..machine.rejects import Reject, named

_RESTORED = 200


def all_rejects(cluster: Cluster) -> Iterator[Reject]:
    """The oldest first. Every partition is read, since an event may have been on the wrong one."""
    with cluster.reporting(), Reader(cluster) as reader:
        if not (count := count_partitions(cluster, "rejects")):
            raise ServiceError(
                f"Kafka at {cluster} lacks {cluster.topic('rejects')}; has a worker run there?"
            )
        parts = [
            decoded(
                reader.records(
                    "rejects", at, reader.span("rejects", at)[0], reader.settled_end("rejects", at)
                )
            )
            for at in range(count)
        ]
        yield from heapq.merge(*parts, key=time_of)


def latest_rejects(reader: Reader, partition: int) -> list[Reject]:
    """None, for a user who may not read them."""
    try:
        first, end = reader.span("rejects", partition)
        return list(decoded(reader.records("rejects", partition, max(first, end - _RESTORED), end)))
    except (AuthorizationError, InputLost):
        return []


def decoded(records: Iterable[Record]) -> Iterator[Reject]:
    """The first release wrote no node and no time. What no worker wrote is left out."""
    for record in records:
        try:
            known = RejectRecord.model_validate_json(record.value or b"")
        except ValidationError:
            continue
        reject = orjson.loads(record.value or b"")
        if not known.time:
            reject |= {"node": named(known.text, "node"), "time": format_seconds(record.timestamp / 1000)}
        yield reject


def time_of(reject: Reject) -> datetime:
    return datetime.fromisoformat(reject["time"])
