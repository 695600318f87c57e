"""The events of a log, with the times that can be believed."""

import heapq
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import islice

from ...schemas.inputs.decode import Refused, decode_message
from ...schemas.inputs.events import Event
from ...schemas.values.fields import format_time

Lines = Iterable[tuple[int, bytes]]
Timed = tuple[int, Event | Refused, datetime | None]
Warn = Callable[[int, str], None]

_LEAP = timedelta(hours=12)
_LOOKAHEAD = 9


def timed_events(lines: Lines, warn: Warn) -> Iterator[Timed]:
    """Drops a time that leaps ahead of the events after it, and would make them all late."""
    source = (
        (number, event, None if isinstance(event, Refused) else event.time)
        for number, line in lines
        for event in decode_message(line)
    )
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


def merged_events(logs: Sequence[Lines], warn: Warn) -> Iterator[Timed]:
    """By time, and then in the order of the logs. Each log keeps its own order, so an event with no time
    stays behind the one before it."""

    def clocked(lines: Lines) -> Iterator[tuple[datetime, Timed]]:
        clock = datetime.min.replace(tzinfo=UTC)
        for entry in timed_events(lines, warn):
            yield (clock := max(clock, entry[2] or clock)), entry

    if len(logs) == 1:
        return timed_events(logs[0], warn)
    return (entry for _, entry in heapq.merge(*map(clocked, logs), key=lambda pair: pair[0]))
