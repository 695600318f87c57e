"""Sends many records to one partition, at a tenth of what `send` costs for each.

`send` opens each batch, so the producer's own code sees to metadata, the transaction and the sequence
numbers. The rest of the batch is framed here. This uses private parts of kafka-python, which is pinned.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

from kafka import TopicPartition
from kafka.record.util import encode_varint

Entry = tuple[bytes | None, bytes | None]

_RUN_BYTES = 500_000
_OVERHEAD = 23
"""The most that the format adds to a record."""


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
    producer: Any, place: TopicPartition, entries: Iterable[Entry]
) -> Iterator[tuple[Any, int, int]]:
    """Gives a future, and how many records and bytes went with it. The last record has one of its own."""
    for run in _runs(entries):
        while run:
            key, value = run.popleft()
            yield producer.send(place.topic, value, key, partition=place.partition), 1, len(value or b"")
            if len(run) > 1 and (added := _top_up(producer._accumulator, place, run)):
                yield added


def _runs(entries: Iterable[Entry]) -> Iterator[deque[Entry]]:
    """Entries are made as they are asked for, which must not happen under the producer's lock."""
    run, size = deque[Entry](), 0
    for entry in entries:
        run.append(entry)
        size += len(entry[1] or b"") + _OVERHEAD
        if size >= _RUN_BYTES:
            yield run
            run, size = deque[Entry](), 0
    yield run


def _top_up(accumulator: Any, place: TopicPartition, run: deque[Entry]) -> tuple[Any, int, int] | None:
    """Moves as many as fit into the open batch, but never the last."""
    with accumulator._tp_lock(place):
        batches = accumulator._batches[place]
        if not batches or batches[-1].records.is_full():
            return None
        records = batches[-1].records
        builder, first, parts = records._builder, records.next_offset(), []
        offset, room = first, builder._batch_size - builder.size()
        while len(run) > 1:
            key, value = run[0]
            if key is None or value is None or (room := room - len(key) - len(value) - _OVERHEAD) < 0:
                break
            # No attributes, the time of the batch's first record, and at the end no headers.
            head = b"\0\0%b%b%b%b" % (_varint(offset), _varint(len(key)), key, _varint(len(value)))
            parts += _varint(len(head) + len(value) + 1), head, value, b"\0"
            offset += 1
            run.popleft()
        framed = b"".join(parts)
        builder._buffer += framed
        records._next_offset, builder._num_records, builder._last_offset = offset, offset, offset - 1
        future = _SharedFuture(batches[-1].produce_future)
        batches[-1]._record_futures += [future] * (offset - first)
        return future, offset - first, len(framed)


@lru_cache(1 << 14)
def _varint(number: int) -> bytes:
    encoded = bytearray()
    encode_varint(number, encoded.append)
    return bytes(encoded)
