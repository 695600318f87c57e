"""Kueue's objects as orgmarket makes them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..names import LABEL_VALUE
from .settings import Settings

Object = dict[str, Any]

API_VERSION = "kueue.x-k8s.io/v1beta2"
ANY_NODE = "orgmarket-any"
"""The flavor of all that the market does not grant."""
MANAGED_BY = "app.kubernetes.io/managed-by"
RECLAIM = {"reclaimWithinCohort": "Any"}
NO_RECLAIM = {"reclaimWithinCohort": "Never", "borrowWithinCohort": {"policy": "Never"}}
# By default Kueue stops at the first flavor that it can borrow, though the team's own stands idle.
OWN_CHIPS_FIRST = {
    "whenCanBorrow": "TryNextFlavor",
    "whenCanPreempt": "TryNextFlavor",
    "preference": "PreemptionOverBorrowing",
}


class Quota(NamedTuple):
    """Of one flavor, in a ClusterQueue or a Cohort. None is no limit."""

    nominal: int = 0
    borrowing: int | None = None
    lending: int | None = None

    def row(self, resource: str) -> Object:
        fields = zip(("nominalQuota", "borrowingLimit", "lendingLimit"), self, strict=True)
        return {"name": resource} | {key: value for key, value in fields if value is not None}


def new(kind: str, name: str, about: Mapping[str, str], spec: Object, namespace: str = "") -> Object:
    metadata: Object = {"name": name} | ({"namespace": namespace} if namespace else {})
    metadata["labels"] = {MANAGED_BY: "orgmarket"}
    if about:
        metadata["annotations"] = {f"orgmarket/{key}": value for key, value in about.items()}
    return {"apiVersion": API_VERSION, "kind": kind, "metadata": metadata} | ({"spec": spec} if spec else {})


def new_flavor(name: str, market: str, resource: str, settings: Settings) -> Object:
    spec = {"nodeLabels": {settings.node_label: LABEL_VALUE.legal(name)}}
    return new("ResourceFlavor", name, {"market": market, "resource": resource}, spec)


def new_local_queue(name: str, about: Mapping[str, str], namespace: str) -> Object:
    return new("LocalQueue", name, about, {"clusterQueue": name}, namespace)


def namespace_selector(namespace: str, settings: Settings) -> Object:
    return {} if settings.namespace_label is None else {"matchLabels": {settings.namespace_label: namespace}}


def chip_group(quotas: Mapping[str, Quota], resource: str) -> list[Object]:
    flavors = [{"name": name, "resources": [quotas[name].row(resource)]} for name in sorted(quotas)]
    return [{"coveredResources": [resource], "flavors": flavors}] if flavors else []


def cover_group(cover: Mapping[str, str], borrow: bool) -> list[Object]:
    limit = {} if borrow else {"borrowingLimit": 0}
    rows = [{"name": name, "nominalQuota": most} | limit for name, most in cover.items()]
    return (
        [{"coveredResources": [*cover], "flavors": [{"name": ANY_NODE, "resources": rows}]}] if rows else []
    )


def annotation(found: Object, key: str) -> str | None:
    return (found["metadata"].get("annotations") or {}).get(f"orgmarket/{key}")
