"""Rebuilds the published rounds from the input topics alone, and compares."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import orjson
from pydantic import ValidationError

from ...schemas.errors import ServiceError, shorten
from ...schemas.inputs.events import INPUT_TOPICS
from ...schemas.outputs.rounds import VIEW_TOPICS, RoundRecord
from ..checkpoint.baselines import NO_BASELINE, TRIMMED, origin
from ..kafka.cluster import Cluster
from ..kafka.reader import Cursor, InputLost, Reader, Record
from ..kafka.topics import count_partitions, partition_of
from ..machine.fold import Fold
from ..machine.markets import Round
from ..machine.rebuild import Difference, Rebuild, place_of
from ..machine.records import RoundRecords

PRICE_TOLERANCE = 1e-9

_OnRound = Callable[[RoundRecord, Round], object]


def audit(
    cluster: Cluster,
    market: str | None,
    on_round: Callable[[RoundRecord], object],
    on_rebuilt: Callable[[Round], object] = lambda _: None,
) -> None:
    """Raises Difference at the first one. A bounded history is audited from its oldest baseline."""

    def report(published: RoundRecord, rebuilt: Round) -> None:
        on_round(published)
        on_rebuilt(rebuilt)

    with cluster.reporting(), Reader(cluster) as reader:
        if not (count := count_partitions(cluster, *INPUT_TOPICS, *VIEW_TOPICS, "rounds")):
            raise ServiceError(f"Kafka at {cluster} lacks the topics of the prefix {cluster.prefix}")
        for partition in [partition_of(market, count)] if market else range(count):
            _audit_partition(reader, partition, count, market, report)


def _audit_partition(
    reader: Reader, partition: int, partitions: int, market: str | None, on_round: _OnRound
) -> None:
    done, begun_at = -1, []
    while True:
        checking = _PartitionAudit(reader, partition, partitions, market, done)
        try:
            return checking.run(on_round)
        except InputLost as loss:
            if checking.start in begun_at:
                raise ServiceError(f"{loss}, {NO_BASELINE}") from None
            # A worker may have trimmed the history while it was read.
            done, begun_at = checking.done, [*begun_at, checking.start]


class _PartitionAudit:
    def __init__(
        self, reader: Reader, partition: int, partitions: int, market: str | None, done: int
    ) -> None:
        self._reader, self._partition, self._market = reader, partition, market
        self.done = done
        """The offset of the last round that was reported."""
        fold, topics = Fold(reader.cluster.prefix, partition, partitions), (*INPUT_TOPICS, *VIEW_TOPICS)
        self.start = dict.fromkeys((*topics, "rounds"), 0)
        if baseline := origin(reader, partition, TRIMMED):
            baseline.checkpoint().load_into(fold)
            self.start = baseline.mark.offsets
        self._rebuild = Rebuild(fold)
        self._cursors = {topic: Cursor(reader, topic, partition, self.start[topic]) for topic in topics}
        self._unseen: defaultdict[str, dict[bytes, int]] = defaultdict(dict)
        """By topic, the keys and rounds of missing records. Only a later record can excuse one."""

    def run(self, on_round: _OnRound) -> None:
        # In this order, so that every record before these ends belongs to a round that is read.
        ends = {topic: self._reader.settled_end(topic, self._partition) for topic in (*VIEW_TOPICS, "rounds")}
        for record in self._reader.records("rounds", self._partition, self.start["rounds"], ends["rounds"]):
            if self._is_audited(record):
                try:
                    published = RoundRecord.model_validate_json(record.value or b"")
                except ValidationError:
                    raise Difference(
                        f"offset {record.offset} of the rounds topic is no round record"
                    ) from None
                market = self._rebuild.market(published, self._read)
                rebuilt = market.last
                assert rebuilt
                self._compare(published, rebuilt)
                market.reclaim()
                if record.offset > self.done:
                    self.done = record.offset
                    on_round(published, rebuilt)
        for topic in VIEW_TOPICS:
            self._compare_records(topic, ends[topic], {}, "after the last round")
            for key, number in self._unseen[topic].items():
                raise Difference(f"round {number}: the {topic} record of {_quote(key)} is missing")

    def _read(self, topic: str, end: int) -> Iterator[Record]:
        return self._cursors[topic].up_to(end)

    def _is_audited(self, record: Record) -> bool:
        return self._market is None or (record.key or b"").partition(b"/")[0] == self._market.encode()

    def _compare(self, published: RoundRecord, rebuilt: Round) -> None:
        place, records = place_of(published), RoundRecords(rebuilt)
        if rebuilt.error:
            raise Difference(f"{place}: it was published, but fails when rebuilt: {rebuilt.error}")
        for topic in VIEW_TOPICS:
            expected, written = dict(records.changes(topic)), published.written.get(topic)
            count = len(expected)
            self._compare_records(topic, written.end if written else 0, expected, place)
            self._unseen[topic] |= dict.fromkeys(expected, published.round)
            if written is None or written.records != count:
                raise Difference(f"{place}: its count of {topic} records should be {count}")
        if published.grants_digest != records.digest:
            raise Difference(f"{place}: the digest of its grants is not that of the rebuilt ones")
        flags = (published.frozen, published.removed), (rebuilt.is_frozen, rebuilt.is_removed)
        if published.certified and flags[0] != flags[1]:
            raise Difference(f"{place}: frozen and removed are {flags[0]}, and should be {flags[1]}")
        if published.certified and published.converged != rebuilt.converged:
            raise Difference(
                f"{place}: converged is {published.converged}, and should be {rebuilt.converged}"
            )

    def _compare_records(self, topic: str, end: int, expected: dict[bytes, bytes], place: str) -> None:
        """Takes the records that it finds out of `expected`."""
        for record in filter(self._is_audited, self._cursors[topic].up_to(end)):
            key = record.key or b""
            right = expected.pop(key, None)
            self._unseen[topic].pop(key, None)
            if right is None or not _agrees(record.value, right):
                raise Difference(
                    f"{place}: the {topic} record of {_quote(key)} at offset {record.offset} differs\n"
                    f"published: {_quote(record.value or b'')}\n"
                    f"rebuilt:   {_quote(right) if right else 'no such record'}"
                )


def _quote(text: bytes) -> str:
    return shorten(text.decode(errors="backslashreplace"), 1_000)


def _agrees(published: bytes | None, rebuilt: bytes) -> bool:
    if published == rebuilt:
        return True
    try:
        theirs, ours = orjson.loads(published or b""), orjson.loads(rebuilt)
        prices, right = theirs.pop("prices", {}), ours.pop("prices", {})
        return (
            theirs == ours
            and prices.keys() == right.keys()
            and all(_close(prices[r], right[r]) for r in right)
        )
    except (ValueError, AttributeError, TypeError):
        return False


def _close(price: Any, right: float | None) -> bool:
    return price is None if right is None else math.isclose(price, right, rel_tol=PRICE_TOLERANCE)
