"""Runs an event log through the worker's state machine, on the log's own clock."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta

from ...engine.round.clearing import Rules
from ...schemas.errors import Rejection
from ...schemas.inputs.decode import Refused
from ...schemas.values import limits
from ...schemas.values.fields import format_time
from .log_times import Lines, Logged, Stretch, Timed, Warn, merged_events
from .markets import Markets, Round

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LAST = datetime.max.replace(tzinfo=UTC)
_WEEK = timedelta(days=7)


class Replay:
    """Rounds fall on the multiples of the interval, and each includes the events up to and at its time.

    An event with no time, or with one that has passed, counts in the next round, as it would live.
    """

    def __init__(self, interval: float, rules: Rules, warn: Warn, market: str | None = None) -> None:
        self.markets = Markets()
        self.accepted = self.rejected = self.repeated = self.late = 0
        self._interval, self._rules = timedelta(seconds=interval), rules._replace(interval=interval)
        self._warn, self._only = warn, market
        self.reclaims = False
        """For a reader that goes by names from round to round, and not by ids or slots."""

    def rounds(self, lines: Lines, until: datetime | None = None) -> Iterator[Round]:
        """With `until`, it stops before the first round that is later."""
        return self.rounds_of(merged_events([lines], self._warn, self._round_of), until)

    def rounds_of(self, events: Iterable[Timed], until: datetime | None) -> Iterator[Round]:
        until, due = until or _LAST, None
        for number, event, time in events:
            if time:
                due = due or self._round_of(time)
                self.late += (due - time >= self._interval) and count_of(event)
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
        if (gap := time - due) > _WEEK and gap // self._interval > limits.MAX_EMPTY_ROUNDS:
            self._warn(
                number, f"no event from {format_time(due)} to {format_time(time)}: left out those rounds"
            )
            return self._round_of(time)
        return due + min(self._interval, _LAST - due)

    def _clear(self, time: datetime) -> Iterator[Round]:
        for name in sorted(self.markets.running):
            market = self.markets.due(name)
            if self.reclaims:
                market.reclaim()
            yield market.next_round(market.freeze(), time, self._rules)

    def _apply(self, number: int, event: Logged) -> None:
        try:
            if isinstance(event, Refused):
                raise event.rejection
            if isinstance(event, Stretch):
                self._apply_stretch(event)
            elif self._only in (None, event[1]["market"]):
                applied = self.markets.apply_fields(*event)
                self.accepted += applied
                self.repeated += not applied
        except Rejection as rejection:
            self.rejected += 1
            self._warn(number, f"rejected: {rejection}")

    def _apply_stretch(self, stretch: Stretch) -> None:
        run, numbers = stretch
        if self._only not in (None, run.market):
            return
        if self.markets.apply_run(run):
            self.accepted += len(run)
        else:
            for number, event in zip(numbers, run.singly(), strict=True):
                self._apply(number, event)


def count_of(event: Logged) -> int:
    return len(event.run) if isinstance(event, Stretch) else 1
