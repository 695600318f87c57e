"""Reads and writes event logs, in constant memory."""

import codecs
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from ...schemas.errors import InputError
from ...schemas.inputs.decode import Refused, decode_message
from ...schemas.inputs.events import Event, encode_event
from ...schemas.values import limits
from .limits import MAX_SKIPPED_BYTES
from .output import writing_bytes
from .text import OnRead, decode, read_blocks, wide_encoding


def log_events(path: Path, on_read: OnRead | None = None) -> Iterator[tuple[int, Event | Refused]]:
    """Each with the number of its line."""
    return ((number, event) for number, line in log_lines(path, on_read) for event in decode_message(line))


def log_lines(path: Path, on_read: OnRead | None = None) -> Iterator[tuple[int, bytes]]:
    """Each line that is not blank, in UTF-8, with its number. One that is too long is cut."""
    blocks = read_blocks(path, on_read)
    head = next(blocks, b"")
    if wide_encoding(head):
        blocks = (text.encode() for text in decode(chain([head], blocks), path, None))
    else:
        blocks = chain([head.removeprefix(codecs.BOM_UTF8)], blocks)
    line_end = b"\r" if b"\r" in head and b"\n" not in head else b"\n"

    rest, count, skipped = b"", 0, 0
    for block in chain(blocks, [line_end]):
        skipped += len(block)
        if not rest and block.isspace():
            count += block.count(line_end)
        else:
            *lines, rest = (rest + block).split(line_end)
            rest = rest[: limits.MAX_MESSAGE_BYTES + 1]
            for number, line in enumerate(lines, count + 1):
                if line and not line.isspace():
                    skipped = 0
                    yield number, line
            count += len(lines)
        if skipped > MAX_SKIPPED_BYTES:
            cause = f"over the limit of {MAX_SKIPPED_BYTES:,} bytes go by without a whole line"
            raise InputError.at(f"{path}, line {count + 1}", cause)


def write_log(
    events: Iterable[Event], path: Path | None, on_events: Callable[[int], object] = lambda _: None
) -> None:
    """To standard output, or to a file that appears whole or not at all; gzipped if its name says so."""
    remaining, count = iter(events), 0
    with writing_bytes(path) as stream:
        while lines := [encode_event(event) for event in islice(remaining, 5_000)]:
            count += len(lines)
            on_events(count)
            stream.write(b"\n".join(lines) + b"\n")
