"""Workloads as the teams' jobs: whose each is, where it can run, and which resource it bids on."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import orjson

from ....schemas.errors import shorten
from ...files.wording import listed
from .cluster import Cluster, is_stopped
from .matching import may_run_on, selects
from .naming import Names
from .outline import Cell, Outline
from .settings import Settings
from .supply import Warn
from .workloads import PodSet, Workload


class Part(NamedTuple):
    """A pod set, which runs at one site."""

    chips: int
    least: int
    sites: frozenset[str]
    """Where it could run."""
    bid: str
    site: str | None
    """Where it holds quota."""


class Job(NamedTuple):
    workload: Workload
    team: str
    """Empty if the team has left the market."""
    parts: tuple[Part, ...]
    is_running: bool
    """It holds quota, and is not on its way out."""
    is_wanted: bool
    """It is running, or would run if it had quota."""
    priority: int = 0


def demand_of(jobs: list[Job]) -> Counter[Cell]:
    return _summed((job, part) for job in jobs if job.is_wanted for part in job.parts)


def usage_of(jobs: list[Job]) -> Counter[Cell]:
    return _summed((job, part) for job in jobs for part in job.parts if part.site is not None)


def _summed(parts: Iterator[tuple[Job, Part]]) -> Counter[Cell]:
    total = Counter[Cell]()
    for job, part in parts:
        total[job.team, part.bid] += part.chips if job.team else 0
    return +total


class JobReader:
    def __init__(
        self,
        cluster: Cluster,
        outline: Outline,
        names: Names,
        settings: Settings,
        supply: Mapping[Cell, int],
        warn: Warn,
    ) -> None:
        self._cluster, self._outline, self._names, self._warn = cluster, outline, names, warn
        self._covered = {settings.resource, *settings.cover}
        self._size = Counter[str]()
        for (_, site), chips in supply.items():
            self._size[site] += chips
        self._sites: dict[bytes, frozenset[str]] = {}
        self._bids: dict[tuple[str, frozenset[str], str | None], str] = {}

    def jobs(self) -> list[Job]:
        """In the order of their claim on a grant: by priority, and then the oldest first."""
        workloads = sorted(self._cluster.workloads, key=lambda each: (-each.priority, each.since, str(each)))
        return [job for job in map(self._job, workloads) if job and job.parts]

    def _job(self, workload: Workload) -> Job | None:
        local = self._cluster.local_queues.get((workload.metadata["namespace"], workload.local_queue))
        queue = workload.queue or (local["spec"].get("clusterQueue", "") if local else "")
        team = self._names.team.get(queue, "")
        if not (team or queue in self._names.retired):
            return None
        parts = [self._part(team, pod_set) for pod_set in workload.pod_sets]
        is_running = workload.queue is not None and workload.is_active and not workload.is_evicted
        is_wanted = is_running or (
            (workload.is_active or workload.evicted_by is not None)
            and not (local is None or is_stopped(local))
            and all(parts)
            and self._may_enter(workload, queue)
        )
        return Job(workload, team, tuple(filter(None, parts)), is_running, is_wanted, workload.priority)

    def _may_enter(self, workload: Workload, name: str) -> bool:
        if workload.uncovered and workload.uncovered not in self._covered:
            self._warn(
                f"ClusterQueue {name} does not cover {workload.uncovered}, so jobs that ask for it wait"
            )
            return False
        queue = self._cluster.queues.get(name)
        labels = self._cluster.namespaces.get(workload.metadata["namespace"])
        return not queue or (
            not is_stopped(queue) and selects(queue["spec"].get("namespaceSelector"), labels or {})
        )

    def _part(self, team: str, pod_set: PodSet) -> Part | None:
        if (sites := self._sites.get(pod_set.constraints)) is None:
            pod, flavors = orjson.loads(pod_set.constraints), self._names.flavor_spec
            sites = frozenset(site for site, spec in flavors.items() if may_run_on(pod, spec))
            self._sites[pod_set.constraints] = sites
        site = self._names.site.get(pod_set.flavor or "")
        if pod_set.flavor is not None:
            sites = sites | {site} if site else frozenset()
        if not sites:
            return None
        if (key := (team, sites, site)) not in self._bids:
            self._bids[key] = self._bid(*key)
        return Part(pod_set.chips, pod_set.least, sites, self._bids[key], site)

    def _bid(self, team: str, sites: frozenset[str], site: str | None) -> str:
        """The nearest resource that all its sites convert to. Starting to run does not change it."""
        outline, servers = self._outline, self._outline.servers
        if common := [name for name in servers if sites <= servers[name]]:
            # A guarantee of `gpu` does not cover a bid on `us`, though `us` be all that there is.
            above = set(outline.upwards(team))
            sure = {resource for node, resource in outline.guarantees if node in above}

            def distance(name: str) -> tuple[int, int, bool, int, str]:
                sources = outline.sources[name]
                return (
                    len(servers[name]),
                    -len(sure & sources),
                    (team, name) not in outline.bids,
                    len(sources),
                    name,
                )

            bid = min(common, key=distance)
            if sure and sure.isdisjoint(outline.sources[bid]) and (wider := sure.intersection(common)):
                self._warn(
                    f"some jobs of {shorten(team)} can run only on {listed(sorted(sites))}, "
                    f"so the guarantee of {shorten(min(wider))} does not cover them"
                )
            return bid
        self._warn(
            f"jobs can run on {listed(sorted(sites))}, but no resource has them all: add one they convert to"
        )
        some = [name for name in sorted(servers) if servers[name] & ({site} if site else sites)]
        return max(some, key=lambda r: (sum(self._size[s] for s in servers[r] & sites), -len(servers[r])))
