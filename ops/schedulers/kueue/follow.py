"""What makes the cluster follow one round."""

import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from functools import partial

from ...files.wording import counted, listed
from ..connector.adapter import Action, Kind, Turn
from . import api, objects
from .cluster import Watches, quotas_in
from .eviction import evict
from .gather import Grants, gather
from .layout import Holding, lay_out
from .naming import CONNECTOR
from .objects import ANY_NODE, Object, annotation
from .order import in_safe_order
from .outline import Cell, whole
from .preemptors import Needs, Preemptors, Used, Waiting, preemptors
from .settings import namespace_name
from .stops import Paced, excess_jobs, paced
from .survey import Options, Survey
from .target import Target

# Kueue hears of Cohorts and of ClusterQueues on two watches, and does not say when it has heard of a Cohort.
_HEARING_SECONDS = 0.1


class Following:
    def __init__(
        self, survey: Survey, turn: Turn, options: Options, watches: Watches, absent: Collection[str]
    ) -> None:
        """`absent` has the teams whose queues do not exist, and are not ours to make."""
        self._survey, self._turn, self._settings, self._watches = survey, turn, options.settings, watches
        self._teams = [team for team in survey.names.queue if team not in absent]
        self._grants = self._grants_of(turn, options.scale)
        outline, supply, promised = survey.outline, survey.supply.chips, self._promised()
        self._gathered = gather(outline, supply, self._grants, survey.jobs, promised)
        self._paced = Paced(self._gathered.chips, Counter())
        if self._settings.reclaim:
            self._paced = paced(outline, supply, self._gathered, promised, survey.jobs, turn.stops_left)
        self._used, self._wanted = self._load()
        self._targets = self._fitted_targets()
        self._preemptors = Preemptors([], set())
        if self._settings.reclaim:
            self._preemptors = preemptors(self._targets, self._used, self._wanted)

    @property
    def would_interrupt(self) -> bool:
        """Whether its writes would disturb a preemption that is under way."""
        return bool(self._preemptors.at_work)

    def batches(self) -> Iterator[list[Action]]:
        has_written = False
        yield [self._creation(api.FLAVOR, new, "the market has it") for new in self._flavors()]
        yield [*self._preemptions()]
        for batch in filter(None, in_safe_order(self._targets, self._used, self._wanted, self._preemptors)):
            time.sleep(_HEARING_SECONDS * (has_written and self._turn.applying))
            has_written = True
            yield batch
        yield [*self._stuck()]
        yield [*self._evictions()]
        yield [self._creation(api.LOCAL_QUEUE, new, "its team has none") for new in self._local_queues()]

    def _grants_of(self, turn: Turn, scale: float) -> Grants:
        grants: defaultdict[Cell, dict[Cell, float]] = defaultdict(lambda: defaultdict(float))
        for team in self._teams:
            for grant in turn.allocations.get(team, ()):
                for piece in grant.placement if grant.resource in self._survey.outline.converts_to else ():
                    grants[team, grant.resource][piece.node, piece.resource] += piece.quantity * scale
        return grants

    def _promised(self) -> Counter[Cell]:
        cluster, _, names, *_ = self._survey
        return Counter(
            {
                (team, names.site[flavor]): quota.nominal
                for team in self._teams
                if (queue := cluster.queues.get(names.queue[team]))
                for flavor, quota in quotas_in(queue["spec"], self._settings.resource).items()
                if flavor in names.site
            }
        )

    def _load(self) -> tuple[Used, Waiting]:
        names = self._survey.names
        used, wanted = Used(), defaultdict[str, set[Needs]](set)
        for job in self._survey.jobs:
            queue = names.queue.get(job.team, "")
            if job.is_running:
                for part in job.parts:
                    used[queue, names.flavor[part.site or ""]] += part.chips
            elif job.is_wanted:
                needs = (
                    (part.least, frozenset(names.flavor[site] for site in part.sites)) for part in job.parts
                )
                wanted[queue].add(tuple(needs))
        return used, wanted

    def _fitted_targets(self) -> list[Target]:
        cluster, outline, names, supply, *_ = self._survey
        holdings = lay_out(
            outline, names, supply.chips, self._paced.chips, self._teams, self._settings.borrow
        )
        kept = {holding.name for holding in holdings if holding.kind is api.COHORT}
        holdings += [
            Holding(api.COHORT, name, "", None, {})
            for name, cohort in cluster.cohorts.items()
            if name not in kept and annotation(cohort, CONNECTOR) == outline.market
        ]
        # A flavor that was made for this market stays ours after its resource has gone.
        ours = {
            name for name, flavor in cluster.flavors.items() if annotation(flavor, "market") == outline.market
        }
        ours |= names.site.keys()
        shared = self._turn.round, self._survey, ours, self._settings, self._watches
        targets = [Target(holding, *shared) for holding in holdings]
        for target in targets:
            name = target.holding.name
            wanted = {f for needs in self._wanted.get(name, ()) for _, flavors in needs for f in flavors}
            target.fit({f: 2 if self._used[name, f] else int(f in wanted) for f in target.goal})
        return targets

    def _flavors(self) -> Iterator[Object]:
        cluster, outline, names, *_ = self._survey
        for site in names.flavor_spec:
            if names.flavor[site] not in cluster.flavors:
                yield objects.new_flavor(names.flavor[site], outline.market, site, self._settings)
        if self._settings.cover and self._settings.with_flavors and ANY_NODE not in cluster.flavors:
            yield objects.new(api.FLAVOR.name, ANY_NODE, {}, {})

    def _local_queues(self) -> Iterator[Object]:
        cluster, outline, names, *_ = self._survey
        for team in self._teams if self._settings.with_local_queues else ():
            name, namespace = names.queue[team], namespace_name(names.naming, outline.market, team)
            if namespace in cluster.namespaces and (namespace, name) not in cluster.local_queues:
                yield objects.new_local_queue(name, {"market": outline.market, "node": team}, namespace)

    def _creation(self, kind: api.Kind, new: Object, reason: str) -> Action:
        name = "/".join(filter(None, map(new["metadata"].get, ("namespace", "name"))))
        return Action(
            Kind.RAISE, f"create {kind.name} {name}", reason, partial(self._watches.create, kind, new)
        )

    def _preemptions(self) -> Iterator[Action]:
        """These change nothing. They count against the round's stops before the quotas rise."""
        for (team, site), count in self._paced.stops.items():
            reason = "jobs wait that can use its grant there"
            for number in range(1, count + 1):
                text = f"let Kueue preempt a job on {self._survey.names.flavor[site]} for {team}"
                yield Action(Kind.STOP, f"{text} ({number} of at most {count})", reason)

    def _stuck(self) -> Iterator[Action]:
        for job in self._gathered.stuck:
            part = max(job.parts, key=lambda part: part.least)
            reason = (
                f"it fits its team's grant, but a pod set needs {counted(part.least, 'chip')} at one site, "
                f"and none of {listed(sorted(part.sites))} has as many beside the grants that cannot move"
            )
            yield Action(Kind.BLOCKED, f"Workload {job.workload} waits", reason)

    def _evictions(self) -> Iterator[Action]:
        _, outline, names, supply, jobs, _ = self._survey
        placed, quotas = Counter[Cell](), self._gathered.quotas()
        for pieces in self._grants.values():
            placed.update(pieces)
        # Only a round that knows of the loss can say whose jobs must go.
        if any(whole(chips) > supply.told.get(cell, 0) for cell, chips in placed.items()):
            return
        for job, site in excess_jobs(outline, Counter(supply.chips) + supply.lingering, quotas, jobs):
            reason = f"{names.flavor[site]} has lost chips, and its team is over its grant"
            yield Action(
                Kind.STOP,
                f"evict Workload {job.workload}",
                reason,
                partial(evict, self._watches, job.workload, outline.market),
            )
