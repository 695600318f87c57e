"""The output of `sacct -P`: a job table with Slurm's own ways."""

import re
from collections.abc import Iterator
from datetime import datetime
from functools import partial

from ...files.cells import Cell
from ...files.durations import DurationUnit
from ...files.table import key_of
from ...files.wording import counted
from ...importers.clock import is_unset
from ...importers.columns import SACCT_ADVICE, Columns
from ...importers.jobs import Gpus, Job, JobReader
from ...importers.report import LeftOut, NoDemand, Report
from ...importers.roster import Roster
from ...importers.settings import Settings
from .dumps import Row, merge_dumps
from .jobs import (
    JobId,
    Phase,
    count_gpus,
    gpus_needed,
    is_demand,
    is_slice,
    phase_of,
    read_job_id,
    shares_a_gpu,
)

_FREE_TEXT = re.compile(r"jobname|.*comment|constraints|workdir|submitline|extra|std(?:in|out|err)|wckey")
_LIKE_A_TIME = re.compile(r"\d{4}-\d\d-\d\d.*|\d{9,}|Unknown|None")


class SacctReader(JobReader):
    def __init__(self, report: Report, columns: Columns, roster: Roster, settings: Settings) -> None:
        super().__init__(report, columns, roster, settings)
        self._rows: list[Row] = []
        self._sharing = 0
        headings = report.table.headings
        self._headings = {role: key_of(headings[at]) for role, at in columns.items()}
        unread = [at for at, heading in enumerate(headings) if heading and at not in columns.values()]
        self._free_text = [at for at in unread if _FREE_TEXT.fullmatch(key_of(headings[at]))]
        if report.table.delimiter:
            report.rejoin = self._rejoin

    def _rejoin(self, cells: list[Cell]) -> list[Cell]:
        """Slurm does not quote a bar in a job's name. The cells that are read must leave no doubt."""
        delimiter = self.report.table.delimiter
        surplus = len(cells) - len(self.report.table.headings)
        times = [self.columns[role] for role in ("submit", "end") if role in self.columns]
        readings = {}
        for at in self._free_text:
            joined = cells[: at + 1] + cells[at + 1 + surplus :]
            gpus = str(joined[self.columns["gpus"]])
            if all(_LIKE_A_TIME.fullmatch(str(joined[time])) for time in times) and (not gpus or "=" in gpus):
                readings[tuple(joined[column] for column in self.columns.values())] = joined
        if len(readings) != 1 or delimiter != "|":
            raise LeftOut("too many cells", f"a value has a {delimiter} in it; {SACCT_ADVICE}")
        return readings.popitem()[1]

    def duration_unit(self, heading: str) -> DurationUnit:
        return "seconds"

    def merged(self) -> list[Job]:
        return merge_dumps(self._rows, self.report)

    def notes(self) -> Iterator[str]:
        if self._sharing:
            yield f"shards and MPS are not counted as GPUs, in {counted(self._sharing, 'job')}"
        is_eligible = "eligible" in self.columns or self._headings["submit"] == "eligible"
        if not is_eligible and any(row.id.task is not None or not row.job.has_run for row in self._rows):
            yield (
                "without the column Eligible, held jobs and the tasks of a throttled array may count too "
                f"early; {SACCT_ADVICE}"
            )

    def use(self, number: int, cells: list[Cell]) -> None:
        text = partial(self.text, cells)
        try:
            job_id = read_job_id(text("id"))
        except ValueError as error:
            raise LeftOut("an array with an impossible list of tasks", str(error)) from None
        if job_id.is_step:
            raise NoDemand("a step of a job")
        if self.settings.cluster and text("cluster") not in ("", self.settings.cluster):
            raise NoDemand("a job of another cluster")
        phase = phase_of(text("state")) if text("state") else None
        gpus = self._gpus(cells, phase)
        team = self.report.read(cells, self.columns["team"], self.roster.team)
        if self._headings["submit"] == "eligible" and is_unset(cells[self.columns["submit"]]):
            raise NoDemand("a job that was never eligible to run")
        submit = self.report.read(cells, self.columns["submit"], self.clock.read)
        # With no State to go by, an End that is not known means that the job goes on, whatever Elapsed is.
        start, end, has_run = self.times(
            cells, submit, phase or (Phase.RUNNING if "end" in self.columns else None)
        )
        if phase is None and "start" in self.columns:
            has_run = start is not None
        if phase is Phase.RUNNING and "end" not in self.columns:
            end = None  # Elapsed is only the time so far.
        if job_id.waiting or ("allocated" in self.columns and not text("allocated") and not start):
            start, has_run = None, phase is Phase.RUNNING and not job_id.waiting
        phase = phase or (Phase.OVER if end else Phase.RUNNING if has_run else Phase.WAITING)
        eligible = self._eligible(cells, submit, phase) or (start or submit if has_run else None)
        if eligible:
            _require_a_count(job_id)
        job = Job(number, team, gpus, eligible or submit, end, start, has_run)
        key = text("cluster"), text("id") or f"row {number}"
        self._rows.append(
            Row(job, key, job_id, submit, text("state"), phase, not eligible, self.report.headers)
        )

    def _eligible(self, cells: list[Cell], submit: datetime, phase: Phase) -> datetime | None:
        """From when nothing but GPUs kept the job waiting. Reason may be stale, so it comes second."""
        if phase is Phase.HELD and is_unset(self.text(cells, "end")):
            return None
        if "eligible" in self.columns:
            later = partial(self.clock.read_end, begin=submit)
            eligible = self.report.read(cells, self.columns["eligible"], later)
            return eligible and max(eligible, submit)
        reason = self.text(cells, "reason")
        is_held = (
            phase is Phase.WAITING and reason != "JobArrayTaskLimit" and not is_demand("PENDING", reason)
        )
        return None if is_held else submit

    def _gpus(self, cells: list[Cell], phase: Phase | None) -> Gpus:
        for role in "gpus", "allocated":
            if role in self.columns:  # So that a fault names its column.
                self.report.read(cells, self.columns[role], lambda cell: count_gpus(str(cell)))
        asked, given = self.text(cells, "gpus"), self.text(cells, "allocated")
        if (nodes := self.counts.workers(cells) if count_gpus(asked) else 1) != 1:
            asked = ",".join(
                f"gpu:{kind}:{count * nodes}".replace("::", ":") for kind, count in count_gpus(asked)
            )
        try:
            needed = gpus_needed(asked, given)
            if self.roster.pools_types:
                needed = tuple(each for each in needed if not is_slice(each[0])) or needed
            counts = tuple((self.roster.resource(kind), count) for kind, count in needed)
        except ValueError as error:
            raise LeftOut("a bad GPU type or count", str(error)) from None
        if shares_a_gpu(asked) or shares_a_gpu(given):
            self._sharing += 1
            if not counts:
                raise NoDemand("a job with only shards or MPS, which are not counted")
        if counts:
            return counts
        if not asked and phase is Phase.WAITING and self._headings["gpus"].startswith("alloc"):
            has_request = self.report.table.first("ReqTRES", "ReqGRES") is not None
            advice = "leave out --gpus" if has_request else "add ReqTRES to sacct's columns"
            raise LeftOut("a waiting job with nothing allocated yet", advice)
        raise NoDemand("a job without GPUs")


def _require_a_count(job_id: JobId) -> None:
    try:
        if job_id.waiting:
            job_id.waiting.may_start()
    except ValueError:
        raise LeftOut(
            "an array whose list of tasks is cut short", "run sacct with SLURM_BITSTR_LEN=0"
        ) from None
