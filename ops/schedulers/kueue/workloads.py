"""What matters of a Workload: the chips that it holds or waits for, counted as Kueue counts them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import orjson

from .matching import chips
from .objects import Object, annotation

EVICTED_BY = "evicted-by"
"""An annotation that names the market, for as long as its connector has the Workload deactivated."""
_UNCOVERED = re.compile(r"resource (\S+) unavailable in ClusterQueue")


class PodSet(NamedTuple):
    chips: int
    least: int
    """With partial admission, the fewest chips that it would start on."""
    flavor: str | None
    """Where it holds quota."""
    constraints: bytes
    """For `may_run_on`, as JSON, since many pod sets have the same."""


class Workload(NamedTuple):
    metadata: Object
    local_queue: str
    queue: str | None
    """The ClusterQueue in which it holds quota."""
    priority: int
    since: str
    """When it got that quota, or else when it was made."""
    is_active: bool
    is_evicted: bool
    evicted_by: str | None
    uncovered: str | None
    """A request that Kueue says its queue does not cover."""
    pod_sets: tuple[PodSet, ...]

    def __str__(self) -> str:
        return f"{self.metadata['namespace']}/{self.metadata['name']}"


def workload_of(found: Object, resource: str) -> Workload | None:
    metadata, spec, status = found["metadata"], found["spec"], found.get("status") or {}
    conditions = {each["type"]: each for each in status.get("conditions") or ()}
    holding = {name for name, each in conditions.items() if each["status"] == "True"}
    # A finished Workload keeps its admission.
    pod_sets = () if "Finished" in holding else tuple(_pod_sets(spec, status, resource))
    evicted_by = annotation(found, EVICTED_BY)
    if not pod_sets and evicted_by is None:
        return None
    queue = (status.get("admission") or {}).get("clusterQueue") if pod_sets else None
    reserved = conditions.get("QuotaReserved", {})
    uncovered = _UNCOVERED.search(reserved.get("message", ""))
    kept = {key: metadata[key] for key in ("namespace", "name", "uid", "generation")}
    # Only whether there are annotations, and ours: others can be large.
    kept["annotations"] = {f"orgmarket/{EVICTED_BY}": evicted_by} if metadata.get("annotations") else {}
    return Workload(
        kept,
        spec.get("queueName", ""),
        queue,
        spec.get("priority", 0),
        (queue and reserved.get("lastTransitionTime")) or metadata["creationTimestamp"],
        spec.get("active", True),
        "Evicted" in holding,
        evicted_by,
        uncovered[1] if uncovered else None,
        pod_sets,
    )


def _pod_sets(spec: Object, status: Object, resource: str) -> Iterator[PodSet]:
    assigned = _by_name((status.get("admission") or {}).get("podSetAssignments"))
    done, counted = _by_name(status.get("reclaimablePods")), _by_name(status.get("resourceRequests"))
    for pod_set in spec.get("podSets") or ():
        name, pod = pod_set.get("name", "main"), pod_set["template"].get("spec") or {}
        count = pod_set.get("count", 1)
        left = max(0, count - done.get(name, {}).get("count", 0))
        if held := assigned.get(name):
            count = held.get("count", count)
            total = least = chips(held.get("resourceUsage"), resource) // max(count, 1) * min(count, left)
        else:
            # Kueue's own count is often missing, but it alone knows of LimitRanges and transformations.
            each = _pod_chips(pod, resource)
            total = each * left or chips(counted.get(name, {}).get("resources"), resource)
            least = each * min(left, pod_set.get("minCount", left)) or total
        if total:
            yield PodSet(total, least, ((held or {}).get("flavors") or {}).get(resource), _constraints(pod))


def _by_name(rows: list[Object] | None) -> dict[str, Object]:
    return {row.get("name", "main"): row for row in rows or ()}


def _pod_chips(pod: Object, resource: str) -> int:
    def asked(container: Object) -> int:
        resources = container.get("resources") or {}
        return chips((resources.get("limits") or {}) | (resources.get("requests") or {}), resource)

    sidecars = peak = 0
    for container in pod.get("initContainers") or ():
        peak = max(peak, sidecars + asked(container))
        sidecars += asked(container) if container.get("restartPolicy") == "Always" else 0
    running = sidecars + sum(map(asked, pod.get("containers") or ()))
    return max(peak, running) + chips(pod.get("overhead"), resource)


def _constraints(pod: Object) -> bytes:
    affinity = (pod.get("affinity") or {}).get("nodeAffinity") or {}
    required = affinity.get("requiredDuringSchedulingIgnoredDuringExecution") or {}
    terms = [term.get("matchExpressions") or [] for term in required.get("nodeSelectorTerms") or ()]
    return orjson.dumps({"terms": terms} | {key: pod.get(key) for key in ("nodeSelector", "tolerations")})
