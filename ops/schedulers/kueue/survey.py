"""One reading of the cluster, in a market's terms."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ...files.wording import listed
from ..connector.adapter import Reading
from ..names import Naming
from .bounds import flavor_notes
from .cluster import Cluster, quotas_in
from .demand import Job, JobReader, demand_of, usage_of
from .naming import CONNECTOR, Names
from .objects import annotation
from .outline import Outline
from .settings import Settings, require_key
from .supply import Supply, counted_supply, stated_supply


@dataclass(frozen=True)
class Options:
    """All that `connect kueue` is told."""

    settings: Settings
    naming: Naming = field(default_factory=lambda: Naming(True, {}))
    scale: float = 1
    count_nodes: bool = True
    holder_label: str | None = None
    create_queues: bool = True

    def __post_init__(self) -> None:
        if self.holder_label is not None:
            require_key(self.holder_label, "--holder-label")


class Survey(NamedTuple):
    cluster: Cluster
    outline: Outline
    names: Names
    supply: Supply
    jobs: list[Job]
    warnings: list[str]

    def reading(self, scale: float) -> Reading:
        tables = self.supply.told, demand_of(self.jobs), usage_of(self.jobs)
        supply, demand, usage = ({cell: n / scale for cell, n in table.items()} for table in tables)
        return Reading(supply, demand, usage, warnings=list(dict.fromkeys(self.warnings)))


def survey(cluster: Cluster, outline: Outline, options: Options) -> Survey:
    settings = options.settings
    names = Names(outline, cluster, options.naming, settings)
    warnings = list(_flaws(cluster, outline, names, settings))
    if options.count_nodes:
        supply = counted_supply(cluster, outline, names, settings, options.holder_label, warnings.append)
    else:
        supply = stated_supply(outline)
    jobs = JobReader(cluster, outline, names, settings, supply.chips, warnings.append).jobs()
    return Survey(cluster, outline, names, supply, jobs, warnings)


def _flaws(cluster: Cluster, outline: Outline, names: Names, settings: Settings) -> Iterator[str]:
    known = {
        spelling
        for name in (*outline.parent, *outline.sites)
        for spelling in (name, f"{outline.market}/{name}")
    }
    if unknown := sorted(names.naming.renames.keys() - known):
        yield f"--rename: the market has no node or physical resource {listed(unknown)}"
    if missing := [name for site, name in names.flavor.items() if site not in names.flavor_spec]:
        yield f"these flavors do not exist, so they are left out of the queues: {listed(missing)}"
    yield from flavor_notes([len(names.flavor_spec) + bool(settings.cover)] * len(names.queue))
    for name in names.team.keys() & cluster.queues.keys():
        queue = cluster.queues[name]
        if queue["other_writers"] and annotation(queue, CONNECTOR):
            writers = listed(queue["other_writers"])
            yield f"{writers} also sets the quotas of ClusterQueue {name}: leave out spec.resourceGroups"
        if queue["is_overridden"]:
            yield f"ClusterQueue {name} has status.effectiveQuotas, which override its grant"
        quotas = quotas_in(queue["spec"], settings.resource)
        if others := [flavor for flavor in quotas if flavor not in names.site and quotas[flavor].nominal]:
            yield f"ClusterQueue {name} also has {settings.resource} outside the market, on {listed(others)}"
    for workload in cluster.workloads:
        if workload.evicted_by == outline.market and not workload.is_active:
            yield f"Workload {workload} was left deactivated by an eviction; --apply activates it again"
