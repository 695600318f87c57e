"""The cluster as its watches show it."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

from . import api
from .api import MANAGER, Api, Kind
from .matching import Labels, chips
from .mirror import Key, Mirror
from .objects import Object, Quota
from .workloads import Workload, workload_of

_DOWN = {f"node.kubernetes.io/{name}" for name in ("not-ready", "unreachable", "out-of-service")}
_LEAVING = {"ToBeDeletedByClusterAutoscaler", "karpenter.sh/disrupted"}


class Machine(NamedTuple):
    """A Node, which in a market's words is no node."""

    labels: Labels
    chips: int
    is_up: bool
    is_cordoned: bool
    """It takes no new pods, but those that it has go on."""


class Cluster(NamedTuple):
    machines: dict[str, Machine]
    namespaces: dict[str, Labels]
    flavors: dict[str, Object]
    cohorts: dict[str, Object]
    queues: dict[str, Object]
    local_queues: dict[Key, Object]
    workloads: list[Workload]


class Watches:
    def __init__(self, client: Api, resource: str) -> None:
        self._client = client
        self.workloads = Mirror(client, api.WORKLOAD, partial(workload_of, resource=resource))
        self.of: dict[Kind, Mirror[Any]] = {
            api.WORKLOAD: self.workloads,
            api.NODE: Mirror(client, api.NODE, partial(machine_of, resource=resource)),
            api.NAMESPACE: Mirror(client, api.NAMESPACE, _labels),
        }
        for kind in api.FLAVOR, api.COHORT, api.QUEUE, api.LOCAL_QUEUE:
            self.of[kind] = Mirror(client, kind, _without_bulk)

    def read(self) -> Cluster:
        kinds = api.NODE, api.NAMESPACE, api.FLAVOR, api.COHORT, api.QUEUE
        named = [{name: value for (_, name), value in self.of[kind].read().items()} for kind in kinds]
        machines, namespaces, flavors, cohorts, queues = named
        local_queues, workloads = self.of[api.LOCAL_QUEUE].read(), list(self.workloads.read().values())
        return Cluster(machines, namespaces, flavors, cohorts, queues, local_queues, workloads)

    def create(self, kind: Kind, new: Object) -> Object:
        self.of[kind].catch_up(made := self._client.create(kind, new))
        return made

    def patch(self, kind: Kind, metadata: Object, changes: list[Object]) -> Object:
        self.of[kind].catch_up(changed := self._client.patch(kind, metadata, changes))
        return changed

    def close(self) -> None:
        for mirror in self.of.values():
            mirror.close()


def machine_of(node: Object, resource: str) -> Machine | None:
    spec, status = node.get("spec") or {}, node.get("status") or {}
    # A device plugin that has lost its chips leaves the resource there, as 0.
    if resource not in (status.get("allocatable") or {}) | (status.get("capacity") or {}):
        return None
    taints = {taint["key"] for taint in spec.get("taints") or ()}
    is_up = not (
        any(each["type"] == "Ready" and each["status"] != "True" for each in status.get("conditions") or ())
        or taints & _DOWN
    )
    is_cordoned = bool(
        spec.get("unschedulable") or node["metadata"].get("deletionTimestamp") or taints & _LEAVING
    )
    return Machine(_labels(node), chips(status.get("allocatable"), resource), is_up, is_cordoned)


def quotas_in(spec: Mapping[str, Any], resource: str) -> dict[str, Quota]:
    """By flavor, of a ClusterQueue or a Cohort."""

    def limit(row: Object, key: str) -> int | None:
        return chips(row, key) if key in row else None

    return {
        flavor["name"]: Quota(
            chips(row, "nominalQuota"), limit(row, "borrowingLimit"), limit(row, "lendingLimit")
        )
        for group in spec.get("resourceGroups") or ()
        for flavor in group["flavors"]
        for row in flavor["resources"]
        if row["name"] == resource
    }


def is_stopped(queue: Object) -> bool:
    return queue["spec"].get("stopPolicy", "None") != "None"


def _labels(found: Object) -> Labels:
    return found["metadata"].get("labels") or {}


def _without_bulk(found: Object) -> Object:
    metadata = dict(found["metadata"])
    writers = {
        entry.get("manager", "")
        for entry in metadata.pop("managedFields", None) or ()
        if "f:resourceGroups" in entry.get("fieldsV1", {}).get("f:spec", {})
    }
    return {
        "metadata": metadata,
        "spec": found.get("spec") or {},
        "other_writers": sorted(writers - {MANAGER}),
        "is_overridden": bool((found.get("status") or {}).get("effectiveQuotas")),
    }
