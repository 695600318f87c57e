"""Sends many records to one partition, at a tenth of what `send` costs for each.

`send` opens each batch, so the producer's own code sees to metadata, the transaction and the sequence
numbers. The rest of the batch is framed here. This uses private parts of kafka-python, which is pinned.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from kafka.record.util import encode_varint
from kafka.structs import TopicPartition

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


class _Varints(dict[int, bytes]):
    def __missing__(self, number: int) -> bytes:
        encoded = bytearray()
        encode_varint(number, encoded.append)
        return self.setdefault(number, bytes(encoded)) if number < 1 << 14 else bytes(encoded)


_VARINTS = _Varints()


def send_all(
    producer: Any, place: TopicPartition, entries: Iterable[Entry]
) -> Iterator[tuple[Any, int, int]]:
    """Gives a future, and how many records and bytes went with it. The last record has one of its own."""
    for run in _runs(entries):
        sent = 0
        while sent < len(run):
            key, value = run[sent]
            yield producer.send(place.topic, value, key, partition=place.partition), 1, len(value or b"")
            sent += 1
            if sent < len(run) - 1 and (added := _top_up(producer._accumulator, place, run[sent:-1])):
                sent += added[1]
                yield added


def _runs(entries: Iterable[Entry]) -> Iterator[list[Entry]]:
    """Entries are made as they are asked for, which must not happen under the producer's lock."""
    run, size = list[Entry](), 0
    for entry in entries:
        run.append(entry)
        if (size := size + len(entry[1] or b"") + _OVERHEAD) >= _RUN_BYTES:
            yield run
            run, size = [], 0
    yield run


def _top_up(accumulator: Any, place: TopicPartition, entries: list[Entry]) -> tuple[Any, int, int] | None:
    """Puts as many as fit into the open batch."""
    with accumulator._tp_lock(place):
        batches = accumulator._batches[place]
        if not batches or batches[-1].records.is_full():
            return None
        records, varint = batches[-1].records, _VARINTS
        builder, first, parts = records._builder, records.next_offset(), []
        offset, room = first, builder._batch_size - builder.size()
        for key, value in entries:
            if key is None or value is None or (room := room - len(key) - len(value) - _OVERHEAD) < 0:
                break
            # No attributes, the time of the batch's first record, and at the end no headers.
            head = b"\0\0%b%b%b%b" % (varint[offset], varint[len(key)], key, varint[len(value)])
            parts += varint[len(head) + len(value) + 1], head, value, b"\0"
            offset += 1
        framed, future = b"".join(parts), _SharedFuture(batches[-1].produce_future)
        builder._buffer += framed
        records._next_offset, builder._num_records, builder._last_offset = offset, offset, offset - 1
        batches[-1]._record_futures += [future] * (offset - first)
        return future, offset - first, len(framed)
