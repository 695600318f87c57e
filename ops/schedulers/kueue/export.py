"""Quotas as Kueue manifests: a ResourceFlavor per physical resource, and a ClusterQueue per team."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ....schemas.errors import InputError, shorten
from ...files.wording import counted
from ..names import DNS_LABEL, DNS_NAME, LABEL_VALUE, Naming, Register, quoted
from ..quotas import Note, Quotas

MOST_FLAVORS = 64
"""In a resource group. A resource may be in only one group, so this bounds the queue too."""
_ANY_NODE = "orgmarket-any"
_QUANTITY = re.compile(r"[0-9]+(\.[0-9]+)?([KMGTPE]i|[mkMGTPE])?")


@dataclass(frozen=True)
class Settings:
    resource: str
    node_label: str
    namespace_label: str | None
    """None lets every namespace submit."""
    cohort: str | None
    borrow: bool
    cover: dict[str, str]
    """The quota of each other resource that pods ask for."""
    with_flavors: bool
    with_local_queues: bool

    def __post_init__(self) -> None:
        keys = [("--resource", self.resource), ("--node-label", self.node_label)]
        keys += [("--cover", name) for name in self.cover]
        keys += [("--namespace-label", self.namespace_label)] if self.namespace_label is not None else []
        for place, key in keys:
            prefix, slash, name = key.rpartition("/")
            if not LABEL_VALUE.allows(name) or (slash and not DNS_NAME.allows(prefix)):
                raise InputError.at(place, f"{shorten(key)} is no Kubernetes key, such as example.com/name")
        for name, quantity in self.cover.items():
            if not _QUANTITY.fullmatch(quantity):
                raise InputError.at("--cover", f"give {name} a quantity, as in memory=64Ti")
        if self.resource in self.cover:
            raise InputError.at("--cover", f"{self.resource} is what the market grants")
        if self.cohort is not None:
            DNS_NAME.require(self.cohort, "--cohort")
        elif self.borrow:
            raise InputError.at("--borrow", "queues borrow within a cohort; name one with --cohort")


@dataclass
class _Queue:
    node: str
    namespace: str
    markets: list[Quotas] = field(default_factory=list)
    quota: dict[str, int] = field(default_factory=dict)
    """By flavor."""


def manifests(markets: Sequence[Quotas], naming: Naming, settings: Settings, note: Note) -> Iterator[str]:
    """Every refusal comes before the first text, so that a pipe to kubectl gets all or nothing."""
    flavors = Register("flavor", "--qualify or --rename")
    if settings.cover:
        flavors.claim(_ANY_NODE, "the flavor for --cover")
    flavor_of = {
        market.market: {
            name: flavors.claim(naming.full(DNS_NAME, market.market, name), f"{market.market}/{name}")
            for name in market.resources
        }
        for market in markets
    }
    queues = _queues(markets, naming, flavor_of)
    crowded = [queue for queue in queues.values() if len(queue.quota) > MOST_FLAVORS]
    for queue in crowded:
        _drop_zeros(queue, flavor_of)
    if crowded:
        note(f"a queue takes {MOST_FLAVORS} flavors, so {counted(len(crowded), 'queue')} left out some zeros")

    yield "".join(f"# orgmarket: {market.origin}\n" for market in markets)
    if settings.with_flavors:
        if settings.cover:
            yield _head("ResourceFlavor", _ANY_NODE, {})
        for market, names in flavor_of.items():
            for resource, name in names.items():
                yield _head("ResourceFlavor", name, {"market": market, "resource": resource})
                label = f"{quoted(settings.node_label)}: {quoted(LABEL_VALUE.legal(name))}"
                yield f"spec:\n  nodeLabels:\n    {label}\n"
    for name, queue in sorted(queues.items()):
        about = {"market": ",".join(market.market for market in queue.markets), "node": queue.node}
        yield _head("ClusterQueue", name, about) + "".join(_spec(queue, settings))
        if settings.with_local_queues:
            yield _head("LocalQueue", name, about, queue.namespace)
            yield f"spec:\n  clusterQueue: {quoted(name)}\n"


def _queues(
    markets: Sequence[Quotas], naming: Naming, flavor_of: dict[str, dict[str, str]]
) -> dict[str, _Queue]:
    queues: dict[str, _Queue] = {}
    names, namespaces = Register("queue", "--rename"), Register("namespace", "--rename")
    for market in markets:
        for node, devices in market.teams.items():
            name = names.claim(naming.full(DNS_NAME, market.market, node), node)
            namespace = namespaces.claim(DNS_LABEL.legal(naming.own(market.market, node)), node)
            queue = queues.setdefault(name, _Queue(node, namespace))
            queue.markets.append(market)
            for resource, flavor in flavor_of[market.market].items():
                queue.quota[flavor] = devices.get(resource, 0)
    return queues


def _drop_zeros(queue: _Queue, flavor_of: dict[str, dict[str, str]]) -> None:
    """The zeros that stay are first those of flavors where the team may still have jobs."""
    granted = sum(map(bool, queue.quota.values()))
    if granted > MOST_FLAVORS:
        cause = (
            f"has grants of {granted:,} physical resources, and a ClusterQueue takes {MOST_FLAVORS} flavors"
        )
        raise InputError.at(f"node {shorten(queue.node)}", f"{cause}; split the team or the market")
    usable = {
        flavor_of[market.market].get(name) for market in queue.markets for name in market.usable(queue.node)
    }
    kept = sorted(queue.quota, key=lambda name: (not queue.quota[name], name not in usable, name))
    queue.quota = {name: queue.quota[name] for name in kept[:MOST_FLAVORS]}


def _head(kind: str, name: str, about: dict[str, str], namespace: str | None = None) -> str:
    lines = [
        "---",
        "apiVersion: kueue.x-k8s.io/v1beta2",
        f"kind: {kind}",
        "metadata:",
        f"  name: {quoted(name)}",
    ]
    lines += [f"  namespace: {quoted(namespace)}"] if namespace else []
    lines += ["  labels:", "    app.kubernetes.io/managed-by: orgmarket"]
    lines += ["  annotations:"] if about else []
    lines += [f"    orgmarket/{key}: {quoted(value)}" for key, value in about.items()]
    return "\n".join(lines) + "\n"


def _spec(queue: _Queue, settings: Settings) -> Iterator[str]:
    yield "spec:\n"
    if settings.namespace_label is None:
        yield "  namespaceSelector: {}\n"
    else:
        label = f"{quoted(settings.namespace_label)}: {quoted(queue.namespace)}"
        yield f"  namespaceSelector:\n    matchLabels:\n      {label}\n"
    if settings.cohort:
        yield f"  cohortName: {quoted(settings.cohort)}\n"
    if settings.borrow:
        yield "  preemption:\n    reclaimWithinCohort: Any\n"

    groups = [
        {flavor: {settings.resource: str(devices)} for flavor, devices in sorted(queue.quota.items())},
        {_ANY_NODE: {name: quoted(most) for name, most in settings.cover.items()}} if settings.cover else {},
    ]
    yield "  resourceGroups:\n" if any(groups) else "  resourceGroups: []\n"
    # In a cohort no limit means no end to borrowing. Outside one, Kueue refuses any limit.
    limit = "        borrowingLimit: 0\n" if settings.cohort and not settings.borrow else ""
    for group in filter(None, groups):
        covered = ", ".join(map(quoted, next(iter(group.values()))))
        yield f"  - coveredResources: [{covered}]\n    flavors:\n"
        for flavor, quotas in group.items():
            yield f"    - name: {quoted(flavor)}\n      resources:\n"
            for resource, quota in quotas.items():
                yield f"      - name: {quoted(resource)}\n        nominalQuota: {quota}\n{limit}"
