"""Sends many records to one partition, at a small part of what `send` costs for each.

`send` opens each batch, so the producer's own code sees to metadata, the transaction and the sequence
numbers. The rest of the batch is framed here. This uses private parts of kafka-python, which is pinned.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from kafka.structs import TopicPartition

from ...engine.kernels.framing import OVERHEAD, Framer, Packed, packed

Entry = tuple[bytes | None, bytes | None]

_RUN_BYTES = 500_000


class _SharedFuture:
    """Of the records that were framed here. It follows them if the broker has their batch split."""

    def __init__(self, batch: Any) -> None:
        self._batches = [batch]

    def rebind(self, batch: Any, _index: int) -> None:
        if batch is not self._batches[-1]:
            self._batches.append(batch)

    @property
    def exception(self) -> Exception | None:
        # A batch's future always succeeds. Its third value gives each record's error, if there is one.
        return next((each.value[2](0) for each in self._batches if each.is_done and each.value[2]), None)

    def failed(self) -> bool:
        return self.exception is not None


def send_all(
    producer: Any, place: TopicPartition, entries: Iterable[Entry | Packed]
) -> Iterator[tuple[Any, int, int]]:
    """Gives a future, and how many records and bytes went with it. The last record has one of its own."""

    def send(key: bytes | None, value: bytes | None) -> tuple[Any, int, int]:
        return producer.send(place.topic, value, key, partition=place.partition), 1, len(value or b"")

    for run in _runs(entries):
        if not isinstance(run, Packed):
            yield send(*run)
            continue
        sent, last, framer = 0, len(run.keys) - 1, Framer(run)
        while sent <= last:
            yield send(*run.entry(sent))
            sent += 1
            if sent < last and (added := _top_up(producer._accumulator, place, framer, sent, last)):
                sent += added[1]
                yield added


def _runs(entries: Iterable[Entry | Packed]) -> Iterator[Entry | Packed]:
    """Entries are made as they are asked for, which must not happen under the producer's lock."""
    keys, values, size = list[bytes](), list[bytes](), 0

    def gathered() -> Iterable[Entry | Packed]:
        return [packed(keys, values)] if len(keys) > 2 else zip(keys, values, strict=True)

    for entry in entries:
        if isinstance(entry, Packed) or entry[0] is None or entry[1] is None:
            yield from (*gathered(), entry)
        else:
            keys.append(entry[0])
            values.append(entry[1])
            if (size := size + len(entry[1]) + OVERHEAD) < _RUN_BYTES:
                continue
            yield from gathered()
        keys, values, size = [], [], 0
    yield from gathered()


def _top_up(
    accumulator: Any, place: TopicPartition, framer: Framer, start: int, stop: int
) -> tuple[Any, int, int] | None:
    """Puts as many of these records as fit into the open batch."""
    with accumulator._tp_lock(place):
        batches = accumulator._batches[place]
        if not batches or batches[-1].records.is_full():
            return None
        records, future = batches[-1].records, _SharedFuture(batches[-1].produce_future)
        builder, first = records._builder, records.next_offset()
        count, framed = framer.framed(start, stop, first, builder._batch_size - builder.size())
        builder._buffer += framed
        records._next_offset = builder._num_records = first + count
        builder._last_offset = first + count - 1
        batches[-1]._record_futures += [future] * count
        return future, count, len(framed)
