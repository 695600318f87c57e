"""Jobs as a simulation needs them: when each could start, and how long it runs once it does."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from ..files.wording import counted
from ..importers.jobs import Job


class Run(NamedTuple):
    team: str
    resource: str
    gpus: float
    submit: datetime
    """When it could first run."""
    seconds: float


def runs_of(jobs: Sequence[Job], notes: list[str]) -> list[Run]:
    """In order of submission. A job that has not ended runs to the last time in the history."""
    last = max(time for job in jobs for time in (job.begin, job.start, job.end) if time)
    runs, unknown, with_wait = [], 0, 0
    for job in jobs:
        seconds = ((job.end or last) - max(job.start or job.begin, job.begin)).total_seconds()
        if job.has_run and seconds > 0:
            runs += (Run(job.team, resource, count, job.begin, seconds) for resource, count in job.gpus)
            with_wait += job.start is None
        else:
            unknown += 1
    if unknown:
        notes.append(f"{counted(unknown, 'job')} left out, with no time of running to go by")
    if with_wait:
        notes.append(
            f"{counted(with_wait, 'job')} with no start or duration: the time spent waiting counts as running"
        )
    return sorted(runs, key=lambda run: run.submit)
