"""A ClusterQueue or Cohort on its way from what it has to what it should have."""

from collections.abc import Collection, Mapping
from functools import partial

import orjson

from ....schemas.errors import ServiceError, shorten
from ...files.wording import counted
from ..connector.adapter import Action, Kind
from . import objects
from .api import COHORT, QUEUE, annotate
from .bounds import MOST_FLAVORS
from .cluster import Watches, quotas_in
from .layout import Holding
from .naming import CONNECTOR
from .objects import Object, Quota, annotation
from .settings import Settings, namespace_name
from .specs import flavors_in, is_same, with_quotas, without_cover
from .survey import Survey

FOUND = "found"
"""An annotation with the fields that the connector writes, as they were before it first did."""
WRITTEN = {
    QUEUE: ("resourceGroups", "cohortName", "preemption", "flavorFungibility"),
    COHORT: ("resourceGroups", "parentName"),
}


class Target:
    def __init__(
        self,
        holding: Holding,
        round: int,
        survey: Survey,
        ours: Collection[str],
        settings: Settings,
        watches: Watches,
    ) -> None:
        self.holding, self._survey, self._ours = holding, survey, ours
        self._round, self._settings, self._watches = round, settings, watches
        self.is_queue = holding.kind is QUEUE
        found = (survey.cluster.queues if self.is_queue else survey.cluster.cohorts).get(holding.name)
        if found and (market := annotation(found, CONNECTOR)) not in (None, survey.outline.market):
            remedy = "use --qualify" if self.is_queue else "give each its own --cohort"
            raise ServiceError(f"{self} is written by the connector of market {market}; {remedy}")
        self.exists = found is not None
        self._metadata: Object = found["metadata"] if found else {}
        self._spec: Object = found["spec"] if found else {}
        self._is_adopted = bool(found and annotation(found, CONNECTOR))
        self._cohort_field = "cohortName" if self.is_queue else "parentName"
        # What is not listed, a queue may not use at all. A Cohort passes it on without limit.
        self._unlisted = Quota(0, 0) if self.is_queue else Quota()
        self._now = {f: q for f, q in quotas_in(self._spec, settings.resource).items() if f in ours}
        self.goal, self.may_preempt = holding.quotas, True

    def __str__(self) -> str:
        return f"{self.holding.kind.name} {self.holding.name}"

    @property
    def is_moving(self) -> bool:
        return self.holding.cohort not in (None, self._spec.get(self._cohort_field))

    @property
    def can_pause(self) -> bool:
        """Not with an admin's own policies: Kueue would refuse that, or preempt the queue's own jobs."""
        found = self._spec.get("preemption", {})
        policies = found.get("withinClusterQueue"), (found.get("borrowWithinCohort") or {}).get("policy")
        return all(policy in (None, "Never") for policy in policies)

    def now(self, flavor: str) -> Quota:
        return self._now.get(flavor, self._unlisted)

    def fit(self, rank: Mapping[str, int]) -> None:
        """Keeps as many flavors as Kueue takes: those in use, the largest, and those that jobs wait for."""
        room = MOST_FLAVORS - len(flavors_in(self._spec_with({}).get("resourceGroups", [])))
        if len(goal := self.goal) > room:
            if not self.is_queue and self.holding.cohort:
                raise ServiceError(
                    f"{self} needs limits on {len(goal)} flavors, and takes {room}; split the market"
                )
            order = sorted(goal, key=lambda f: (rank.get(f, 0) < 2, -goal[f].nominal, -rank.get(f, 0), f))
            self.goal = {flavor: goal[flavor] for flavor in order[:room]}

    def flavors(self) -> set[str]:
        """Those to list on the way. A Cohort's limits stand until the end."""
        return {*self.goal, *(() if self.is_queue or not self.holding.cohort else self._now)}

    def toward(self, kind: Kind, quotas: dict[str, Quota]) -> list[Action]:
        """A write on the way, unless it would change no quota."""
        is_news = any(quotas.get(f, self._unlisted) != self.now(f) for f in {*quotas, *self._now})
        return self.set(kind, quotas) if is_news or self.is_moving or not self.exists else []

    def in_place(self, kind: Kind) -> list[Action]:
        """A write that leaves the quotas as they are."""
        return self.set(kind, self._now)

    def set(self, kind: Kind, quotas: dict[str, Quota]) -> list[Action]:
        spec = self._spec_with(quotas)
        if self._is_adopted and is_same(spec, self._spec):
            return []
        verb = "create" if not self.exists else "change" if self._is_adopted else "take over"
        text = f"{verb} {self}{self._changes(quotas, spec)}"
        write = partial(self._patch, self._spec, spec) if self.exists else partial(self._create, spec)
        self._spec, self._now, self.exists, self._is_adopted = spec, quotas, True, True
        return [Action(kind, text, self._reason(), write)]

    def _spec_with(self, quotas: dict[str, Quota]) -> Object:
        spec, settings = dict(self._spec), self._settings
        groups, cover = spec.pop("resourceGroups", None) or [], list[Object]()
        if self.is_queue and not self.exists:
            namespace = namespace_name(
                self._survey.names.naming, self._survey.outline.market, self.holding.node
            )
            spec["namespaceSelector"] = objects.namespace_selector(namespace, settings)
        if self.is_queue:
            spec["preemption"] = self._preemption(spec.get("preemption", {}))
            spec["flavorFungibility"] = objects.OWN_CHIPS_FIRST
            is_made = (self._metadata.get("labels") or {}).get(objects.MANAGED_BY) == "orgmarket"
            if is_made or not groups or groups != without_cover(groups):
                groups = without_cover(groups)
                covered = _covered(groups)
                cover = objects.cover_group(
                    {k: v for k, v in settings.cover.items() if k not in covered}, settings.borrow
                )
        spare = settings.cover if self.is_queue else dict.fromkeys(_covered(groups), 0)
        if groups := with_quotas(groups, settings.resource, quotas, self._ours, spare) + cover:
            spec["resourceGroups"] = groups
        return spec | ({self._cohort_field: self.holding.cohort} if self.holding.cohort else {})

    def _preemption(self, found: Object) -> Object:
        if not self._settings.reclaim:
            return found | objects.NO_RECLAIM
        return found | (objects.RECLAIM if self.may_preempt else {"reclaimWithinCohort": "Never"})

    def _changes(self, quotas: dict[str, Quota], spec: Object) -> str:
        changes = [f"into Cohort {self.holding.cohort}"] if self.is_moving else []
        for flavor in sorted({*quotas, *self._now}):
            old, new = self.now(flavor), quotas.get(flavor, self._unlisted)
            words = "", " borrowing limit", " lending limit"
            for word, before, after in zip(words, old, new, strict=True):
                if before != after and (flavor in self._now or not word or after is not None):
                    changes.append(f"{flavor}{word} {before} -> {after}".replace("None", "none"))
        was, now = (each.get("preemption", {}).get("reclaimWithinCohort") for each in (self._spec, spec))
        changes += [f"reclaim {was} -> {now}"] if was not in (None, now) else []
        return f" ({', '.join(changes)})" if changes else ""

    def _reason(self) -> str:
        node, chips = shorten(self.holding.node), sum(quota.nominal for quota in self.goal.values())
        if not self.holding.node:
            return "the market no longer needs it"
        if self.is_queue:
            return f"in round {self._round}, {node} gets {counted(chips, 'chip')}"
        return f"in round {self._round}, {node} has {counted(chips, 'chip')} to lend"

    def _create(self, spec: Object) -> None:
        holding, market = self.holding, self._survey.outline.market
        about = {"market": market, "node": holding.node, CONNECTOR: market, FOUND: "{}"}
        new = objects.new(holding.kind.name, holding.name, about, spec)
        self._metadata = self._watches.create(holding.kind, {"spec": {}} | new)["metadata"]

    def _patch(self, before: Object, spec: Object) -> None:
        kind, notes = self.holding.kind, dict[str, str | None]()
        if annotation({"metadata": self._metadata}, CONNECTOR) is None:
            found = {field: before[field] for field in WRITTEN[kind] if field in before}
            notes = {CONNECTOR: self._survey.outline.market, FOUND: orjson.dumps(found).decode()}
        changes = [*annotate(self._metadata, notes), {"op": "add", "path": "/spec", "value": spec}]
        self._metadata = self._watches.patch(kind, self._metadata, changes)["metadata"]


def _covered(groups: list[Object]) -> list[str]:
    return [name for group in groups for name in group["coveredResources"]]
