"""A market for a cluster that has none: its queues as teams, its cohorts as units, its quotas as shares."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

from ..connector.adapter import Reading
from ..names import Naming
from .cluster import Cluster, quotas_in
from .naming import CONNECTOR
from .objects import Object, annotation
from .outline import Cell, Outline
from .survey import Options, survey


def snapshot(cluster: Cluster, market: str | None, options: Options) -> Reading:
    settings = options.settings
    quotas = {
        name: quotas
        for name, queue in sorted(cluster.queues.items())
        if (quotas := quotas_in(queue["spec"], settings.resource))
        and (market is None or market in (annotation(queue, "market") or market).split(","))
    }
    labelled = {machine.labels.get(settings.node_label, "") for machine in cluster.machines.values()}
    flavors = sorted({flavor for each in quotas.values() for flavor in each} or labelled - {""})
    converts_to: dict[str, list[str]] = {flavor: [] for flavor in flavors}
    if len(flavors) > 1:
        common = _unused("gpu", converts_to)
        converts_to = {flavor: [common] for flavor in flavors} | {common: []}

    # Kueue's own names first, under which the survey finds everything.
    outline = Outline(market or "", _tree(cluster, quotas), converts_to)
    found = survey(cluster, outline, replace(options, naming=Naming(False, {}), count_nodes=True))
    reading = found.reading(options.scale)
    shares = Counter[str]()
    # A connector's quotas are the grants of a moment, and say nothing of who deserves what.
    if not any(annotation(cluster.queues[name], CONNECTOR) for name in quotas):
        for name, each in quotas.items():
            for node in [*outline.upwards(name)][:-1]:
                shares[node] += sum(quota.nominal for quota in each.values())

    node = _market_names(outline.parent, cluster.queues, "node", market)
    resource = _market_names(converts_to, cluster.flavors, "resource", market)

    def renamed(table: Mapping[Cell, float]) -> dict[Cell, float]:
        return {(node[cell[0]], resource[cell[1]]): chips for cell, chips in table.items()}

    is_plain = quotas and all(node[name] == name for name in quotas)
    return Reading(
        renamed(reading.supply),
        renamed(reading.demand),
        renamed(reading.usage),
        {node[name]: parent and node[parent] for name, parent in outline.parent.items()},
        {node[name]: chips for name, chips in shares.items() if shares.total()},
        {resource[name]: [resource[target] for target in to] for name, to in converts_to.items()},
        [
            *reading.warnings,
            *(["these are the queues' own names: connect with --no-qualify"] if is_plain else []),
        ],
    )


def _tree(cluster: Cluster, queues: Mapping[str, object]) -> dict[str, str | None]:
    """Parents first."""
    chains = {name: [*_cohorts_above(cluster, cluster.queues[name])][::-1] for name in queues}
    units = {cohort: _unused(cohort, queues) for chain in chains.values() for cohort in chain}
    paths = [[*(units[cohort] for cohort in chain), name] for name, chain in chains.items()]
    if len({path[0] for path in paths}) != 1 or not units:
        root = _unused("cluster", {**queues, **dict.fromkeys(units.values())})
        paths = [[root, *path] for path in paths] or [[root]]
    tree: dict[str, str | None] = {}
    for path in paths:
        for parent, name in zip([None, *path], path, strict=False):
            tree.setdefault(name, parent)
    return tree


def _cohorts_above(cluster: Cluster, queue: Object) -> Iterator[str]:
    seen, name = set[str](), queue["spec"].get("cohortName")
    while name and name not in seen:
        yield name
        seen.add(name)
        name = cluster.cohorts.get(name, {}).get("spec", {}).get("parentName")


def _unused(name: str, taken: Mapping[str, object]) -> str:
    while name in taken:
        name = f"all-{name}"
    return name


def _market_names(
    names: Mapping[str, object], found: Mapping[str, Object], key: str, market: str | None
) -> dict[str, str]:
    """What orgmarket made says what it stands for. If that would merge two things, all keep their names."""
    plain = {
        name: (name in found and annotation(found[name], key))
        or name.removeprefix(f"{market}." if market else "")
        for name in names
    }
    return plain if len(set(plain.values())) == len(plain) else {name: name for name in names}
