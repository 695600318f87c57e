"""Which jobs start, borrow or stop under given grants. `trial` and the Slurm connector both decide here.

1. Jobs that fit their team's grant go first, by rank. One that finds no idle chips takes them back from
   teams that are over their grants: by few stops of small, new jobs, and by none that it could do without.
   A large team that has most of its grant waits for the rest: grants move often, and mostly by a little.
2. Idle chips are kept for such a job while it has to wait.
3. The other jobs borrow what is still idle, but for a small reserve.

A grant names pools, but a job that could run on several is within it wherever it runs. Such a job is
stopped only when a pool's owner has nowhere else to go.
"""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

from .cluster import NOTHING, Chips, Choice, Cluster, Job, Pool

Grants = Mapping[str, Chips]
"""By team: its placements."""
Fits = Callable[[Job, Chips, Sequence[Job], Sequence[Job]], bool]
"""Whether machines have room for a job on these chips, once some jobs have stopped and some have started."""
Regroup = Callable[[Job, Sequence[Job]], Iterable[Sequence[Job]]]
"""Further orders in which to try a job's rivals, such as those of one machine first."""

_STOP_COST = 32
"""A stop counts as this many GPUs, beside the job's own. Waits and stops change little from 16 to 64."""
_MANY = 32
"""In GPUs. A team that runs fewer, and a job that needs as many, never wait for the rest of a grant."""


class Policy(NamedTuple):
    lend: bool = True
    most_stops: float = math.inf
    """In one decision. With 0, an owner waits for jobs to end."""
    spare: float = 0.01
    """A loan leaves this part of the chips idle, so that owners' next jobs need stop nobody."""
    fewest_stops: bool = True
    """Jobs that give back the most for what their stop costs go before newer ones."""
    enough: float = 0.8
    """A large team that runs this part of its grant stops nobody for the rest."""
    guaranteed: frozenset[str] = frozenset()
    """The teams at or below a guarantee, for which only the whole grant is enough."""
    scale: int = 1
    """The chips that stand for one GPU."""


class Why(StrEnum):
    granted = "it fits its team's grant"
    lent = "it borrows chips that no team's jobs can use within their grants"
    over_grant = "its team is over its grant, and the owner's job can then start"
    misplaced = "it can run on other chips, and the owner's job cannot"
    no_grant = "its team's grant has no room for it, and too few chips can be lent"
    has_enough = "it fits its team's grant, most of which is in use, so it waits for jobs to end"
    stop_bound = "it fits its team's grant, but no more jobs may be stopped now"
    unstoppable = "it fits its team's grant, but jobs that cannot be stopped hold the chips"
    no_room = "it fits its team's grant, but stopping others would make no room for it"


class Start(NamedTuple):
    job: Job
    """As it then runs."""
    why: Why


class Stop(NamedTuple):
    job: Job
    why: Why
    owner: Job
    """The job that needs its chips."""


class Wait(NamedTuple):
    job: Job
    why: Why
    blockers: Sequence[Job] = ()
    """The jobs in its way that cannot be stopped."""


class Decision(NamedTuple):
    starts: list[Start]
    stops: list[Stop]
    waits: list[Wait]
    """Of jobs that are alike, only the first."""


def admit(
    cluster: Cluster,
    grants: Grants,
    now: float,
    policy: Policy,
    fits: Fits | None = None,
    regroup: Regroup | None = None,
) -> Decision:
    """Leaves `cluster` as it will be: started jobs run, and stopped ones are gone from it."""
    return _Admission(cluster, grants, now, policy, fits, regroup).decide()


