"""What a round means for a cluster: which jobs start or are requeued, and the limits that make it so."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence

from ..admission import Policy, Start, admit
from ..cluster import Chips, Choice, Cluster, Job, Limit, Pool
from ..connector.adapter import Turn
from .jobs import is_slice
from .limits import TOTAL, Limits, subtree_totals, tres_of
from .machines import UNTYPED
from .queue import Queued, Wishes
from .room import Room
from .site import ROOT
from .survey import Survey


class Decision:
    def __init__(
        self,
        survey: Survey,
        turn: Turn,
        most_stops: int,
        passed_over: Collection[str],
        wishes: Callable[[str], Wishes],
    ) -> None:
        self._survey, self._grants = survey, turn.placements()
        self.queued: dict[Hashable, Queued] = {}
        """Slurm's job for each of admission's."""
        self._choices: dict[Hashable, tuple[Choice, ...]] = {}
        self._stranded = defaultdict[str, Counter[Pool]](Counter)
        """What each team runs on drained machines. It counts against the grant, and can never be lent."""
        self._units = {parent for parent in survey.tree.parents.values() if parent is not None}
        supply = survey.supply()
        jobs = [*self._running(), *self._waiting(passed_over, supply.total())]
        self._cluster = Cluster(
            sum(self._stranded.values(), supply), jobs, list(self._plan_limits(turn, supply))
        )
        promised = {node for (node, _), chips in turn.stated.guarantees.items() if chips}
        guaranteed = frozenset(team for team in survey.chart if promised.intersection(survey.lineage(team)))
        room, policy = Room(survey, self.queued, wishes), Policy(most_stops=most_stops, guaranteed=guaranteed)
        self.starts, self.stops, self.waits = admit(
            self._cluster, self._grants, time.time(), policy, room.fits, room.regroup
        )

    def limits(self) -> dict[str, Limits]:
        """For each account in the market but the root, whose limit would bind the others too."""
        survey = self._survey
        starting = {start.job.team for start in self.starts}
        waiting = {wait.job.team for wait in self.waits}
        over_a_limit = self._over_a_limit()
        kinds = {kind for machine in survey.machines.values() for kind in machine.gpus}
        typed = sorted(kind for kind in kinds if f"{TOTAL}:{kind}" in survey.site.tracked)
        limits: dict[str, Limits] = {}
        extent: dict[str, int] = {}
        for account, team in survey.teams.items():
            granted, used = _by_type(self._grants.get(team, {})), _by_type(self._cluster.used[team])
            if team in starting:
                held = used
            elif waiting - {team} or team in over_a_limit:
                held = Counter[str]()  # Else its next job would take borrowed chips before anyone is asked.
            else:
                held = used - _by_type(self._stranded[team])
            limits[account] = {f"{TOTAL}:{kind}": max(granted[kind], held[kind]) for kind in typed}
            limits[account][TOTAL] = max(granted.total(), held.total())
            extent[account] = max(limits[account][TOTAL], used.total())
        # Accounts outside the market count against a unit's limit too.
        for job in survey.jobs:
            if job.account not in survey.teams:
                extent[job.account] = extent.get(job.account, 0) + sum(job.needs.values()) * job.copies
        totals = extent | subtree_totals(survey.tree.parents, extent)
        limits |= {account: {TOTAL: totals[account]} for account in limits if account in self._units}
        limits.pop(ROOT, None)
        return limits

    def untyped_starts(self, beside: Sequence[Start], but: Collection[str]) -> list[Start]:
        """Those that could take the chips of another team's start, and that a limit can hold back."""
        teams = {start.job.team for start in beside}
        return [
            start
            for start in self.starts
            if UNTYPED in (job := self.queued[start.job.id]).needs
            and (job.id not in but and job.account not in self._units and teams - {start.job.team})
        ]

    def limits_without(
        self, starts: Sequence[Start], limits: Mapping[str, Limits], floor: Mapping[str, Limits]
    ) -> dict[str, Limits]:
        """For these jobs' accounts: totals with no room for them, unless `floor` has it already."""
        totals: dict[str, int] = {}
        for start in starts:
            account = self.queued[start.job.id].account
            totals[account] = totals.get(account, self._cluster.used[start.job.team].total()) - start.job.gpus
        return {
            account: own | {TOTAL: min(own[TOTAL], max(total, floor.get(account, {}).get(TOTAL, 0)))}
            for account, total in totals.items()
            if (own := limits.get(account))
        }

    def reason(self, account: str, limits: Limits) -> str:
        if account in self._units:
            return "the sum of the accounts below"
        granted = sum(self._grants.get(self._survey.teams[account], {}).values())
        return "the grant, and idle chips on loan" if limits[TOTAL] > granted else "the grant"

    def _over_a_limit(self) -> set[str]:
        """The teams below a node that holds more than the plan allows, as when its limit is new."""
        used, teams = self._cluster.used, set[str]()
        for limit in self._cluster.limits:
            if sum(used[team][pool] for team in limit.teams for pool in limit.pools) > limit.most:
                teams |= limit.teams
        return teams

    def _running(self) -> Iterator[Job]:
        survey = self._survey
        for job in survey.jobs:
            if (team := survey.teams.get(job.account)) and (slots := survey.slots.get(job.id)):
                held = Counter[Pool]()
                for (name, kind), count in slots.items():
                    held[survey.pool(name, kind)] += count
                    self._stranded[team][survey.pool(name, kind)] += count * (
                        not survey.machines[name].is_healthy
                    )
                choices = self._choices_of(job, team)
                if not any(held.keys() <= set(choice) for choice in choices):
                    choices += (tuple(held),)
                self.queued[job.id] = job
                yield Job(job.id, team, held.total(), choices, job.rank[1], job.since, held, not job.refusal)

    def _waiting(self, passed_over: Collection[str], chips: int) -> Iterator[Job]:
        """Those that more chips would start."""
        survey, rank = self._survey, 0
        by_user = defaultdict[tuple[str, str], Counter[str]](Counter)
        for job in sorted(survey.jobs, key=lambda job: (not job.is_running, job.rank)):
            gpus, team = sum(job.needs.values()), survey.teams.get(job.account)
            tres = tres_of(job.needs)
            taken = by_user[job.account, job.user]
            if job.is_running:
                taken.update(tres)
            if not (team and job.waits_for_chips and job.array not in passed_over):
                continue
            if not (choices := self._choices_of(job, team)):
                continue
            # Slurm gives the same reason for a user's own limit as for the account's.
            own_limits = survey.tree.user_limits.get((job.account, job.user), {})
            for copy in range(min(job.copies, chips // gpus + 1)):
                taken.update(tres)
                if any(taken[name] > most for name, most in own_limits.items() if name in tres):
                    taken.subtract(tres)
                    break
                self.queued[job.id, copy] = job._replace(id=job.tasks[copy]) if job.tasks else job
                rank += 1
                yield Job((job.id, copy), team, gpus, choices, rank, 0, {}, not job.refusal, job.shape)

    def _choices_of(self, job: Queued, team: str) -> tuple[Choice, ...]:
        """Each pool alone, the team's nearest first, and then together."""
        survey, shape = self._survey, job.shape
        key = team, shape.partitions, shape.features, tuple(job.needs)
        if key not in self._choices:
            machines = survey.eligible(shape.partitions, shape.features)
            there = {survey.pool(machine.name, kind) for machine in machines for kind in machine.gpus}
            pools = [
                pool
                for holder in survey.lineage(team)
                for pool in sorted(there)
                if pool.node == holder
                and (pool.resource in job.needs or (UNTYPED in job.needs and not is_slice(pool.resource)))
            ]
            of_a_type = [tuple(p for p in pools if p.resource == pool.resource) for pool in pools]
            choices = [*((pool,) for pool in pools), *of_a_type] if len(job.needs) == 1 else []
            self._choices[key] = tuple(filter(None, dict.fromkeys([*choices, tuple(pools)])))
        return self._choices[key]

    def _plan_limits(self, turn: Turn, pools: Collection[Pool]) -> Iterator[Limit]:
        survey = self._survey
        for node, most in turn.stated.limits.items():
            if node in survey.chart:
                teams = frozenset(team for team in survey.chart if node in survey.lineage(team))
                yield Limit(teams, frozenset(pool for pool in pools if pool.node not in teams), int(most))


def _by_type(chips: Chips) -> Counter[str]:
    kinds = Counter[str]()
    for pool, count in chips.items():
        kinds[pool.resource] += count
    return kinds
