"""Quotas as Kueue manifests: a ResourceFlavor per physical resource, and a ClusterQueue per team."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from ...files.wording import listed
from ..names import DNS_NAME, Naming, Register, quoted
from ..quotas import Note, Quotas
from . import objects
from .bounds import cover_note, fit_flavors, flavor_notes
from .objects import ANY_NODE, Object, Quota
from .settings import Settings, namespace_name, queue_name

_FIELD = re.compile(r"[a-z]+(?:[A-Z][a-z]+)*")
_NO_STRINGS = {"y", "n", "yes", "no", "on", "off", "true", "false", "null"}


@dataclass
class _Queue:
    node: str
    namespace: str
    markets: list[Quotas] = field(default_factory=list)
    quotas: dict[str, Quota] = field(default_factory=dict)
    """By flavor."""


def manifests(markets: Sequence[Quotas], naming: Naming, settings: Settings, note: Note) -> Iterator[str]:
    """Every refusal comes before the first text, so that a pipe to kubectl gets all or nothing."""
    flavors = Register("flavor", "--qualify or --rename")
    if settings.cover:
        flavors.claim(ANY_NODE, "the flavor for --cover")
    flavor_of = {
        market.market: {
            name: flavors.claim(naming.full(DNS_NAME, market.market, name), f"{market.market}/{name}")
            for name in market.resources
        }
        for market in markets
    }
    queues = _queues(markets, naming, settings, flavor_of)
    covering = int(bool(settings.cover))
    notes = list(flavor_notes([len(queue.quotas) + covering for queue in queues.values()]))
    for queue in queues.values():
        _fit(queue, covering, flavor_of)
    if not settings.with_flavors:
        notes += [f"a queue admits nothing until all its flavors exist: {listed(sorted(flavors.owners))}"]
    for text in *notes, cover_note(settings.resource, settings.cover):
        note(text)

    yield "".join(f"# orgmarket: {market.origin}\n" for market in markets)
    if settings.with_flavors:
        if settings.cover:
            yield _document(objects.new("ResourceFlavor", ANY_NODE, {}, {}))
        for market, names in flavor_of.items():
            for resource, name in names.items():
                yield _document(objects.new_flavor(name, market, resource, settings))
    # A quota that rises before another falls lets too much in. The small ones are the likelier to be falling.
    for name in sorted(queues, key=lambda name: (sum(q.nominal for q in queues[name].quotas.values()), name)):
        queue = queues[name]
        about = {"market": ",".join(market.market for market in queue.markets), "node": queue.node}
        yield _document(objects.new("ClusterQueue", name, about, _spec(queue, naming, settings)))
        if settings.with_local_queues:
            yield _document(objects.new_local_queue(name, about, queue.namespace))


def _queues(
    markets: Sequence[Quotas], naming: Naming, settings: Settings, flavor_of: dict[str, dict[str, str]]
) -> dict[str, _Queue]:
    queues: dict[str, _Queue] = {}
    names, namespaces = Register("queue", "--rename"), Register("namespace", "--rename")
    for market in markets:
        exclusive: Counter[tuple[str, str]] = Counter()
        for (node, holder, resource), devices in market.sources.items():
            if market.parent[holder] is not None:
                exclusive[node, resource] += devices
        for node, devices in market.teams.items():
            name = names.claim(queue_name(naming, market.market, node), node)
            namespace = namespaces.claim(namespace_name(naming, market.market, node), node)
            queue = queues.setdefault(name, _Queue(node, namespace))
            queue.markets.append(market)
            for resource, flavor in flavor_of[market.market].items():
                nominal, own = devices.get(resource, 0), exclusive[node, resource]
                lending = max(0, nominal - own) if own else None
                queue.quotas[flavor] = Quota(nominal, None, lending) if settings.borrow else Quota(nominal, 0)
    return queues


def _fit(queue: _Queue, covering: int, flavor_of: dict[str, dict[str, str]]) -> None:
    """The zeros that stay are first those of flavors where the team may still have jobs."""

    @cache
    def usable() -> set[str | None]:
        return {
            flavor_of[each.market].get(name) for each in queue.markets for name in each.usable(queue.node)
        }

    queue.quotas = fit_flavors(queue.quotas, covering, queue.node, lambda name: (name not in usable(),))


def _spec(queue: _Queue, naming: Naming, settings: Settings) -> Object:
    # Only in a cohort does a team that gains chips take them from one that has lost them.
    return {
        "namespaceSelector": objects.namespace_selector(queue.namespace, settings),
        "cohortName": settings.top_cohort(naming, queue.markets[0].market),
        "preemption": objects.RECLAIM,
        "flavorFungibility": objects.OWN_CHIPS_FIRST,
        "resourceGroups": objects.chip_group(queue.quotas, settings.resource)
        + objects.cover_group(settings.cover, settings.borrow),
    }


def _document(manifest: Object) -> str:
    head = f"---\napiVersion: {manifest.pop('apiVersion')}\nkind: {manifest.pop('kind')}\n"
    return head + "".join(_yaml(manifest, "", ""))


def _yaml(mapping: Object, first: str, indent: str) -> Iterator[str]:
    """By hand, since PyYAML leaves `1e3` unquoted, which kubectl reads as a number."""
    for key, value in mapping.items():
        start, first = f"{first}{_key(key)}:", indent
        if value and isinstance(value, dict):
            yield f"{start}\n"
            yield from _yaml(value, f"{indent}  ", f"{indent}  ")
        elif value and isinstance(value, list) and isinstance(value[0], dict):
            yield f"{start}\n"
            for item in value:
                yield from _yaml(item, f"{indent}- ", f"{indent}  ")
        else:
            yield f"{start} {_inline(value)}\n"


@cache
def _key(key: str) -> str:
    return key if _FIELD.fullmatch(key) and key not in _NO_STRINGS else quoted(key)


def _inline(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(quoted, value))}]"
    return quoted(value) if isinstance(value, str) else str(value)
