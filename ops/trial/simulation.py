"""A scheduler that acts once an interval. Jobs wait, start, and lose work when they are stopped."""

import heapq
import math
from collections import Counter, deque
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple, Protocol, cast

from ..schedulers.admission import Grants, Policy, admit
from ..schedulers.cluster import NOTHING, Chips, Choice, Cluster, Job, Limit, Pool

Bid = tuple[str, str]
"""A team and the resource that it asks for."""


class Quotas(Protocol):
    """Whatever sets the grants. It is told what changes, as a connector would tell it."""

    def report(self, bid: Bid, demand: int, usage: int) -> None: ...
    def resupply(self, pool: Pool, chips: int) -> None: ...
    def grants(self, now: float) -> Grants: ...


class Resupply(NamedTuple):
    time: float
    pool: Pool
    chips: int


class Task(NamedTuple):
    """A job of the history. Times are seconds from the first submission."""

    submit: float
    bid: Bid
    gpus: int
    duration: float
    choices: tuple[Choice, ...]


class Setting(NamedTuple):
    """What all the policies of a trial share."""

    start: datetime
    tasks: Sequence[Task]
    """By submission."""
    scale: int
    """The chips that stand for one GPU: more than 1 if some jobs take a part of one."""
    supply: Chips
    resupplies: Sequence[Resupply]
    limits: Sequence[Limit]
    guaranteed: frozenset[str]
    """The teams at or below a guarantee."""
    interval: float
    checkpoint: float
    """A stopped job loses the work since its last multiple of these seconds."""
    horizon: float


class Simulation:
    def __init__(self, setting: Setting, quotas: Quotas, policy: Policy) -> None:
        self.setting, self._quotas = setting, quotas
        self._policy = policy._replace(guaranteed=setting.guaranteed, scale=setting.scale)
        tasks = setting.tasks
        self.waited, self.lost = [0.0] * len(tasks), [0.0] * len(tasks)
        """By task, in seconds. A wait is all its time in the queue, that after a stop included."""
        self.stops = [0] * len(tasks)
        self.still_waiting: list[int] = []
        self.steps: list[tuple[float, int, int, int, float]] = []
        """The time; the chips in use, asked for and supplied; and the chip-seconds lost so far."""
        self._lost_so_far = 0.0
        self._resupplies = deque(setting.resupplies)
        self._cluster = Cluster(setting.supply, limits=setting.limits)
        self._left = [task.duration for task in tasks]
        self._queued_at = [task.submit for task in tasks]
        self._ends: list[tuple[float, int, float]] = []
        """A heap of ends, tasks and starts. The entries of stopped runs stay in it."""
        self._demand, self._usage = Counter[Bid](), Counter[Bid]()
        self._changed: set[Bid] = set()
        self._submitted = 0

    def run(self, advance: Callable[[float], object] = lambda _: None) -> "Simulation":
        """`advance` is told each stretch of simulated time."""
        setting, now, last_grants = self.setting, 0.0, None
        for step in range(math.ceil(setting.horizon / setting.interval) + 1):
            now = step * setting.interval
            self._submit(now)
            self._finish(now)
            changes = self._report(now)
            is_open = self._cluster.queues or self._submitted < len(setting.tasks)
            grants = self._quotas.grants(now) if is_open else {}  # Else no job can start or stop any more.
            if self._cluster.queues and (changes or grants != last_grants):
                self._schedule(now, grants)
                last_grants = grants
            if changes or self._changed:
                self._record(now)
            advance(setting.interval)
            if self._submitted == len(setting.tasks) and not self._demand.total():
                break
        self._record(now)
        advance(setting.horizon - now)
        for queue in self._cluster.queues.values():
            for job in queue:
                self.waited[_index(job)] += now - self._queued_at[_index(job)]
                self.still_waiting.append(_index(job))
        return self

    def _submit(self, now: float) -> None:
        tasks = self.setting.tasks
        while (index := self._submitted) < len(tasks) and (task := tasks[index]).submit <= now:
            self._cluster.add(Job(index, task.bid[0], task.gpus, task.choices, index, task.submit))
            self._count(self._demand, index, 1)
            self._submitted += 1

    def _finish(self, now: float) -> None:
        while self._ends and self._ends[0][0] <= now:
            _, index, start = heapq.heappop(self._ends)
            job = self._cluster.running[self.setting.tasks[index].bid[0]].get(index)
            if job and job.since == start:
                self._cluster.remove(job)
                self._count(self._demand, index, -1)
                self._count(self._usage, index, -1)

    def _report(self, now: float) -> bool:
        """Whether there was anything to report."""
        has_changed, cluster = bool(self._changed), self._cluster
        for bid in sorted(self._changed):
            self._quotas.report(bid, self._demand[bid], self._usage[bid])
        self._changed.clear()
        while self._resupplies and self._resupplies[0].time <= now:
            _, pool, chips = self._resupplies.popleft()
            cluster.free[pool] += chips - cluster.supply[pool]
            cluster.supply[pool], has_changed = chips, True
            self._quotas.resupply(pool, chips)
        return has_changed

    def _record(self, now: float) -> None:
        totals = self._usage.total(), self._demand.total(), self._cluster.supply.total()
        self.steps.append((now, *totals, self._lost_so_far))

    def _schedule(self, now: float, grants: Grants) -> None:
        starts, stops, _ = admit(self._cluster, grants, now, self._policy)
        for job, _, _ in stops:
            index, ran = _index(job), now - job.since
            lost = ran % self.setting.checkpoint if self.setting.checkpoint else 0.0
            self._left[index] -= ran - lost
            self.lost[index] += lost
            self._lost_so_far += lost * job.gpus
            self.stops[index] += 1
            self._queued_at[index] = now
            self._count(self._usage, index, -1)
            self._cluster.add(job._replace(held=NOTHING))
        for job, _ in starts:
            index = _index(job)
            self.waited[index] += now - self._queued_at[index]
            heapq.heappush(self._ends, (now + self._left[index], index, now))
            self._count(self._usage, index, 1)

    def _count(self, counter: Counter[Bid], index: int, sign: int) -> None:
        task = self.setting.tasks[index]
        counter[task.bid] += sign * task.gpus
        self._changed.add(task.bid)


def _index(job: Job) -> int:
    return cast(int, job.id)
