"""Writes events as a log."""

import gzip
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from itertools import islice
from pathlib import Path

from ...schemas.events import Event, encode_event
from ..files.text import reporting


def write_log(events: Iterable[Event], path: Path | None, on_events: Callable[[int], object] = int) -> None:
    """To standard output, or to a file that appears whole or not at all; gzipped if its name says so."""
    batches = _batches(iter(events), on_events)
    if path is None or str(path) == "-":
        sys.stdout.buffer.writelines(batches)
        sys.stdout.buffer.flush()
        return
    with reporting(path):
        # A device, a pipe or a link is written through, not replaced.
        in_place = path.is_symlink() or (path.exists() and not path.is_file())
        draft = path if in_place else path.with_name(f".{path.name}.{os.getpid()}.part")
        try:
            with draft.open("wb") as file:
                zipped = path.suffix.lower() == ".gz"
                with gzip.GzipFile("", "wb", 6, file, mtime=0) if zipped else nullcontext(file) as stream:
                    stream.writelines(batches)
            if not in_place:
                draft.replace(path)
        finally:
            if not in_place:
                draft.unlink(missing_ok=True)


def _batches(events: Iterator[Event], on_events: Callable[[int], object]) -> Iterator[bytes]:
    count = 0
    while lines := [encode_event(event) for event in islice(events, 5_000)]:
        count += len(lines)
        on_events(count)
        yield b"\n".join(lines) + b"\n"
