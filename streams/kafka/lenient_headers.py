"""Lets kafka-python read a record whose header's name is not UTF-8.

A broker accepts one, and we use no headers, yet the clients would stop at it for good. This changes a
private method of kafka-python, which is pinned for it.
"""

from typing import Any

from kafka.record.default_records import DefaultRecordBatch

_strict = DefaultRecordBatch._read_msg  # pyright: ignore[reportAttributeAccessIssue]


class _Lenient(bytearray):
    def __getitem__(self, place: Any) -> Any:
        found = super().__getitem__(place)
        return _Lenient(found) if isinstance(place, slice) else found

    def decode(self, encoding: str = "utf-8", errors: str = "strict") -> str:
        return super().decode(encoding, "replace")


def _read(batch: Any) -> Any:
    try:
        return _strict(batch)
    except UnicodeDecodeError:
        batch._buffer = _Lenient(batch._buffer)
        return _strict(batch)


def allow_any_header() -> None:
    DefaultRecordBatch._read_msg = _read  # pyright: ignore[reportAttributeAccessIssue]
