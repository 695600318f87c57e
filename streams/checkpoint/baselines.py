"""Baselines: old checkpoints, from which earlier rounds are rebuilt without the input before them.

Each is a checkpoint with no patches, followed by a mark that says where every topic stood.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from datetime import datetime
from itertools import islice
from typing import NamedTuple

from kafka.errors import TopicAuthorizationFailedError
from pydantic import BaseModel, ValidationError

from ...schemas.inputs.events import INPUT_TOPICS
from ...schemas.outputs.rounds import RoundRecord
from ..kafka.reader import InputLost, Reader, Record
from ..kafka.spans import Span
from ..kafka.topics import BASELINES, count_partitions
from .store import BadCheckpoint, Checkpoint, Entry, restore

MARK = b"mark"
TRIMMED = (*INPUT_TOPICS, "rounds")
"""The topics that grow for ever unless history is bounded."""
NO_BASELINE = "and no baseline to start from could be read; see the worker's --history"


class Mark(BaseModel):
    time: datetime
    offsets: dict[str, int]
    """The next of each input topic, and of `prices`, `allocations` and `rounds`."""
    topic_ids: dict[str, str | None]
    records: int = 0
    """How many its checkpoint has."""

    def fits(self, spans: dict[str, Span]) -> bool:
        """Whether these topics are the same ones, and still hold all that came after it."""
        return all(
            span.first <= self.offsets[topic] <= span.written and span.topic_id == self.topic_ids[topic]
            for topic, span in spans.items()
        )


class Baseline(NamedTuple):
    mark: Mark
    records: list[Record]
    place: str

    def checkpoint(self, only: str | None = None) -> Checkpoint:
        entries = ((record.key or b"", record.value) for record in self.records)
        if checkpoint := restore(entries, self.place, only):
            return checkpoint
        raise BadCheckpoint(f"{self.place} is damaged: it is empty")


def baseline_entries(checkpoint: Checkpoint, mark: Mark) -> Iterator[Entry]:
    count = 0
    for entry in checkpoint.rewritten():
        count += 1
        yield entry
    yield MARK, mark.model_copy(update={"records": count}).model_dump_json().encode()


def read_baselines(reader: Reader, partition: int) -> Iterator[Baseline]:
    """The oldest first."""
    first, end = reader.span(BASELINES, partition)
    records: list[Record] = []
    for record in reader.records(BASELINES, partition, first, end):
        if record.key != MARK:
            records.append(record)
            continue
        place = _place(reader, partition, record.offset)
        mark = _parse(record, place)
        # Kafka's retention may have cut the oldest in two.
        if len(records) == mark.records:
            yield Baseline(mark, records, place)
        records = []


def latest_mark(reader: Reader, partition: int) -> Mark | None:
    with _if_readable():
        return next((mark for mark, _ in _marks(reader, partition)), None)
    return None


def origin(reader: Reader, partition: int, topics: tuple[str, ...]) -> Baseline | None:
    """Where to start, if these topics have lost their beginning: the oldest baseline that they go on from."""
    if not any(reader.span(topic, partition)[0] for topic in topics):
        return None
    try:
        with _if_readable():
            if count_partitions(reader.cluster, BASELINES):
                spans = {topic: reader.extent(topic, partition) for topic in topics}
                return next(
                    (each for each in read_baselines(reader, partition) if each.mark.fits(spans)), None
                )
    except InputLost:  # A worker trimmed them while they were read.
        return origin(reader, partition, topics)
    return None


def nearest(reader: Reader, partition: int, before: datetime) -> Baseline | None:
    """The newest from which the round that stood at this time can be rebuilt, or else the origin."""
    spans = {topic: reader.extent(topic, partition) for topic in TRIMMED}

    def is_followed(mark: Mark) -> bool:
        """A baseline holds no clearing. The round after it makes one."""
        rounds = islice(reader.records("rounds", partition, mark.offsets["rounds"], spans["rounds"].end), 1)
        return any(RoundRecord.model_validate_json(each.value or b"").time <= before for each in rounds)

    with _if_readable(), suppress(InputLost):
        for mark, offset in _marks(reader, partition):
            if mark.time < before and mark.fits(spans) and is_followed(mark):
                records = list(reader.records(BASELINES, partition, offset - mark.records, offset))
                return Baseline(mark, records, _place(reader, partition, offset))
    return origin(reader, partition, TRIMMED)


def _marks(reader: Reader, partition: int) -> Iterator[tuple[Mark, int]]:
    """With their offsets, the newest first."""
    end = reader.span(BASELINES, partition)[1] if count_partitions(reader.cluster, BASELINES) else 0
    while end > 0:
        tail = reader.tail(BASELINES, partition, lambda records: any(r.key == MARK for r in records), end)
        if not (last := next((record for record in reversed(tail) if record.key == MARK), None)):
            return
        mark = _parse(last, _place(reader, partition, last.offset))
        yield mark, last.offset
        end = last.offset - mark.records


def _if_readable() -> AbstractContextManager[None]:
    """The first release's ACLs do not cover the baselines."""
    return suppress(TopicAuthorizationFailedError)


def _place(reader: Reader, partition: int, offset: int) -> str:
    return f"the baseline at offset {offset} of {reader.cluster.topic(BASELINES)}, partition {partition},"


def _parse(record: Record, place: str) -> Mark:
    try:
        return Mark.model_validate_json(record.value or b"")
    except ValidationError:
        raise BadCheckpoint(f"{place} is damaged: it has no readable mark") from None
