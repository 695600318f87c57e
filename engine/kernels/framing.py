"""Keys and values in the format of Kafka's records, with no Python object for a value."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .arrays import Ints, kernel, part, starts
from .forms import Bytes, copy

OVERHEAD = 23
"""The most that the format adds to a record."""


class Packed(NamedTuple):
    """Records in a row. Record r has keys[r], and its value is head + text[first[r] : end[r]]."""

    keys: Sequence[bytes]
    head: bytes
    text: bytes
    first: Ints
    end: Ints

    def entry(self, record: int) -> tuple[bytes, bytes]:
        return self.keys[record], self.head + self.text[self.first[record] : self.end[record]]

    def entries(self) -> Iterator[tuple[bytes, bytes]]:
        return map(self.entry, range(len(self.keys)))


def packed(keys: Sequence[bytes], values: Sequence[bytes]) -> Packed:
    start = _starts(values)
    return Packed(keys, b"", b"".join(values), start[:-1], start[1:])


class Framer:
    def __init__(self, records: Packed) -> None:
        self._columns = b"".join(records.keys), _starts(records.keys), *records[1:]
        self._most = (
            len(self._columns[0]) + len(records.text) + len(records.keys) * (len(records.head) + OVERHEAD)
        )

    def framed(self, start: int, stop: int, offset: int, room: int) -> tuple[int, memoryview]:
        """The count and the bytes of as many of these records as fit, from this offset in a batch."""
        out = np.empty(max(min(room, self._most), 0), np.uint8)
        count, size = _frame(*self._columns, start, stop, offset, out)
        return count, out.data[:size]


def _starts(texts: Sequence[bytes]) -> Ints:
    return starts(np.fromiter(map(len, texts), np.int64, len(texts)))


@kernel
def _frame(
    keys: Bytes,
    key_start: Ints,
    head: Bytes,
    text: Bytes,
    first: Ints,
    end: Ints,
    start: int,
    stop: int,
    offset: int,
    out: Bytes,
) -> tuple[int, int]:
    size = 0
    for record in range(start, stop):
        key, value = key_start[record + 1] - key_start[record], len(head) + end[record] - first[record]
        if size + key + value + OVERHEAD > len(out):
            return record - start, size
        place = offset + record - start
        size = _varint(3 + _width(place) + _width(key) + key + _width(value) + value, out, size)
        out[size] = out[size + 1] = 0  # No attributes, and the time of the batch's first record.
        size = _varint(key, out, _varint(place, out, size + 2))
        size = _varint(value, out, copy(keys, key_start[record], key_start[record + 1], out, size))
        size = copy(text, first[record], end[record], out, copy(head, 0, len(head), out, size))
        out[size], size = 0, size + 1  # No headers.
    return stop - start, size


@part
def _varint(number: int, out: Bytes, size: int) -> int:
    """Doubled, as Kafka writes one that is not negative, and seven bits to a byte."""
    rest = 2 * number
    while rest >= 128:
        out[size], size, rest = rest & 127 | 128, size + 1, rest >> 7
    out[size] = rest
    return size + 1


@part
def _width(number: int) -> int:
    width = 1
    while 2 * number >> 7 * width:
        width += 1
    return width
