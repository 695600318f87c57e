"""Runs an event log through the worker's state machine, on the log's own clock."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import islice

from ..engine.clearing import Rules
from ..schemas import limits
from ..schemas.decode import Refused, decode_message
from ..schemas.errors import Rejection
from ..schemas.events import Event
from ..schemas.fields import format_time
from .markets import Markets, Round

Lines = Iterable[tuple[int, bytes]]
Warn = Callable[[int, str], None]

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LAST = datetime.max.replace(tzinfo=UTC)
_LEAP = timedelta(hours=12)
_LOOKAHEAD = 9


class Replay:
    """Rounds fall on the multiples of the interval, and each includes the events up to and at its time.

    An event with no time, or with one that has passed, counts in the next round, as it would live.
    """

    def __init__(self, interval: float, rules: Rules, warn: Warn, market: str | None = None) -> None:
        self.markets = Markets()
        self.accepted = self.rejected = self.repeated = self.late = 0
        self._interval, self._rules, self._warn, self._only = timedelta(seconds=interval), rules, warn, market

    def rounds(self, lines: Lines, until: datetime | None = None) -> Iterator[Round]:
        """With `until`, it stops before the first round that is later."""
        until, due = until or _LAST, None
        for number, event, time in timed_events(lines, self._warn):
            if time:
                due = due or self._round_of(time)
                self.late += due - time >= self._interval
                while due < time and due <= until and due < _LAST:
                    yield from self._clear(due)
                    due = self._next_due(due, time, number)
                if due > until:
                    return
            self._apply(number, event)
        yield from self._clear(due or EPOCH)

    def _round_of(self, time: datetime) -> datetime:
        return time + min((EPOCH - time) % self._interval, _LAST - time)

    def _next_due(self, due: datetime, time: datetime, number: int) -> datetime:
        empty = (time - due) // self._interval
        if empty > limits.MAX_EMPTY_ROUNDS and time - due > timedelta(days=7):
            self._warn(
                number, f"no event from {format_time(due)} to {format_time(time)}: left out those rounds"
            )
            return self._round_of(time)
        return due + min(self._interval, _LAST - due)

    def _clear(self, time: datetime) -> Iterator[Round]:
        for name in sorted(self.markets.running):
            market = self.markets.running[name]
            yield market.next_round(market.freeze(), time, self._rules)

    def _apply(self, number: int, event: Event | Refused) -> None:
        try:
            if isinstance(event, Refused):
                raise event.rejection
            if self._only in (None, event.market):
                applied = self.markets.apply(event)
                self.accepted += applied
                self.repeated += not applied
        except Rejection as rejection:
            self.rejected += 1
            self._warn(number, f"rejected: {rejection}")


def timed_events(lines: Lines, warn: Warn) -> Iterator[tuple[int, Event | Refused, datetime | None]]:
    """A time that leaps ahead of the events after it is a mistake, and would make them all late. It is dropped."""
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
