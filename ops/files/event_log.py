"""Reads and writes event logs, in constant memory."""

import codecs
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from ...schemas.errors import InputError
from ...schemas.inputs.decode import Refused, decode_message
from ...schemas.inputs.events import Event, encode_event
from ...schemas.values import limits
from .limits import MAX_SKIPPED_BYTES
from .log_arrays import document_events, is_document
from .log_spelling import Accents, may_have_accents, may_need_mending, mend_times
from .output import writing_bytes
from .text import OnRead, decode, read_blocks, wide_encoding

Lines = Iterable[tuple[int, bytes]]


def log_events(path: Path, on_read: OnRead | None = None) -> Iterator[tuple[int, Event | Refused]]:
    """Each with the number of its line."""
    return ((number, event) for number, line in log_lines(path, on_read) for event in decode_message(line))


def log_lines(
    path: Path, on_read: OnRead | None = None, accents: Accents | None = None
) -> Iterator[tuple[int, bytes]]:
    """Each message as a topic would take it, with the number of its line."""
    accents = accents or accents_of([path])

    def mended(lines: Lines) -> Lines:
        for number, written in lines:
            message = mend_times(written)
            if may_have_accents(message):
                yield from ((number, each) for each in accents.mend(message))
            else:
                yield number, message

    return chain.from_iterable(
        mended(lines) if text is None or may_need_mending(text) else lines
        for lines, text in _blocks(path, on_read)
    )


def accents_of(paths: Sequence[Path]) -> Accents:
    """For logs that are read together. Of a pipe, only what has gone by is known."""
    blocks = (block for path in paths if path.is_file() for block in _blocks(path))
    return Accents(
        lambda: (
            mend_times(line)
            for lines, text in blocks
            if text is None or may_have_accents(text)
            for _, line in lines
        )
    )


def _blocks(path: Path, on_read: OnRead | None = None) -> Iterator[tuple[Lines, bytes | None]]:
    """Each line that is not blank or each event of a document, in UTF-8. One that is too long is cut.

    Lines come many at a time, with a text that holds them all.
    """
    blocks = read_blocks(path, on_read)
    head = next(blocks, b"")
    if wide_encoding(head):
        blocks = (text.encode() for text in decode(chain([head], blocks), path, None))
        head = next(blocks, b"")
    head = head.removeprefix(codecs.BOM_UTF8)
    line_end = b"\r" if b"\r" in head and b"\n" not in head else b"\n"
    if is_document(head):
        yield document_events(chain([head], blocks), line_end), None
    else:
        yield from _lines(chain([head], blocks), line_end, path)


def _lines(blocks: Iterable[bytes], line_end: bytes, path: Path) -> Iterator[tuple[Lines, bytes]]:
    rest, count, skipped = b"", 0, 0
    for block in chain(blocks, [line_end]):
        skipped += len(block)
        if not rest and block.isspace():
            count += block.count(line_end)
        else:
            *lines, rest = (text := rest + block).split(line_end)
            rest = rest[: limits.MAX_MESSAGE_BYTES + 1]
            numbered = enumerate(lines, count + 1)
            if not all(lines) or any(map(bytes.isspace, lines)):
                numbered = [(number, line) for number, line in numbered if line.strip()]
            if lines and numbered:
                skipped = 0
                yield numbered, text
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
