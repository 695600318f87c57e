"""Writes events as a log."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path

from ...schemas.events import Event, encode_event
from ..files.output import writing_bytes


def write_log(events: Iterable[Event], path: Path | None, on_events: Callable[[int], object] = int) -> None:
    """To standard output, or to a file that appears whole or not at all; gzipped if its name says so."""
    with writing_bytes(path) as stream:
        stream.writelines(_batches(iter(events), on_events))


def _batches(events: Iterator[Event], on_events: Callable[[int], object]) -> Iterator[bytes]:
    count = 0
    while lines := [encode_event(event) for event in islice(events, 5_000)]:
        count += len(lines)
        on_events(count)
        yield b"\n".join(lines) + b"\n"
