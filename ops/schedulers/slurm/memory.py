"""What the adapter remembers between passes. None of it is needed to be safe after a restart."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

from ..connector.adapter import Action
from .queue import Queued, Wishes, read_wishes

# Longer than a requeued job takes to die, plus a turn of the backfill scheduler.
_STARTING_SECONDS = 120
_RESTING_SECONDS = 900

Run = tuple[str, int]
"""A job, and when it started."""


class Memory:
    def __init__(self) -> None:
        self._wishes: dict[str, Wishes] = {}
        self._expected: dict[str, float] = {}
        """Waiting jobs, and when each was first given room."""
        self._waiting: dict[str, float] = {}
        """And when each was first seen."""
        self.owners: set[str] = set()
        """Those for which others were requeued."""
        self._signalled: set[Run] = set()

    def see(self, jobs: Sequence[Queued]) -> None:
        waiting = {id for job in jobs if not job.is_running for id in job.tasks or [job.id]}
        now = time.monotonic()
        self._waiting = {id: self._waiting.get(id, now) for id in waiting}
        self.owners &= waiting
        self._wishes = {id: wishes for id, wishes in self._wishes.items() if id in waiting}
        self._expected = {
            id: since
            for id, since in self._expected.items()
            if id in waiting and now - since < _RESTING_SECONDS
        }

    def wishes(self, job: str) -> Wishes:
        if job not in self._wishes:
            self._wishes[job] = read_wishes(job)
        return self._wishes[job]

    def has_waited_long(self, job: str) -> bool:
        return time.monotonic() - self._waiting[job] > _STARTING_SECONDS

    def expect(self, jobs: Iterable[Queued], owners: set[str]) -> None:
        self.owners = owners
        for job in jobs:
            self._expected.setdefault(job.id, time.monotonic())

    def passed_over(self) -> set[str]:
        """Jobs that were given room and did not take it, for a reason that cannot be seen from here.

        For a while nothing is kept or requeued for them, nor for their arrays' other tasks. They can still
        start within their team's grant.
        """
        late = (id for id, since in self._expected.items() if time.monotonic() - since > _STARTING_SECONDS)
        return {id.partition("_")[0] for id in late}

    def once(self, signals: Sequence[tuple[Queued, Action]]) -> Iterator[Action]:
        """Each run of a job is signalled once for each notice."""
        self._signalled &= {(job.id, job.since) for job, _ in signals}
        for job, step in signals:
            if (job.id, job.since) not in self._signalled:
                yield step._replace(run=partial(self._signal, (job.id, job.since), step.run))

    def _signal(self, run: Run, send: Callable[[], object]) -> None:
        self._signalled.add(run)
        send()
