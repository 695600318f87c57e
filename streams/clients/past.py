"""A market as it was in earlier rounds, rebuilt from the input as `audit` does it."""

from collections.abc import Generator, Iterator
from contextlib import closing
from datetime import datetime
from itertools import islice, takewhile

from ...schemas.errors import InputError, ServiceError, shorten
from ...schemas.inputs.events import INPUT_TOPICS
from ...schemas.outputs.rounds import RoundRecord
from ...schemas.values.fields import format_time
from ..checkpoint.baselines import NO_BASELINE, TRIMMED, nearest
from ..kafka.cluster import Cluster
from ..kafka.reader import Cursor, InputLost, Reader, Record
from ..kafka.topics import count_partitions, partition_of
from ..machine.fold import Fold
from ..machine.markets import RunningMarket
from ..machine.rebuild import Rebuild

Past = tuple[RoundRecord, RunningMarket]


def market_at(cluster: Cluster, name: str, when: datetime) -> tuple[RunningMarket, float]:
    """The market as of its last round at or before that time, and the margin that its worker used."""
    for record, market in rounds_between(cluster, name, when, when):
        return market, record.margin
    with closing(rounds_between(cluster, name, when)) as later:
        first = next((f"; its first is at {format_time(record.time)}" for record, _ in later), "")
    raise InputError.at("", f"market {shorten(name)} has no round at or before {format_time(when)}{first}")


def rounds_between(
    cluster: Cluster, name: str, start: datetime, end: datetime | None = None
) -> Generator[Past]:
    """The round that stood at `start`, if one is left, and each later one. The next changes the market.

    If the market was removed on the way, only those since then.
    """
    with cluster.reporting(), Reader(cluster) as reader:
        if partitions := count_partitions(cluster, *TRIMMED):
            try:
                yield from _rebuilt(reader, name, partitions, start, end)
            except InputLost as loss:
                raise ServiceError(f"{loss}, {NO_BASELINE}") from None


def _rebuilt(
    reader: Reader, name: str, partitions: int, start: datetime, end: datetime | None
) -> Iterator[Past]:
    partition, key = partition_of(name, partitions), name.encode()
    fold, offsets = Fold(reader.cluster.prefix, partition, partitions), dict.fromkeys(TRIMMED, 0)
    if baseline := nearest(reader, partition, start):
        baseline.checkpoint(name).load_into(fold)
        offsets = baseline.mark.offsets
    cursors = {topic: Cursor(reader, topic, partition, offsets[topic]) for topic in INPUT_TOPICS}
    last = reader.settled_end("rounds", partition)

    def read(topic: str, end: int) -> Iterator[Record]:
        return (record for record in cursors[topic].up_to(end) if record.key in (None, b"", key))

    def rounds() -> Iterator[RoundRecord]:
        records = reader.records("rounds", partition, offsets["rounds"], last)
        ours = (RoundRecord.model_validate_json(each.value or b"") for each in records if each.key == key)
        return takewhile(lambda record: end is None or record.time <= end, ours)

    first = count = 0
    for count, record in enumerate(rounds(), 1):
        first = count if record.removed else count - 1 if record.time <= start else first
    rebuild = Rebuild(fold)
    for index, record in enumerate(islice(rounds(), count if first < count else 0)):
        market = rebuild.market(record, read)
        if index >= first:
            yield record, market
