"""A table of jobs. A job demands its GPUs from its submission to its end, waiting or running."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import partial
from typing import NamedTuple

from ...schemas.errors import shorten
from ...schemas.values.fields import format_time
from ..files.cells import Cell, is_blank, read_number
from ..files.limits import MAX_JOB_GPUS
from ..files.wording import counted
from .clock import Clock, is_unset
from .columns import Columns
from .demand_table import Change
from .durations import Durations, unit_in
from .report import LeftOut, NoDemand, Report
from .roster import Roster
from .settings import DurationUnit, Settings

Gpus = tuple[tuple[str, float], ...]
"""How many of each resource."""

_MILLION = 1_000_000


class Job(NamedTuple):
    row: int
    team: str
    gpus: Gpus
    begin: datetime
    end: datetime | None


class JobReader:
    def __init__(self, report: Report, columns: Columns, roster: Roster, settings: Settings) -> None:
        self.report, self.columns, self.roster, self.settings = report, columns, roster, settings
        table = report.table
        times = [columns[role] for role in ("submit", "start", "end") if role in columns]
        self._clock = Clock(settings, table, *times)
        self._counts = table.numbers(columns["gpus"], settings.decimal)
        length = columns.get("duration", 0)
        unit = settings.duration_unit or self.duration_unit(table.headings[length])
        self._durations = Durations(unit, table.numbers(length, settings.decimal))
        self._jobs: dict[object, Job] = {}

    def read(self) -> list[Change]:
        """In time order."""
        self.report.read_rows(self.use)
        notes = self.report.notes
        notes += self._clock.notes()
        if self._durations.assumed_seconds:
            notes.append("durations with no unit are read as seconds; --duration-unit gives another")
        if endless := sum(job.end is None for job in self._jobs.values()):
            notes.append(f"{counted(endless, 'job')} with no end: the demand lasts to the end of the log")
        return list(_changes(self._jobs.values()))

    def use(self, number: int, cells: list[Cell]) -> None:
        read = partial(self.report.read, cells)
        gpus = self.gpus(cells)
        team = read(self.columns["team"], self.roster.team)
        begin = read(self.columns["submit"], self._clock.read)
        end = self.end(cells, begin)
        if end and end < begin:
            raise LeftOut(
                "an end before the submission", f"{format_time(end)} is before {format_time(begin)}"
            )
        identity = self.identity(cells)
        self._keep(number if identity is None else (identity, begin), Job(number, team, gpus, begin, end))

    def _keep(self, key: object, job: Job) -> None:
        """Dumps that overlap give a job twice, the earlier perhaps before it had ended."""
        earlier = self._jobs.get(key)
        again = NoDemand("a job that another row gives too")
        if earlier and job.end is None and earlier.end is not None:
            raise again
        if earlier:
            self.report.leave_out(earlier.row, again)
            del self._jobs[key]
        if job.end == job.begin:
            raise NoDemand("a job that ended as it was submitted")
        self._jobs[key] = job

    def duration_unit(self, heading: str) -> DurationUnit | None:
        return unit_in(heading)

    def identity(self, cells: list[Cell]) -> object:
        named = "id" in self.columns and not is_blank(cells[self.columns["id"]])
        return cells[self.columns["id"]] if named else None

    def gpus(self, cells: list[Cell]) -> Gpus:
        if is_blank(cells[self.columns["gpus"]]):
            raise LeftOut("no GPU count")
        count = self.report.read(cells, self.columns["gpus"], self._count)
        if count == 0:
            raise NoDemand("a job without GPUs")
        if "gpu-type" in self.columns:
            return ((self.report.read(cells, self.columns["gpu-type"], self.roster.resource), count),)
        return ((self.roster.resource(""), count),)

    def _count(self, cell: Cell) -> float:
        count = read_number(cell, self._counts)
        if count < 0:
            raise ValueError(f"must not be negative, not {shorten(cell)}")
        if count > MAX_JOB_GPUS:
            raise ValueError(f"must be at most {MAX_JOB_GPUS:,}, not {shorten(cell)}")
        return round(count, 6)

    def end(self, cells: list[Cell], begin: datetime) -> datetime | None:
        read, columns = partial(self.report.read, cells), self.columns
        if "end" in columns:
            return read(columns["end"], partial(self._clock.read_end, begin=begin))
        if is_unset(cells[columns["duration"]]):
            return None
        length = read(columns["duration"], self._durations.read)
        start = (
            read(columns["start"], partial(self._clock.read_end, begin=begin)) if "start" in columns else None
        )
        return (start or begin) + length


def _changes(jobs: Iterable[Job]) -> Iterator[Change]:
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
