"""How many GPUs a row of a job table asks for: in what unit, and for how many workers."""

import re
from collections.abc import Iterator

from ...schemas.errors import shorten
from ..files.cells import Cell, Percent, is_blank, read_number
from ..files.limits import MAX_JOB_GPUS
from ..files.table import key_of
from .columns import WORKERS, Columns
from .report import LeftOut, Report
from .settings import GpuUnit, Settings

_PER_GPU: dict[GpuUnit, int] = {"whole": 1, "percent": 100, "thousandths": 1000}
_MARKS: dict[str, GpuUnit] = {"%": "percent", "m": "thousandths"}
_HEADINGS: dict[GpuUnit, re.Pattern[str]] = {
    "percent": re.compile("percent|pct|%"),
    "thousandths": re.compile("milli|thousandth"),
}


def gpu_unit_in(heading: str) -> GpuUnit | None:
    return next((unit for unit, words in _HEADINGS.items() if words.search(key_of(heading))), None)


def in_whole_gpus(count: float, unit: GpuUnit | None) -> float:
    return count / _PER_GPU[unit or "whole"]


class GpuCounts:
    def __init__(self, report: Report, columns: Columns, settings: Settings) -> None:
        self._report, self._columns = report, columns
        table = report.table
        self._heading = table.headings[columns["gpus"]]
        self._unit: GpuUnit | None = settings.gpu_unit or gpu_unit_in(self._heading)
        self._numbers = table.numbers(columns["gpus"], settings.decimal)
        self._worker_numbers = table.numbers(columns.get("workers", 0), settings.decimal)
        self._seen: set[float] = set()

    def read(self, cells: list[Cell]) -> float:
        if is_blank(cells[self._columns["gpus"]]):
            raise LeftOut("no GPU count")
        count = self._report.read(cells, self._columns["gpus"], self._count)
        if count:
            count *= self.workers(cells)
        if count > MAX_JOB_GPUS:
            raise LeftOut(
                "too many GPUs", f"its workers have {count:,.0f}, and the limit is {MAX_JOB_GPUS:,}"
            )
        return round(count, 6)

    def workers(self, cells: list[Cell]) -> int:
        if "workers" not in self._columns:
            return 1
        return self._report.read(cells, self._columns["workers"], self._workers)

    def notes(self) -> Iterator[str]:
        """What the table hints at, but only its author can know."""
        counted = shorten(self._heading)
        unread = [h for at, h in enumerate(self._report.table.headings) if at not in self._columns.values()]
        workers = next((heading for heading in unread if key_of(heading) in map(key_of, WORKERS)), None)
        if workers and "workers" not in self._columns:
            yield f"{counted} is read as a whole job's GPUs; if it is each worker's, pass --workers {workers}"
        if self._unit not in (None, "whole"):
            yield f"{counted} is read in {self._unit} of a GPU"
        elif self._unit is None and self._seen & {100, 1000} and all(count % 5 == 0 for count in self._seen):
            yield f"{counted} is read as whole GPUs; if it is not, pass --gpu-unit percent or thousandths"
        elif part := next((h for h in unread if "gpu" in key_of(h) and gpu_unit_in(h)), None):
            each = f"--gpus {part} --workers {self._heading}"
            yield f"{shorten(part)} is not read; if it is the part that a job asks of each GPU, pass {each}"

    def _count(self, cell: Cell) -> float:
        if isinstance(cell, Percent):
            count = float(cell)
        elif isinstance(cell, str) and (unit := _MARKS.get(cell.rstrip()[-1])) and cell.lstrip()[0].isdigit():
            count = in_whole_gpus(read_number(cell.rstrip()[:-1], self._numbers), unit)
        else:
            count = in_whole_gpus(read_number(cell, self._numbers), self._unit)
            self._seen.add(count)
        if count < 0:
            raise ValueError(f"must not be negative, not {shorten(cell)}")
        if count > MAX_JOB_GPUS:
            raise ValueError(f"must be at most {MAX_JOB_GPUS:,}, not {shorten(cell)}")
        return count

    def _workers(self, cell: Cell) -> int:
        count = read_number(cell, self._worker_numbers)
        if not (count.is_integer() and 0 <= count <= MAX_JOB_GPUS):
            raise ValueError(f"must be a whole number from 0 to {MAX_JOB_GPUS:,}, not {shorten(cell)}")
        return int(count)
