"""A job array in `sacct`: a row for each task that has started, and one for all that wait."""

import heapq
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from ...importers.jobs import Job
from ...importers.report import NoDemand, Report
from .jobs import JobId, Phase, Tasks

_NEVER = datetime.max.replace(tzinfo=UTC)
_GIVEN_AGAIN = NoDemand("waiting tasks of an array that other rows give too")
_THROTTLED = NoDemand("tasks that wait for their array's limit, and not for GPUs")


class Row(NamedTuple):
    """One row of `sacct`."""

    job: Job
    key: tuple[str, str]
    """The cluster, and the id as it is written."""
    id: JobId
    submit: datetime
    state: str
    phase: Phase
    is_held: bool
    dump: int
    """How many headers stand above it."""


def settle_array(rows: list[Row], report: Report) -> Iterator[Row]:
    """Each task once, and no more of them at a time than the array's `%N`."""
    lists = [(row, row.id.waiting) for row in rows if row.id.waiting]
    if not lists:
        yield from rows
        return
    tasks = [row for row in rows if not row.id.waiting]
    groups = [(row, 1) for row in tasks] + list(_still_waiting(lists, tasks, report))
    yield from (row for row, _ in groups if _gives_no_demand(row))
    groups = [(row, count) for row, count in groups if not _gives_no_demand(row)]
    # The shortest list is the latest, and has the limit that holds now.
    if throttle := min((waiting for _, waiting in lists), key=lambda waiting: waiting.size).throttle:
        yield from _throttled(groups, throttle, report)
    else:
        yield from (_times(row, count, row.job.begin) for row, count in groups)


def _gives_no_demand(row: Row) -> bool:
    return row.is_held or (row.phase is Phase.OVER and row.job.end is None)


def _still_waiting(
    lists: list[tuple[Row, Tasks]], tasks: list[Row], report: Report
) -> Iterator[tuple[Row, int]]:
    """Each list, with the number of its tasks of which no other row knows more. Sets of tasks are bits."""
    first_submit = min(row.submit for row, _ in lists)
    own = [row for row in tasks if row.submit >= first_submit]
    taken = _bits({row.id.task or 0 for row in own})
    started = _bits({row.id.task or 0 for row in own if row.job.has_run})
    waiting_later = 0
    for row, waiting in sorted(lists, key=lambda pair: (pair[0].phase is not Phase.OVER, pair[1].size)):
        listed = 0
        for span in waiting.spans:
            listed |= int("1".rjust(span.step if len(span) > 1 else 1, "0") * len(span), 2) << span.start
        left = listed & ~taken
        if row.phase is not Phase.OVER:
            # Tasks start in order, and a list only shrinks: what a later row lacks has left the queue.
            left = (
                0 if listed & waiting_later else left >> (passed := (listed & started).bit_length()) << passed
            )
            waiting_later |= listed
        taken |= listed
        if left:
            yield row, left.bit_count()
        else:
            report.leave_out(row.job.row, _GIVEN_AGAIN)


def _bits(tasks: set[int]) -> int:
    flags = bytearray(max(tasks, default=0) // 8 + 1)
    for task in tasks:
        flags[task // 8] |= 1 << task % 8
    return int.from_bytes(flags, "little")


def _throttled(groups: list[tuple[Row, int]], throttle: int, report: Report) -> Iterator[Row]:
    """A task is demand from when one of the array's places is free for it."""
    places = [
        (min((row.job.begin for row, _ in groups), default=_NEVER), throttle)
    ]  # From when, and how many.
    for row, count in sorted(groups, key=_turn):
        job, end, is_used = row.job, row.job.end or _NEVER, False
        while count and places[0][0] < end:
            free_from, free = heapq.heappop(places)
            some = min(count, free)
            count, is_used = count - some, True
            for place in (free_from, free - some), (end, some):
                if place[1]:
                    heapq.heappush(places, place)
            yield _times(row, some, max(job.begin, min(free_from, job.start or _NEVER)))
        if not is_used and job.has_run:  # The limit was higher then.
            yield _times(row, 1, max(job.begin, job.start or job.begin))
        elif not is_used:
            report.leave_out(job.row, _THROTTLED)


def _turn(group: tuple[Row, int]) -> tuple[bool, datetime, datetime]:
    job = group[0].job
    return not job.has_run, job.start or job.end or _NEVER, job.begin


def _times(row: Row, count: int, begin: datetime) -> Row:
    gpus = tuple((resource, each * count) for resource, each in row.job.gpus)
    return row._replace(job=row.job._replace(gpus=gpus, begin=begin))
