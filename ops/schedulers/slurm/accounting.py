"""The output of `sacct -P`: a job table with Slurm's own ways."""

import re
from datetime import datetime
from functools import lru_cache

from ....schemas.errors import shorten
from ...files.cells import Cell
from ...files.limits import MAX_JOB_GPUS
from ...importers.jobs import Gpus, JobReader
from ...importers.report import LeftOut, NoDemand
from ...importers.settings import DurationUnit

# gres/gpu:a100=2 today; gpu:a100:2 and gpu:2 in the older GRES columns. gres/gpumem is no GPU.
_TRES = re.compile(r"gres/gpu(?::([^=]+))?=(.*)")
_GRES = re.compile(r"(?:gres[:/])?gpu(?::(?!\d+(?:\(|$))([^:]+))?(?::([^(]*))?(?:\(.*)?")
_WAITING_TASKS = re.compile(r"_\[([^\]%]*)(?:%(\d{1,9}))?\]$")
_TASK_RANGE = re.compile(r"(\d{1,9})(?:-(\d{1,9})(?::([1-9]\d{0,8}))?)?")
_UNFINISHED = ("PENDING", "RUNNING", "SUSPENDED", "REQUEUE", "RESIZING", "CONFIGURING", "COMPLETING")


class SacctReader(JobReader):
    def _text(self, cells: list[Cell], role: str) -> str:
        cell = cells[self.columns[role]] if role in self.columns else ""
        return str(cell).strip().removesuffix(".0" if isinstance(cell, float) else "")

    def use(self, number: int, cells: list[Cell]) -> None:
        if "." in self._text(cells, "id"):
            raise NoDemand("a step of a job")
        if self.settings.cluster and self._text(cells, "cluster") not in ("", self.settings.cluster):
            raise NoDemand("a job of another cluster")
        super().use(number, cells)

    def duration_unit(self, heading: str) -> DurationUnit:
        return "seconds"

    def identity(self, cells: list[Cell]) -> object:
        job = self._text(cells, "id")
        return (self._text(cells, "cluster"), job) if job else None

    def gpus(self, cells: list[Cell]) -> Gpus:
        counts = self.report.read(cells, self.columns["gpus"], count_gpus)
        if not counts and "allocated" in self.columns:
            counts = self.report.read(cells, self.columns["allocated"], count_gpus)
        if not counts:
            if not self._text(cells, "gpus") and self._text(cells, "state").startswith("PENDING"):
                raise LeftOut("a waiting job with nothing allocated yet", "add ReqTRES to sacct's columns")
            raise NoDemand("a job without GPUs")
        tasks = _count_tasks(self._text(cells, "id"))
        try:
            return tuple((self.roster.resource(kind), count * tasks) for kind, count in counts)
        except ValueError as error:
            raise LeftOut("a bad GPU type", str(error)) from None

    def end(self, cells: list[Cell], begin: datetime) -> datetime | None:
        state = self._text(cells, "state").upper()
        unfinished = state.startswith(_UNFINISHED)
        if unfinished and "end" not in self.columns:
            return None  # Elapsed is only the time so far.
        end = super().end(cells, begin)
        if end is None and state and not unfinished:
            raise LeftOut("a finished job with no end time", f"its state is {shorten(state)}")
        return end


@lru_cache(maxsize=10_000)
def count_gpus(cell: Cell) -> tuple[tuple[str, int], ...]:
    """By type, with "" for any type. The untyped count includes the typed ones."""
    counts: dict[str, int] = {}
    for entry in str(cell).strip().split(","):
        if gpu := _TRES.fullmatch(entry) or _GRES.fullmatch(entry):
            count = "1" if gpu[2] is None else gpu[2]
            if not re.fullmatch(r"[0-9]{1,9}", count) or int(count) > MAX_JOB_GPUS:
                raise ValueError(f"{shorten(entry)} is no count of GPUs")
            counts[gpu[1] or ""] = counts.get(gpu[1] or "", 0) + int(count)
        elif entry.endswith("+"):
            raise ValueError(f"{shorten(cell)} was cut short; run sacct with -P")
    counts[""] = counts.pop("", 0) - sum(counts.values())
    return tuple((kind, count) for kind, count in counts.items() if count > 0)


def _count_tasks(job: str) -> int:
    """The waiting tasks of an array share one row, as 123_[4-99%8], of which 8 may run at once."""
    if "_[" not in job:
        return 1
    waiting = _WAITING_TASKS.search(job)
    spans = [_TASK_RANGE.fullmatch(part) for part in waiting[1].split(",")] if waiting else []
    if not waiting or not all(spans):
        raise LeftOut("an array whose list of tasks is cut short", "run sacct with SLURM_BITSTR_LEN=0")
    tasks = sum(len(range(int(s[1]), int(s[2] or s[1]) + 1, int(s[3] or 1))) for s in spans if s)
    if not 0 < tasks <= MAX_JOB_GPUS:
        raise LeftOut("an array with an impossible list of tasks", shorten(job))
    return min(tasks, int(waiting[2] or 0) or tasks)
