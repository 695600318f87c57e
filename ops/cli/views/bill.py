"""Where a bill's rounds come from, and how it is shown."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from itertools import groupby
from pathlib import Path

from ....engine.plan.savings import LONGEST_GAP
from ....schemas.outputs.rounds import RoundRecord
from ....schemas.values.defaults import INTERVAL
from ....schemas.values.fields import format_time
from ....streams.machine.log_times import Timed
from ....streams.machine.markets import Round
from ....streams.machine.replay import EPOCH, count_of
from ...bill.meter import Meter
from ...files.wording import counted
from .log_replay import LogReplay
from .terminal import Cell, compile_kernels, progress, say, show, table

_SECOND, _STEP = timedelta(seconds=1), timedelta(seconds=INTERVAL)
_LAST = datetime(9999, 12, 31, tzinfo=EPOCH.tzinfo)


class _EventByEvent(LogReplay):
    """A market is cleared in the second of each event, and each minute while time alone can change it."""

    def __init__(self, path: Path, margin: float, market: str | None, strict: bool, start: datetime) -> None:
        """`start` is the time of a log that gives none."""
        super().__init__(path, INTERVAL, margin, market, strict)
        self._start, self._cleared_at = start, dict[str, int]()
        self.now: datetime | None = None

    def _round_of(self, time: datetime) -> datetime:
        return min(time, _LAST) + (EPOCH - time) % _SECOND

    def rounds_of(self, events: Iterable[Timed], until: datetime | None) -> Iterator[Round]:
        for number, event, time in events:
            if time:
                time = self._round_of(time)
                if until and time > until:
                    self.now = self.now or until
                    break
                if self.now and time > self.now:
                    yield from self._stretch(self.now, time)
                self.late += (time < (self.now or time)) and count_of(event)
                self.now = max(time, self.now or time)
            self._apply(number, event)
        yield from self._stretch(self.now or self._start, min(until or EPOCH, _LAST))

    def _stretch(self, now: datetime, end: datetime) -> Iterator[Round]:
        while True:
            is_minute = not (now - EPOCH) % _STEP
            for name, market in self.markets.running.items():
                if self._cleared_at.get(name) != market.state.changes or (is_minute and market.is_moving):
                    self._cleared_at[name] = market.state.changes
                    yield market.next_round(market.freeze(), now, self._rules)
            now += _STEP - (now - EPOCH) % _STEP
            if now >= end or not any(market.is_moving for market in self.markets.running.values()):
                return


class Bill:
    def __init__(self, market: str | None, start: datetime | None, end: datetime | None) -> None:
        self._market, self._start, self._end = market, start, end
        self._meters: dict[str, Meter] = {}

    @property
    def meters(self) -> list[Meter]:
        return [meter for _, meter in sorted(self._meters.items()) if meter.span]

    def read_log(self, path: Path, margin: float, strict: bool) -> None:
        """The last grants stand to the end of the period."""
        replay = _EventByEvent(path, margin, self._market, strict, self._start or self._end or EPOCH)
        for round in replay.run(self._end):
            self._meter(round).add(round)
        for meter in self._meters.values():
            meter.run_to(self._end or replay.now or EPOCH)

    def read_service(self, bootstrap: str, prefix: str) -> None:
        """The rounds that were published, each rebuilt and checked as `audit` does."""
        from ....streams.clients.audit import audit
        from ....streams.kafka.cluster import Cluster

        intervals, times = dict[str, timedelta](), dict[str, datetime]()
        compile_kernels()
        with progress("Rebuilding rounds", None) as advance:

            def note(record: RoundRecord) -> None:
                intervals[record.market] = timedelta(seconds=record.interval or 0)
                advance(1)

            def add(round: Round) -> None:
                # Balances are spared an outage. Only the rounds of a market that saves give their interval.
                interval, gap = intervals[round.market], round.time - times.get(round.market, round.time)
                was_out = interval and gap > LONGEST_GAP * interval
                times[round.market] = round.time
                self._meter(round).add(round, interval if was_out else None)

            audit(Cluster(bootstrap, prefix), self._market, note, add)

    def notes(self) -> None:
        for meter in self.meters:
            assert meter.span
            if meter.span != (self._start or meter.span[0], self._end or meter.span[1]):
                say(f"note: market {meter.market} has rounds only {_period(*meter.span)}")
            if meter.failed:
                failures = counted(meter.failed, "round")
                say(f"note: market {meter.market}: {failures} failed, and the grants before stood")

    def show(self) -> None:
        header = "node", "resource", "granted chip-hours", "used chip-hours", "credits"
        for meter in self.meters:
            assert meter.span
            show(f"market {meter.market}, {_period(*meter.span)}", table(header, _rows(meter)), "")

    def _meter(self, round: Round) -> Meter:
        if round.market not in self._meters:
            self._meters[round.market] = Meter(round.market, self._start, self._end)
        return self._meters[round.market]


def _period(start: datetime, end: datetime) -> str:
    return f"from {format_time(start)} to {format_time(end)}"


def _rows(meter: Meter) -> Iterator[list[Cell]]:
    for (node, is_total), group in groupby(meter.lines(), key=lambda line: (line.node, line.total)):
        name, lines = "  " * min(meter.depth(node), 12) + node + " (total)" * is_total, list(group)
        rows: list[list[Cell]] = [[name, line.resource, *line[4:]] for line in lines]
        if len(lines) > 1:
            rows.append([name, "(all)", *map(sum, zip(*(line[4:] for line in lines), strict=True))])
        yield from rows
