"""Baselines: old checkpoints, kept so that the input before them can be deleted.

Each is a checkpoint with no patches, followed by a mark that says where every topic stood.
"""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from kafka.errors import TopicAuthorizationFailedError
from pydantic import BaseModel, ValidationError

from ...schemas.inputs.events import INPUT_TOPICS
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

    def checkpoint(self) -> Checkpoint:
        entries = ((record.key or b"", record.value) for record in self.records)
        if checkpoint := restore(entries, self.place):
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
    topic, (first, end) = reader.cluster.topic(BASELINES), reader.span(BASELINES, partition)
    records: list[Record] = []
    for record in reader.records(BASELINES, partition, first, end):
        if record.key != MARK:
            records.append(record)
            continue
        place = f"the baseline at offset {record.offset} of {topic}, partition {partition},"
        mark = _parse(record, place)
        # Kafka's retention may have cut the oldest in two.
        if len(records) == mark.records:
            yield Baseline(mark, records, place)
        records = []


def latest_mark(reader: Reader, partition: int) -> Mark | None:
    tail = reader.tail(BASELINES, partition, lambda records: any(each.key == MARK for each in records))
    marks = [record for record in tail if record.key == MARK]
    return _parse(marks[-1], f"the last baseline in {reader.cluster.topic(BASELINES)}") if marks else None


def origin(reader: Reader, partition: int, topics: tuple[str, ...]) -> Baseline | None:
    """Where to start, if these topics have lost their beginning: the oldest baseline that they go on from."""
    if not any(reader.span(topic, partition)[0] for topic in topics):
        return None
    try:
        if not count_partitions(reader.cluster, BASELINES):
            return None
        spans = {topic: reader.extent(topic, partition) for topic in topics}
        return next((each for each in read_baselines(reader, partition) if each.mark.fits(spans)), None)
    except TopicAuthorizationFailedError:
        return None
    except InputLost:  # A worker trimmed them while they were read.
        return origin(reader, partition, topics)


def _parse(record: Record, place: str) -> Mark:
    try:
        return Mark.model_validate_json(record.value or b"")
    except ValidationError:
        raise BadCheckpoint(f"{place} is damaged: it has no readable mark") from None
