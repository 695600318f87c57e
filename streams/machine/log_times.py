"""The events of a log, with the times that can be believed."""

import heapq
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import islice
from typing import NamedTuple, TypeVar

from ...engine.state.deltas import SHORTEST_RUN, decode_many
from ...engine.state.run import Run, Single
from ...schemas.errors import InputError
from ...schemas.inputs.decode import Refused, decode_message
from ...schemas.inputs.events import Event
from ...schemas.values.fields import format_time

Lines = Iterable[tuple[int, bytes]]
Warn = Callable[[int, str], None]
RoundOf = Callable[[datetime], datetime]
_Event = TypeVar("_Event")


class Stretch(NamedTuple):
    """Events that count in the same round, and the line of each."""

    run: Run
    numbers: Sequence[int]


Logged = Single | Stretch | Refused
Timed = tuple[int, Logged, datetime | None]

_BATCH_BYTES = 500_000
_LEAP = timedelta(hours=12)
_LOOKAHEAD = 9


def timed_events(lines: Lines, warn: Warn) -> Iterator[tuple[int, Event | Refused, datetime | None]]:
    source = (
        (number, event, None if isinstance(event, Refused) else event.time)
        for number, line in lines
        for event in decode_message(line)
    )
    return _believed(source, warn)


def _believed(
    source: Iterator[tuple[int, _Event, datetime | None]], warn: Warn
) -> Iterator[tuple[int, _Event, datetime | None]]:
    """Drops a time that leaps ahead of the events after it, and would make them all late."""
    ahead, clock = deque(), None
    while entry := ahead.popleft() if ahead else next(source, None):
        number, event, time = entry
        if time and (clock is None or time - clock > _LEAP):
            ahead.extend(islice(source, max(_LOOKAHEAD - len(ahead), 0)))
            later = [other for _, _, other in ahead if other]
            if 2 * sum(time - other > _LEAP for other in later) > len(later):
                warn(number, f"{format_time(time)} is far ahead of the events after it: the time is ignored")
                time = None
        if time:
            clock = max(clock or time, time)
        yield number, event, time


def merged_events(logs: Sequence[Lines], warn: Warn, round_of: RoundOf) -> Iterator[Timed]:
    """By time, and then in the order of the logs. Each log keeps its own order, so an event with no time
    stays behind the one before it."""

    def clocked(lines: Lines) -> Iterator[tuple[datetime, Timed]]:
        clock = datetime.min.replace(tzinfo=UTC)
        for entry in _believed(_decoded(lines, None), warn):
            yield (clock := max(clock, entry[2] or clock)), entry

    if len(logs) == 1:
        return _believed(_decoded(logs[0], round_of), warn)
    return (entry for _, entry in heapq.merge(*map(clocked, logs), key=lambda pair: pair[0]))


def _decoded(lines: Lines, round_of: RoundOf | None) -> Iterator[Timed]:
    """With `round_of`, events come in stretches where they can."""
    for numbers, messages in _batches(lines):
        for places, event in decode_many(messages):
            if isinstance(event, Run):
                own = list(map(numbers.__getitem__, places))
                yield from _stretches(event, own, round_of) if round_of else _singly(event, own)
            else:
                yield numbers[places[0]], event, None if isinstance(event, Refused) else event[1]["time"]


def _stretches(run: Run, numbers: Sequence[int], round_of: RoundOf) -> Iterator[Timed]:
    times = run.column("time")
    if (untimed := times.count(None)) == len(times):
        yield from _singly(run.part(0, _LOOKAHEAD), numbers)
        yield numbers[_LOOKAHEAD], Stretch(run.part(_LOOKAHEAD), numbers[_LOOKAHEAD:]), None
    elif untimed or times[-1] - times[0] > _LEAP or times != sorted(times):
        yield from _singly(run, numbers)
    else:
        # None after the first can leap, and no look ahead from it or before it gets past these.
        yield from _singly(run.part(0, start := _LOOKAHEAD + 1), numbers)
        while start < len(times):
            stop = bisect_right(times, round_of(times[start]), start)
            if stop - start < SHORTEST_RUN:
                stop = start + SHORTEST_RUN
                yield from _singly(run.part(start, stop), numbers[start:stop])
            else:
                yield numbers[start], Stretch(run.part(start, stop), numbers[start:stop]), times[stop - 1]
            start = stop


def _singly(run: Run, numbers: Sequence[int]) -> Iterator[Timed]:
    return ((number, event, event[1]["time"]) for number, event in zip(numbers, run.singly(), strict=False))


def _batches(lines: Lines) -> Iterator[tuple[list[int], list[bytes]]]:
    """If the log is damaged, the lines before the damage come first."""
    numbers, messages, size = [], [], 0
    try:
        for number, message in lines:
            numbers.append(number)
            messages.append(message)
            if (size := size + len(message)) > _BATCH_BYTES:
                yield numbers, messages
                numbers, messages, size = [], [], 0
    except InputError:
        yield numbers, messages
        raise
    yield numbers, messages
