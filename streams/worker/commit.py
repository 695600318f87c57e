"""The round commit.

Theory of operation
-------------------
The promise is that every accepted event counts exactly once, and that a `read_committed` subscriber
sees each round whole and once. Faust's own offsets and `exactly_once` cannot give that, so nothing
here depends on them. A partition's whole state, input offsets included, is in its checkpoint, and the
checkpoint commits in the same Kafka transaction as the outputs that follow from it:

1. Begin.
2. Write the prices and allocations that changed.
3. Write the rejects.
4. Write the checkpoint, which is made while the brokers take the rest.
5. Write each market's round record, which says where step 2 ended.
6. Commit.

If the worker dies before step 6 takes effect, none of it happened: the next owner restores the last
checkpoint, reads the same input again and publishes the round under the same number. If anything fails
while the worker lives, even in doubt as to step 6, it does the same: it throws the partition's state
away and restores. There is no other recovery path.

The transactional id names the partition, not the worker. An owner claims it *before* it reads the
checkpoint. That settles the last owner's open transaction and fences its producer, so a worker that
was only paused can never commit on top of a state that it does not have.

A broker that has been replaced as leader may still serve an old checkpoint, but it can commit nothing.
So the claim ends by committing a record to the checkpoint's topic, and the owner reads as far as that
record. Whoever serves it has every commit before it.
"""

import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import orjson
from kafka.errors import KafkaError
from kafka.structs import TopicPartition

from ...engine.kernels.framing import Packed
from ...engine.round.clearing import Rules
from ...schemas.errors import ServiceError
from ...schemas.outputs.rounds import VIEW_TOPICS
from ..checkpoint.store import CLAIM, Entry
from ..kafka import timeouts
from ..kafka.bulk import send_all
from ..kafka.cluster import Cluster
from ..kafka.network import abandon, commit_transaction
from ..machine.markets import Round
from ..machine.records import RoundRecords

_BUFFER_BYTES = 16 << 20
_Sent = dict[str, tuple[int, Any]]
"""By topic: how many records went, and the future of the last."""


class Outputs(NamedTuple):
    offsets: dict[str, int]
    rules: Rules
    rounds: list[Round]
    rejects: list[dict[str, Any]]
    checkpoint: Iterable[Entry]


class CannotCommit(ServiceError):
    pass


class Committer:
    """Making one claims the transactional id."""

    def __init__(self, cluster: Cluster, partition: int) -> None:
        self._cluster, self._partition = cluster, partition
        self._producer = _claim(cluster, partition)
        self._unconfirmed: list[Any] = []
        self._buffered = 0
        self.waiting_since: float | None = None
        """While it waits for the brokers."""

    def mark(self) -> int:
        """Commits an empty record to the checkpoint's topic, and returns the offset after it."""
        return self.append("checkpoints", [(CLAIM, None)])

    def append(self, name: str, entries: Iterable[Entry]) -> int:
        """In a transaction of their own."""
        self._producer.begin_transaction()
        _, last = self._send(name, entries)
        self._flush()
        self._wait(commit_transaction, self._producer, timeouts.WRITE)
        return last.get().offset + 1

    def commit(self, outputs: Outputs) -> None:
        records = [RoundRecords(round) for round in outputs.rounds]
        self._begin()
        sent = self._write_changes(records)
        self._write_rejects(outputs)
        self._write_checkpoint(outputs)
        self._write_rounds(outputs, records, sent)
        self._end()

    def close(self) -> None:
        """An open transaction is left for the next owner to abort."""
        abandon(self._producer)

    def _begin(self) -> None:
        self._producer.begin_transaction()

    def _write_changes(self, records: list[RoundRecords]) -> list[_Sent]:
        return [
            {topic: self._send(topic, each.packed_changes(topic)) for topic in VIEW_TOPICS}
            for each in records
        ]

    def _write_rejects(self, outputs: Outputs) -> None:
        self._send(
            "rejects",
            (((row["market"] or "").encode() or None, orjson.dumps(row)) for row in outputs.rejects),
        )

    def _write_checkpoint(self, outputs: Outputs) -> None:
        self._send("checkpoints", outputs.checkpoint)

    def _write_rounds(self, outputs: Outputs, records: list[RoundRecords], sent: list[_Sent]) -> None:
        self._flush()
        summaries = (
            (round.market.encode(), each.summary(outputs.offsets, self._partition, outputs.rules, ends))
            for round, each, ends in zip(outputs.rounds, records, map(self._ends, sent), strict=True)
        )
        self._send("rounds", summaries)

    def _ends(self, sent: _Sent) -> dict[str, Any]:
        return {
            topic: {
                "records": count,
                "partition": self._partition,
                "end": last.get().offset + 1 if count else 0,
            }
            for topic, (count, last) in sent.items()
        }

    def _end(self) -> None:
        """Fails if any record did."""
        self._flush()
        self._wait(commit_transaction, self._producer, timeouts.WRITE)

    def _send(
        self, name: str, entries: Iterable[tuple[bytes | None, bytes | None] | Packed]
    ) -> tuple[int, Any]:
        """Returns how many there were, and the future of the last."""
        place, count, future = TopicPartition(self._cluster.topic(name), self._partition), 0, None
        for future, records, size in send_all(self._producer, place, entries):
            count += records
            self._buffered += size + 500
            self._unconfirmed.append(future)
            if future.failed():
                raise future.exception
            if self._buffered > _BUFFER_BYTES:
                self._flush()
        return count, future

    def _flush(self) -> None:
        self._wait(self._producer.flush, timeouts.WRITE)
        for future in self._unconfirmed:
            if future.failed():
                raise future.exception
        self._unconfirmed, self._buffered = [], 0

    def _wait(self, function: Callable[..., object], *args: Any) -> None:
        self.waiting_since = time.monotonic()
        try:
            function(*args)
        finally:
            self.waiting_since = None


def _claim(cluster: Cluster, partition: int) -> Any:
    for seconds in timeouts.TRANSACTION:
        producer = cluster.producer(
            transactional_id=f"{cluster.prefix}.worker.{partition}",
            transaction_timeout_ms=timeouts.ms(seconds),
            max_block_ms=timeouts.ms(timeouts.WRITE),
            retry_backoff_ms=20,
        )
        try:
            producer.init_transactions()
            return producer
        except KafkaError as error:
            abandon(producer)
            if "InvalidTransactionTimeout" not in str(error):
                raise
    least = timeouts.ms(timeouts.TRANSACTION[-1])
    raise CannotCommit(f"the brokers' transaction.max.timeout.ms must be at least {least}")
