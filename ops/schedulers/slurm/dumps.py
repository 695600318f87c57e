"""Rows of `sacct` that tell of the same job: dumps that overlap, and the runs of a requeued job."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import pairwise

from ...files.wording import counted
from ...importers.jobs import HELD, REPEAT, Job, never_ended
from ...importers.report import Report
from .arrays import Row, settle_array
from .jobs import Phase

_REQUEUE_DELAY = timedelta(seconds=130)
"""Slurm keeps a requeued job back for two minutes, in which it is still demand."""
_CLOCK_SLACK = timedelta(minutes=5)


def merge_dumps(rows: list[Row], report: Report) -> list[Job]:
    """Each job's demand, once. Every row that gives none is reported."""
    taken_at: dict[int, datetime] = {}  # A dump does not say when it was taken: not before its last time.
    by_job: defaultdict[tuple[str, str], list[Row]] = defaultdict(list)
    for row in rows:
        last = max(row.submit, row.job.start or row.submit, row.job.end or row.submit)
        taken_at[row.dump] = max(taken_at.get(row.dump, last), last)
        by_job[row.key].append(row)
    outdated = _outdated(rows, taken_at)

    arrays: defaultdict[tuple[str, str], list[Row]] = defaultdict(list)
    settled: list[Row] = []
    for same in by_job.values():
        for row in same if len(same) == 1 else _runs(same, taken_at, report):
            is_task = row.id.task is not None or row.id.waiting
            (arrays[row.key[0], row.id.job] if is_task else settled).append(_as_of(row, taken_at, outdated))
    for tasks in arrays.values():
        settled += settle_array(tasks, report)

    jobs, vanished = [], 0
    for row in settled:
        if row.is_held:
            report.leave_out(row.job.row, HELD)
        elif row.phase is Phase.OVER and row.job.end is None:
            report.leave_out(row.job.row, never_ended(row.state))
        else:
            jobs.append(row.job)
            vanished += row.phase is Phase.WAITING and row.dump in outdated and not row.job.has_run
    if vanished:
        report.notes.append(
            f"{counted(vanished, 'waiting job')} that a later dump lacks, as Slurm has it for one that is "
            "held: the demand ends with its own dump"
        )
    return jobs


def _outdated(rows: list[Row], taken_at: dict[int, datetime]) -> set[int]:
    """The dumps that a later one overlaps."""
    dumps_of: defaultdict[tuple[str, str], set[int]] = defaultdict(set)
    for row in rows if len(taken_at) > 1 else ():
        dumps_of[row.key[0], row.id.job].add(row.dump)
    outdated: set[int] = set()
    for dumps in dumps_of.values():
        latest = max(taken_at[dump] for dump in dumps)
        outdated.update(dump for dump in dumps if taken_at[dump] < latest)
    return outdated


def _as_of(row: Row, taken_at: dict[int, datetime], outdated: set[int]) -> Row:
    if row.phase is not Phase.WAITING or row.job.end:
        return row
    if row.job.begin > taken_at[row.dump] + _CLOCK_SLACK:  # As with --begin.
        return row._replace(is_held=True)
    if row.dump in outdated:
        return row._replace(
            job=row.job._replace(end=taken_at[row.dump]),
            is_held=row.is_held or row.job.begin >= taken_at[row.dump],
        )
    return row


def _runs(rows: list[Row], taken_at: dict[int, datetime], report: Report) -> Iterator[Row]:
    """Of one id, the row that knows most of each run. A run is over when the next one is submitted."""
    ends = sorted(
        row.job.end for row in rows if row.job.end and row.job.start and row.job.start < row.job.end
    )
    requeued = {row.dump: row.job.end for row in rows if row.job.end and row.phase is Phase.WAITING}

    def queued_at(row: Row) -> datetime:
        """Slurm gives each run a Submit of its own, but not every table does."""
        if row.job.start:
            earlier = bisect_right(ends, row.job.start)
            return max(row.submit, ends[earlier - 1]) if earlier else row.submit
        return max(row.submit, requeued.get(row.dump, row.submit)) if row.job.end is None else row.submit

    def knowledge(row: Row) -> tuple[bool, bool, datetime, bool]:
        end = row.job.end
        return end is not None, row.phase is Phase.OVER, end or taken_at[row.dump], row.job.has_run

    best: dict[datetime, Row] = {}
    for row in sorted(rows, key=knowledge):
        if earlier := best.get(queued := queued_at(row)):
            report.leave_out(earlier.job.row, REPEAT)
        best[queued] = row
    times = sorted(best)
    for queued, following in pairwise([*times, None]):
        row = best[queued or times[0]]
        job = row.job
        if queued and queued > times[0] and job.begin <= queued + _REQUEUE_DELAY:
            job = job._replace(begin=queued)
        if following and (job.end is None or (job.end > following and best[following].job.team == job.team)):
            job = job._replace(end=following)
        yield row._replace(job=job)