class _Admission:
    def __init__(
        self,
        cluster: Cluster,
        grants: Grants,
        now: float,
        policy: Policy,
        fits: Fits | None,
        regroup: Regroup | None,
    ) -> None:
        self.cluster, self.grants, self.now, self.policy, self.fits = cluster, grants, now, policy, fits
        self.regroup, self.decision = regroup, Decision([], [], [])
        self.owed: dict[str, list[Job]] = {}
        """By team: the jobs that fit its grant and have to wait."""
        self._claims: dict[Choice, dict[str, int]] = {}
        """By team, until one of its jobs starts, stops or is owed."""

    def decide(self) -> Decision:
        for job in self._in_turn():
            if job.gpus <= self._room(job):
                self._claim(job)
        owners = {wait.job.id for wait in self.decision.waits}
        kept = {stoppable: self._kept(stoppable) for stoppable in (True, False)}
        for job in self._in_turn():
            if job.id in owners:
                continue
            lent = [choice for choice in job.choices if self._is_lent(job, choice)]
            if chips := self._idle(job, lent, kept[job.stoppable]):
                self._start(job, chips, Why.lent)
            else:
                self.decision.waits.append(Wait(job, Why.no_grant))
        return self.decision

    def _is_lent(self, job: Job, choice: Choice) -> bool:
        idle, supply = (sum(chips[p] for p in choice) for chips in (self.cluster.free, self.cluster.supply))
        # To hold a very large job back would leave far more idle than the reserve.
        reserve = int(self.policy.spare * supply) if job.gpus <= supply / 4 else 0
        return self.policy.lend and idle >= job.gpus + reserve

    def _in_turn(self) -> Iterator[Job]:
        """By rank. When a job is left waiting, those like it are passed over."""
        heads = [(queue[0].rank, index, queue) for index, queue in enumerate(self.cluster.queues.values())]
        heapq.heapify(heads)
        while heads:
            _, index, queue = heapq.heappop(heads)
            yield (job := queue[0])
            if queue and queue[0] is not job:
                heapq.heappush(heads, (queue[0].rank, index, queue))

    def _unused(self, team: str, pool: Pool) -> int:
        """Below 0 where the team is over its grant."""
        return self.grants.get(team, NOTHING).get(pool, 0) - self.cluster.used[team][pool]

    def _room(self, job: Job) -> int:
        """What is left of the team's grant for this job."""
        pools, room = job.pools, 0
        for pool in pools:
            unused = self._unused(job.team, pool)
            if unused < 0 and len(pools) > 1:
                # Jobs that run here in place of the granted pool have used that grant up.
                ours = self.cluster.running[job.team].values()
                room -= min(-unused, sum(o.held.get(pool, 0) for o in ours if set(pools) <= set(o.pools)))
            room += max(unused, 0)
        return room - sum(o.gpus for o in self.owed.get(job.team, ()) if set(pools) & set(o.pools))

    def _own_first(self, job: Job) -> Sequence[Choice]:
        if len(job.choices) == 1:
            return job.choices
        return sorted(job.choices, key=lambda choice: -min(job.gpus, self._unused_of(job.team, choice)))

    def _unused_of(self, team: str, pools: Choice) -> int:
        return sum(self._unused(team, pool) for pool in pools)

    def _claim(self, job: Job) -> None:
        choices = self._own_first(job)
        if not self.policy.lend:
            choices = [choice for choice in choices if job.gpus <= self._unused_of(job.team, choice)]
        if chips := self._idle(job, choices):
            return self._start(job, chips, Why.granted)
        if self._has_enough(job):
            return self.decision.waits.append(Wait(job, Why.has_enough))
        stops = self._way(job, choices, unstoppable_too=False)
        if not stops:
            blockers = [stop.job for stop in self._way(job, choices, unstoppable_too=True)]
            why = Why.unstoppable if blockers else Why.no_room
            return self.decision.waits.append(Wait(job, why, [o for o in blockers if not o.stoppable]))
        # A job that needs more stops than the bound gets them over several decisions.
        allowed = int(min(len(stops), self.policy.most_stops - len(self.decision.stops)))
        for stop in stops[:allowed]:
            self.cluster.remove(stop.job)
            self.decision.stops.append(stop)
            self._forget_claims(stop.job.team)
        if chips := self._idle(job, choices):
            return self._start(job, chips, Why.granted)
        self.decision.waits.append(Wait(job, Why.stop_bound))
        self.owed.setdefault(job.team, []).append(job)
        self._forget_claims(job.team)

    def _has_enough(self, job: Job) -> bool:
        policy, used = self.policy, sum(self.cluster.used[job.team][pool] for pool in job.pools)
        if job.team in policy.guaranteed or not job.gpus < _MANY * policy.scale <= used:
            return False
        return used >= policy.enough * (used + self._room(job))

    def _idle(
        self, job: Job, choices: Sequence[Choice], kept: Chips = NOTHING, gone: Sequence[Stop] = ()
    ) -> Chips | None:
        for choice in choices:
            chips = self.cluster.take(job, choice, kept)
            if chips and (not self.fits or self._has_machines(self.fits, job, chips, gone)):
                return chips
        return None

    def _has_machines(self, fits: Fits, job: Job, chips: Chips, gone: Sequence[Stop]) -> bool:
        stopped = [stop.job for stop in (*self.decision.stops, *gone)]
        return fits(job, chips, stopped, [start.job for start in self.decision.starts])

    def _way(self, job: Job, choices: Sequence[Choice], *, unstoppable_too: bool) -> list[Stop]:
        """The stops after which the job can start, or none if there are no such."""
        own = [choice for choice in choices if job.gpus <= self._unused_of(job.team, choice)]
        for places, whys in (choices, [Why.over_grant]), (own, [Why.over_grant, Why.misplaced]):
            ways: list[list[Stop]] = []
            for choice in places:
                rivals = [other for other in self._rivals(job, choice) if other.stoppable or unstoppable_too]
                orders = [rivals, *(self.regroup(job, rivals) if self.regroup and rivals else ())]
                ways += (self._clear(job, choice, whys, order) for order in orders)
            if any(ways):
                return min(filter(None, ways), key=len)
        return []

    def _clear(self, job: Job, choice: Choice, whys: Sequence[Why], rivals: Sequence[Job]) -> list[Stop]:
        cluster, stops = self.cluster, list[Stop]()
        found = False
        for why, other in ((why, other) for why in whys for other in rivals):
            if other.id in cluster.running[other.team] and self._offence(other) == why:
                cluster.remove(other)
                stops.append(Stop(other, why, job))
                if found := bool(self._idle(job, [choice], gone=stops)):
                    break
        for stop in reversed(stops[:-1] if found else []):
            cluster.add(stop.job)
            if self._idle(job, [choice], gone=(rest := [other for other in stops if other is not stop])):
                stops = rest
            else:
                cluster.remove(stop.job)
        for stop in stops:
            cluster.add(stop.job)
        return stops if found else []

    def _rivals(self, job: Job, choice: Choice) -> list[Job]:
        """Other teams' jobs that hold what this one needs beyond their grants, the first to stop first."""
        started, rivals = {start.job.id for start in self.decision.starts}, list[Job]()
        for team, jobs in self.cluster.running.items():
            pools = set(choice).union(*(x.pools for x in self.cluster.limits if {team, job.team} <= x.teams))
            if team != job.team and (over := {pool for pool in pools if self._unused(team, pool) < 0}):
                rivals += (o for o in jobs.values() if not over.isdisjoint(o.held) and o.id not in started)
        lacking = self._lacking(choice) if self.policy.fewest_stops and len(rivals) > 1 else 0

        def worth(other: Job) -> float:
            borrowed = max(0, -self._unused_of(other.team, other.pools))
            return min(other.gpus, lacking, borrowed) / (_STOP_COST * self.policy.scale + other.gpus)

        return sorted(rivals, key=lambda other: (worth(other), other.since, other.rank), reverse=True)

    def _lacking(self, choice: Choice) -> int:
        """The chips here that all the owners' jobs lack together. One stop may serve several of them."""
        claims = self._claims.setdefault(choice, {})
        if unknown := self._queues.keys() - claims.keys():
            claims |= {team: self._claim_of(team, choice) for team in unknown}
        return max(1, sum(claims.values()) - sum(max(0, self.cluster.free[pool]) for pool in choice))

    def _claim_of(self, team: str, choice: Choice) -> int:
        claimed = 0
        for queue in filter(None, self._queues[team]):
            if choice in (job := queue[0]).choices and (room := self._room(job) - claimed) > 0:
                claimed += min(len(queue), room // job.gpus) * job.gpus
        return claimed

    @cached_property
    def _queues(self) -> dict[str, list[list[Job]]]:
        """By team. They only shrink while it decides."""
        queues = defaultdict[str, list[list[Job]]](list)
        for queue in self.cluster.queues.values():
            queues[queue[0].team].append(queue)
        return queues

    def _forget_claims(self, team: str) -> None:
        for claims in self._claims.values():
            claims.pop(team, None)

    def _offence(self, job: Job) -> Why | None:
        if all(self._unused(job.team, pool) >= 0 for pool in job.held):
            return None
        return Why.over_grant if self._unused_of(job.team, job.pools) < 0 else Why.misplaced

    def _kept(self, from_stoppable: bool) -> Chips:
        """Idle chips that owners wait for. While one cannot start anyway, a stoppable job may have them."""
        kept = Counter[Pool]()
        for job, why, _ in self.decision.waits:
            if why != Why.no_room and not (why == Why.unstoppable and from_stoppable):
                lacking = job.gpus
                for pool in self._own_first(job)[0]:
                    kept[pool] += (chips := max(0, min(lacking, self.cluster.free[pool] - kept[pool])))
                    lacking -= chips
        return kept

    def _start(self, job: Job, chips: Chips, why: Why) -> None:
        self.cluster.remove(job)
        self.cluster.add(running := job._replace(held=chips, since=self.now))
        self.decision.starts.append(Start(running, why))
        self._forget_claims(job.team)
