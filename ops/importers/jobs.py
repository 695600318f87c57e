"""A table of jobs. A job demands its GPUs from its submission to its end, waiting or running."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import NamedTuple

from ...schemas.errors import shorten
from ...schemas.values.fields import format_time
from ..files.cells import Cell, is_blank
from ..files.durations import Durations, DurationUnit, unit_in
from ..files.times import EPOCH
from ..files.wording import counted, listed
from .clock import Clock, is_unset
from .columns import JOB_IDS, Columns
from .demand_table import Change
from .gpu_counts import GpuCounts
from .report import LeftOut, NoDemand, Report
from .roster import Roster
from .settings import Settings
from .states import Phase, phase_in

Gpus = tuple[tuple[str, float], ...]
"""How many of each resource."""

REPEAT = NoDemand("a job that another row gives too")
HELD = NoDemand("a job that was held, or waited for something other than GPUs")
NO_LENGTH = NoDemand("a job that ended as it was submitted")
_BEFORE_THE_HISTORY = datetime.min.replace(tzinfo=UTC)
_MILLION = 1_000_000


class Job(NamedTuple):
    row: int
    team: str
    gpus: Gpus
    begin: datetime
    """From when it is demand."""
    end: datetime | None
    start: datetime | None
    """When it began to run, if the table tells."""
    has_run: bool
    """False if the table shows that it only waited."""


def never_ended(state: str) -> LeftOut:
    return LeftOut("a finished job with no end time", f"its state is {shorten(state)}")


class JobReader:
    def __init__(self, report: Report, columns: Columns, roster: Roster, settings: Settings) -> None:
        self.report, self.columns, self.roster, self.settings = report, columns, roster, settings
        table = report.table
        times = [columns[role] for role in ("submit", "eligible", "start", "end") if role in columns]
        self.clock = Clock(settings, table, *times)
        self.counts = GpuCounts(report, columns, settings)
        length = columns.get("duration", 0)
        unit = settings.duration_unit or self.duration_unit(table.headings[length])
        self._durations = Durations(unit, table.numbers(length, settings.decimal))
        self._jobs: dict[object, Job] = {}
        self._likely_id = None if "id" in columns else table.first(*JOB_IDS)
        self._likely_repeats: Counter[tuple[object, datetime, int]] = Counter()
        """By id, submit time and dump."""
        self._strange_states: set[str] = set()

    def read(self) -> list[Job]:
        self.report.read_rows(self.use)
        jobs = []
        for job in self._from_the_start(self.merged()):
            if job.end and job.end <= job.begin:
                self.report.leave_out(job.row, NO_LENGTH)
            else:
                jobs.append(job)
        notes = self.report.notes
        notes += [*self.clock.notes(), *self.notes()]
        if self._durations.assumed_seconds:
            notes.append("durations with no unit are read as seconds; --duration-unit gives another")
        if endless := sum(job.end is None for job in jobs):
            notes.append(f"{counted(endless, 'job')} with no end: the demand lasts to the end of the log")
        return jobs

    def merged(self) -> list[Job]:
        return list(self._jobs.values())

    def notes(self) -> Iterator[str]:
        yield from self.counts.notes()
        if self._strange_states:
            yield f"with no end, a job in an unknown state goes on: {listed(sorted(self._strange_states))}"
        repeats = self._likely_repeats.total() - len(self._likely_repeats)
        if repeats and self._likely_id is not None:
            heading = self.report.table.headings[self._likely_id]
            rows = f"{counted(repeats, 'row')} with the {heading} and submit time of another"
            yield f"{rows} count as jobs of their own; if they are repeats, pass --id {heading}"

    def duration_unit(self, heading: str) -> DurationUnit | None:
        return unit_in(heading)

    def text(self, cells: list[Cell], role: str) -> str:
        cell = cells[self.columns[role]] if role in self.columns else ""
        return str(cell).strip().removesuffix(".0" if isinstance(cell, float) else "")

    def use(self, number: int, cells: list[Cell]) -> None:
        read = partial(self.report.read, cells)
        if (count := self.counts.read(cells)) == 0:
            raise NoDemand("a job without GPUs")
        typed = "gpu-type" in self.columns
        resource = read(self.columns["gpu-type"], self.roster.resource) if typed else self.roster.resource("")
        team = read(self.columns["team"], self.roster.team)
        begin, state = self._submission(cells), self.text(cells, "state")
        phase = phase_in(state)
        start, end, has_run = self.times(cells, begin, phase)
        if end is None and phase in (Phase.OVER, Phase.HELD):
            raise HELD if phase is Phase.HELD else never_ended(state)
        if end is None and phase is None and state:
            self._strange_states.add(state)
        job = Job(number, team, ((resource, count),), begin, end, start, has_run)
        key = self._identity(cells, begin) or number
        # Dumps that overlap give a job twice, the earlier perhaps before it had ended.
        if earlier := self._jobs.get(key):
            if earlier.end and (end is None or end < earlier.end):
                raise REPEAT
            self.report.leave_out(earlier.row, REPEAT)
        self._jobs[key] = job

    def _identity(self, cells: list[Cell], begin: datetime) -> object:
        """Unless an option names the id, rows of one dump that share it may be a job's workers."""
        if named := self.text(cells, "id"):
            return named, begin
        if self._likely_id is None or is_blank(likely := cells[self._likely_id]):
            return None
        self._likely_repeats[likely, begin, self.report.headers] += 1
        return likely, begin, self._likely_repeats[likely, begin, self.report.headers]

    def _submission(self, cells: list[Cell]) -> datetime:
        column = self.columns["submit"]
        if "start" in self.columns and is_unset(cells[column]) and not is_unset(cells[self.columns["start"]]):
            column = self.columns["start"]
        if not self.clock.is_before_history(cells[column]):
            return self.report.read(cells, column, self.clock.read)
        if self.settings.ran_before:
            return _BEFORE_THE_HISTORY
        try:
            return self.report.read(cells, column, self.clock.read)
        except LeftOut as fault:
            advice = "if such a job ran before the history began, pass --ran-before"
            raise LeftOut(fault.reason, f"{fault.detail.partition(';')[0]}; {advice}") from None

    def times(
        self, cells: list[Cell], begin: datetime, phase: Phase | None
    ) -> tuple[datetime | None, datetime | None, bool]:
        """A job's start, its end, and whether it has run."""
        columns, later = self.columns, partial(self.clock.read_end, begin=begin)
        end = self.report.read(cells, columns["end"], later) if "end" in columns else None
        # Until a job is over, its duration is only the time so far.
        goes_on = phase in (Phase.WAITING, Phase.HELD) or (phase is Phase.RUNNING and "end" in columns)
        has_length = "duration" in columns and not is_unset(cells[columns["duration"]])
        start, never_started = None, False
        if end is None and has_length and not goes_on and begin is _BEFORE_THE_HISTORY:
            length = self.report.read(cells, columns["duration"], self._durations.read)
            began = cells[columns.get("start", columns["submit"])]
            began = cells[columns["submit"]] if is_unset(began) else began
            if not self.clock.is_before_history(began):
                start = self.report.read(cells, columns["start"], later)
            end = (start or begin) + max(length - self.clock.time_before(began), timedelta())
        elif end is None and has_length and not goes_on:
            length = self.report.read(cells, columns["duration"], self._durations.read)
            start = self.report.read(cells, columns["start"], later) if "start" in columns else None
            start = start or begin
            end, never_started = start + length, not length
        else:
            with suppress(ValueError):  # The demand is known without these.
                start = later(cells[columns["start"]]) if "start" in columns else None
                if start is None and end and has_length:
                    start = end - min(self._durations.read(cells[columns["duration"]]), end - begin)
                never_started = start is None and "start" in columns and begin is not _BEFORE_THE_HISTORY
        if end and end < begin:
            cause = f"{format_time(end)} is before {format_time(begin)}"
            raise LeftOut("an end before the submission", cause)
        waits = end is None and phase in (Phase.WAITING, Phase.HELD)
        if waits or never_started:
            return None, end, phase is Phase.RUNNING
        return start, end, True

    def _from_the_start(self, jobs: list[Job]) -> list[Job]:
        if not (early := sum(job.begin is _BEFORE_THE_HISTORY for job in jobs)):
            return jobs
        times = (time for job in jobs for time in (job.begin, job.end) if time and time >= EPOCH)
        if not (first := self.clock.zero or min(times, default=None)):
            for job in jobs:
                self.report.leave_out(job.row, LeftOut("no time at all", "nor has any other row one"))
            return []
        self.report.notes.append(f"{counted(early, 'job')} ran before the history, from {format_time(first)}")

        def moved(job: Job) -> Job:
            """An end that is known only by a duration has been counted from before the history."""
            end = first + (job.end - job.begin) if job.end and job.end < EPOCH else job.end
            return job._replace(begin=first, start=max(job.start or first, first), end=end)

        return [moved(job) if job.begin < first else job for job in jobs]


def changes_of(jobs: Iterable[Job]) -> Iterator[Change]:
    """In time order."""
    # In millionths, so that a team's demand comes back to exactly 0.
    steps: Counter[tuple[datetime, str, str]] = Counter()
    for job in jobs:
        for resource, count in job.gpus:
            steps[job.begin, job.team, resource] += round(count * _MILLION)
            if job.end:
                steps[job.end, job.team, resource] -= round(count * _MILLION)
    levels: Counter[tuple[str, str]] = Counter()
    for (time, team, resource), step in sorted(steps.items()):
        if step:
            levels[team, resource] += step
            yield Change(time, team, resource, levels[team, resource] / _MILLION)
