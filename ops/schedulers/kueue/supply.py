"""Supply from Nodes, which Kueue itself does not look at."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from ....schemas.errors import ServiceError, shorten
from ...files.wording import listed
from .cluster import Cluster, Machine, quotas_in
from .matching import has_labels
from .naming import Names
from .objects import Object
from .outline import Cell, Outline, whole
from .settings import Settings, namespace_name

Warn = Callable[[str], None]


class Supply(NamedTuple):
    chips: dict[Cell, int]
    """By holder and site: what the market's queues can be given."""
    told: Mapping[Cell, float]
    """What the market is to hold. That is the same, but for the planner's own entries."""
    lingering: Counter[Cell]
    """No supply, yet jobs may be running on them: cordoned Nodes, and others' idle quota in our cohort."""


def stated_supply(outline: Outline) -> Supply:
    chips = {cell: whole(quantity) for cell, quantity in outline.supply.items()}
    return Supply(chips, outline.supply, Counter())


def counted_supply(
    cluster: Cluster, outline: Outline, names: Names, settings: Settings, holder_label: str | None, warn: Warn
) -> Supply:
    holders = {namespace_name(names.naming, outline.market, node): node for node in outline.parent}
    holders |= {node: node for node in outline.parent}
    up, lingering, homeless = Counter[Cell](), Counter[Cell](), list[str]()
    for name, machine in sorted(cluster.machines.items()):
        label = machine.labels.get(holder_label or "")
        if (site := site_of(machine, names.flavor_spec)) is None:
            homeless.append(name)
        elif label is not None and label not in holders:
            warn(f"Node {name} is left out: its holder {shorten(label)} is not in the org chart")
        elif machine.is_up:
            table = lingering if machine.is_cordoned else up
            table[holders.get(label or "", outline.root), site] += machine.chips
    if len(homeless) == len(cluster.machines):
        # Far likelier a wrong label than a cluster without one Node, and 0 would evict every job.
        wanted = listed(
            f"{k}={v}" for s in names.flavor_spec.values() for k, v in s.get("nodeLabels", {}).items()
        )
        raise ServiceError(
            f"no Node with {settings.resource} has a flavor's labels: {wanted or 'there is none'}"
        )
    if homeless:
        warn(f"these Nodes have {settings.resource} but none of the market's flavors: {listed(homeless)}")

    for site, taken, idle in _others(cluster, names, settings.resource, warn):
        up[outline.root, site] -= min(taken, up[outline.root, site])
        lingering[outline.root, site] += idle
    if holder_label is not None:
        return Supply(dict(+up), +up, lingering)
    return _as_the_market_divides(up, lingering, outline, warn)


def site_of(machine: Machine, flavors: Mapping[str, Object]) -> str | None:
    """A Node that fits several flavors counts once, for the one that says most about it."""
    labels = {site: flavor.get("nodeLabels") or {} for site, flavor in flavors.items()}
    fitting = (site for site in labels if has_labels(machine.labels, labels[site]))
    return min(fitting, key=lambda site: (-len(labels[site]), site), default=None)


def _others(cluster: Cluster, names: Names, resource: str, warn: Warn) -> Iterable[tuple[str, int, int]]:
    """What queues outside the market take of each site, and how much of that they lend to our cohort."""
    used = Counter[tuple[str | None, str | None]]()
    for workload in cluster.workloads:
        for pod_set in workload.pod_sets:
            used[workload.queue, pod_set.flavor] += pod_set.chips
    for name in sorted(cluster.queues.keys() - names.team.keys() - set(names.retired)):
        spec = cluster.queues[name]["spec"]
        for flavor, quota in quotas_in(spec, resource).items():
            if flavor in names.site and (quota.nominal or used[name, flavor]):
                warn(f"ClusterQueue {name} is not in the market: what it takes of {flavor} is no supply")
                is_beside = spec.get("cohortName") == names.top_cohort
                lent = max(0, quota.nominal - used[name, flavor]) if is_beside else 0
                yield names.site[flavor], used[name, flavor] + lent, lent


def _as_the_market_divides(
    up: Counter[Cell], lingering: Counter[Cell], outline: Outline, warn: Warn
) -> Supply:
    """A site's only holder has all its Nodes. Beside other holders, a unit has what the planner stated."""
    chips, told, root = dict[Cell, int](), dict[Cell, float](), outline.root
    for site in outline.sites:
        holders, left = sorted(node for node, resource in outline.supply if resource == site), up[root, site]
        if len(holders) == 1:
            told[holders[0], site] = chips[holders[0], site] = left
            lingering[holders[0], site] = lingering.pop((root, site), 0)
            continue
        for cell in ((unit, site) for unit in holders if unit != root):
            told[cell] = outline.supply[cell]
            chips[cell] = min(left, whole(told[cell]))
            left -= chips[cell]
            if chips[cell] + 1 <= told[cell]:
                warn(f"{shorten(cell[0])} is said to hold more {shorten(site)} than its Nodes have")
        if left or holders:
            told[root, site] = chips[root, site] = left
    return Supply(chips, told, lingering)
