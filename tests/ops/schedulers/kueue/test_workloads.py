"""Counting as Kueue does."""

import orjson
import pytest

from orgmarket.ops.schedulers.kueue.matching import chips, may_run_on, selects
from orgmarket.ops.schedulers.kueue.workloads import workload_of


def container(gpus, where="limits", **more):
    return {"resources": {where: {"gpu": gpus}}} | more


def workload(pod, count=1, status=None, **pod_set):
    metadata = {"namespace": "n", "name": "w", "uid": "u", "generation": 1, "creationTimestamp": "2026"}
    spec = {"podSets": [{"name": "main", "count": count, "template": {"spec": pod}} | pod_set]}
    return workload_of({"metadata": metadata, "spec": spec, "status": status}, "gpu")


@pytest.mark.parametrize(
    ("text", "count"),
    [(3, 3), ("1k", 1000), ("1e3", 1000), ("1Ki", 1024), ("500m", 1), ("-1", 0), ("9E", 10**9), ("x", 0)],
)
def test_quantities(text, count):
    assert chips({"gpu": text}, "gpu") == count


SIDECAR = container(1, restartPolicy="Always")


@pytest.mark.parametrize(
    ("pod", "each"),
    [
        ({"containers": [container(2), container("1", "requests"), {}]}, 3),
        ({"containers": [container(2)], "initContainers": [container(4), container(3)]}, 4),
        ({"containers": [container(2)], "initContainers": [SIDECAR, container(1)]}, 3),
        ({"containers": [container(2)], "initContainers": [SIDECAR, container(4)]}, 5),
        ({"containers": [container(2)], "initContainers": [container(4), SIDECAR]}, 4),
    ],
)
def test_what_a_waiting_pod_needs(pod, each):
    (pod_set,) = workload(pod, count=5, minCount=2).pod_sets
    assert (pod_set.chips, pod_set.least, pod_set.flavor) == (5 * each, 2 * each, None)


@pytest.mark.parametrize(
    ("admitted", "done", "held"), [(5, 0, 10), (5, 2, 6), (3, 0, 6), (3, 1, 6), (3, 4, 2)]
)
def test_what_an_admitted_pod_set_holds(admitted, done, held):
    assigned = {
        "name": "main",
        "count": admitted,
        "flavors": {"gpu": "us"},
        "resourceUsage": {"gpu": 2 * admitted},
    }
    status = {"admission": {"clusterQueue": "q", "podSetAssignments": [assigned]}}
    status["reclaimablePods"] = [{"name": "main", "count": done}]
    found = workload({"containers": [container(2)]}, 5, status)
    assert (found.queue, found.pod_sets[0].chips, found.pod_sets[0].flavor) == ("q", held, "us")
    status["conditions"] = [{"type": "Finished", "status": "True"}]
    assert workload({"containers": [container(2)]}, 5, status) is None


def test_kueues_own_count_serves_where_the_spec_asks_for_none():
    assert workload({"containers": [{}]}) is None
    status = {"resourceRequests": [{"name": "main", "resources": {"gpu": "6"}}]}
    assert workload({"containers": [{}]}, status=status).pod_sets[0].chips == 6


def affinity(*terms):
    terms = [
        {"matchExpressions": [{"key": k, "operator": o, "values": v} for k, o, v in term]} for term in terms
    ]
    required = {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": terms}}
    return {"affinity": {"nodeAffinity": required}}


FLAVORS = {
    "us": {"nodeLabels": {"site": "us", "memory": "80"}},
    "eu": {"nodeLabels": {"site": "eu"}},
    "spot": {"nodeTaints": [{"key": "spot", "value": "yes", "effect": "NoSchedule"}]},
}


@pytest.mark.parametrize(
    ("pod", "flavors"),
    [
        ({}, "us eu"),
        ({"nodeSelector": {"site": "eu", "zone": "unknown to the flavors"}}, "eu"),
        (affinity([("site", "NotIn", ["us"])]), "eu"),
        (affinity([("site", "In", ["us"])], [("zone", "In", ["z"])]), "us eu"),
        (affinity([("memory", "Gt", ["40"])]), "us eu"),
        (affinity([("memory", "Gt", ["80"])]), "eu"),
        (affinity([("memory", "Lt", ["40"])], [("memory", "DoesNotExist", None)]), "eu"),
        ({"tolerations": [{"key": "spot", "value": "yes"}]}, "us eu spot"),
        ({"tolerations": [{"key": "spot", "value": "no"}]}, "us eu"),
        ({"tolerations": [{"operator": "Exists"}], "nodeSelector": {"site": "us"}}, "us spot"),
    ],
)
def test_where_a_pod_may_run(pod, flavors):
    constraints = orjson.loads(workload(pod | {"containers": [container(1)]}).pod_sets[0].constraints)
    assert [name for name, spec in FLAVORS.items() if may_run_on(constraints, spec)] == flavors.split()


def test_namespace_selectors():
    either = {"matchExpressions": [{"key": "team", "operator": "In", "values": ["a", "b"]}]}
    selectors = None, {}, either, {"matchLabels": {"team": "b"}}
    assert [selects(selector, {"team": "a"}) for selector in selectors] == [False, True, True, False]
