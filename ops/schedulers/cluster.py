"""A cluster as admission sees it: pools of chips, and the jobs that run on them or wait for them."""

from bisect import insort
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple


class Pool(NamedTuple):
    """The chips of one type that one node holds, as a placement names them."""

    node: str
    resource: str


Choice = tuple[Pool, ...]
"""Pools that one job can draw on together, the preferred first."""
Chips = Mapping[Pool, int]
NOTHING: Chips = {}


class Job(NamedTuple):
    id: Hashable
    team: str
    gpus: int
    choices: tuple[Choice, ...]
    """Where it could run. A typed job has one choice, and an untyped job one for each type."""
    rank: float
    """Its place in the queue: the lowest goes first."""
    since: float
    """When it started, in seconds, if it runs."""
    held: Chips = NOTHING
    """Empty while it waits."""
    stoppable: bool = True
    shape: Hashable = None
    """Whatever else decides whether it fits, such as its GPUs on each machine."""

    @property
    def pools(self) -> Choice:
        if len(self.choices) == 1:
            return self.choices[0]
        return tuple(dict.fromkeys(pool for choice in self.choices for pool in choice))


class Limit(NamedTuple):
    """The most that these teams may hold of these pools, borrowed chips included."""

    teams: frozenset[str]
    pools: frozenset[Pool]
    most: int


class Cluster:
    def __init__(self, supply: Chips, jobs: Iterable[Job] = (), limits: Sequence[Limit] = ()) -> None:
        self.supply, self.limits = Counter(supply), limits
        self.free = Counter(supply)
        """Below 0 where jobs run on supply that is gone."""
        self.used: defaultdict[str, Counter[Pool]] = defaultdict(Counter)
        self.running: defaultdict[str, dict[Hashable, Job]] = defaultdict(dict)
        self.queues: dict[Hashable, list[Job]] = {}
        """Waiting jobs that differ only in rank, so that if the first cannot start, none can."""
        for job in jobs:
            self.add(job)

    def add(self, job: Job) -> None:
        if job.held:
            self.running[job.team][job.id] = job
            self._count(job, 1)
        else:
            insort(self.queues.setdefault(_likeness(job), []), job, key=lambda job: job.rank)

    def remove(self, job: Job) -> None:
        if job.held:
            del self.running[job.team][job.id]
            self._count(job, -1)
        else:
            queue = self.queues[key := _likeness(job)]
            queue.remove(job)
            if not queue:
                del self.queues[key]

    def take(self, job: Job, choice: Choice, kept: Chips) -> Chips | None:
        """The idle chips on which the job could run, leaving `kept` alone and breaking no limit."""
        taken: dict[Pool, int] = {}
        lacking = job.gpus
        for pool in choice:
            chips = min(lacking, self.free[pool] - kept.get(pool, 0))
            for limit in self.limits:
                if job.team in limit.teams and pool in limit.pools:
                    chips = min(chips, self._headroom(limit, taken))
            if chips > 0:
                taken[pool] = chips
                lacking -= chips
        return None if lacking else taken

    def _headroom(self, limit: Limit, taken: Chips) -> int:
        holdings = [taken, *(self.used[team] for team in limit.teams)]
        return limit.most - sum(n for held in holdings for pool, n in held.items() if pool in limit.pools)

    def _count(self, job: Job, sign: int) -> None:
        used = self.used[job.team]
        for pool, chips in job.held.items():
            used[pool] += sign * chips
            self.free[pool] -= sign * chips


def _likeness(job: Job) -> Hashable:
    return job.team, job.gpus, job.choices, job.stoppable, job.shape
