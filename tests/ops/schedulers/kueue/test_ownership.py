"""What the adapter writes and what it leaves alone, beside Git and other queues."""

import json
import logging

import pytest
import yaml

from orgmarket.ops.schedulers.names import Naming
from orgmarket.schemas.errors import ServiceError
from support.cli import invoke
from support.kueue import GPU, holds
from support.kueue_market import org_chart
from support.markets import cleared, flat
from support.service import eventually

pytestmark = [pytest.mark.scheduler, pytest.mark.xdist_group("kueue")]


def manifest(kind, name, **spec):
    return yaml.safe_dump(
        {"apiVersion": "kueue.x-k8s.io/v1beta2", "kind": kind, "metadata": {"name": name}, "spec": spec}
    )


def one_group(flavor, gpus):
    """As most admins write it, with the GPUs beside the rest."""
    rows = [{"name": "cpu", "nominalQuota": "64"}, {"name": GPU, "nominalQuota": str(gpus)}]
    return [{"coveredResources": ["cpu", GPU], "flavors": [{"name": flavor, "resources": rows}]}]


@pytest.fixture
def static(acme):
    """An admin's own flavor, and queues with fixed quotas of 6 and 2."""
    bed, flavor = acme.bed, acme.named("pool")
    acme.node("elsewhere", 8, {"pool": acme.market})
    bed.apply(manifest("ResourceFlavor", flavor, nodeLabels={"pool": acme.market}))
    for team, gpus in ("a", 6), ("b", 2):
        spec = {"namespaceSelector": {}, "preemption": {"withinClusterQueue": "LowerPriority"}}
        bed.apply(manifest("ClusterQueue", acme.named(team), resourceGroups=one_group(flavor, gpus), **spec))
    return {team: bed.get("ClusterQueue", acme.named(team))["spec"] for team in "ab"}


def test_without_apply_it_only_says_what_it_would_do(acme, static, connect, caplog):
    market = connect(org_chart(acme.market, {"a": 1, "b": 3}, ["pool"]), applying=False)
    acme.submit("a", times=6), acme.submit("b", times=6)
    with caplog.at_level(logging.INFO):
        market.until(lambda: market.granted == {"a": 2, "b": 6})
    name = acme.market
    assert (
        f"would take over ClusterQueue {name}.a (into Cohort orgmarket.{name}, {name}.pool 6 -> 2"
        in caplog.text
    )
    assert market.user.writes == 0


def test_queues_that_exist_are_taken_over_and_given_back(acme, static, connect):
    acme.submit("a", times=6), acme.submit("b", times=6)
    acme.reaches({"a": 6, "b": 2})
    market = connect(org_chart(acme.market, {"a": 1, "b": 3, "new": 1}, ["pool"]))
    market.until(lambda: acme.running() == {"a": 2, "b": 6})
    spec = acme.bed.get("ClusterQueue", acme.named("a"))["spec"]
    assert json.dumps(spec["resourceGroups"]).count('"64"') == len(spec["resourceGroups"]) == 1
    assert (spec["namespaceSelector"], spec["preemption"]["withinClusterQueue"]) == ({}, "LowerPriority")
    assert acme.evictions() == 4

    flags = "connect", "kueue", "--kubeconfig", market.user.kubeconfig, "--restore"
    assert "add --apply" in invoke(*flags).stderr and acme.quotas("a") == {"pool": 2}
    assert invoke(*flags, "--apply").returncode == 0
    assert {team: acme.bed.get("ClusterQueue", acme.named(team))["spec"] for team in "ab"} == static
    assert "resourceGroups" not in acme.bed.get("ClusterQueue", acme.named("new"))["spec"]
    assert "nothing to put back" in invoke(*flags).stderr


def test_another_queue_is_left_alone_and_its_jobs_are_no_supply(acme, static, connect):
    acme.submit("b", 2)
    acme.reaches({"b": 2})
    market = connect(org_chart(acme.market, {"a": 1}, ["pool"]))
    acme.submit("a", times=8)
    market.until(lambda: market.reading.demand == {("a", "pool"): 8} and acme.running() == {"a": 6, "b": 2})
    assert market.granted == {"a": 6} and any("is not in the market" in w for w in market.reading.warnings)
    assert acme.bed.get("ClusterQueue", acme.named("b"))["metadata"]["generation"] == 1


def test_git_keeps_its_fields_and_a_queue_that_it_deletes_stays_gone(acme, connect, role):
    bed, name = acme.bed, acme.named("a")
    acme.node("us", 8)
    in_git = manifest("ClusterQueue", name, namespaceSelector={}, queueingStrategy="StrictFIFO")
    bed.apply(in_git, "flux")
    market = connect(org_chart(acme.market, {"a": 1, "b": 1}), role(createQueues=False), create_queues=False)
    job = acme.submit("a", 8)
    market.until(lambda: acme.running() == {"a": 8} and acme.quotas("a") == {"us": 8})
    before = bed.get("ClusterQueue", name)
    bed.apply(in_git, "flux")
    assert bed.get("ClusterQueue", name)["metadata"]["generation"] == before["metadata"]["generation"]
    assert before["spec"]["queueingStrategy"] == "StrictFIFO" and not bed.get("ClusterQueue", acme.named("b"))

    bed.apply(
        manifest("ClusterQueue", name, namespaceSelector={}, resourceGroups=one_group(acme.named("us"), 1)),
        "flux",
    )
    eventually(lambda: any("'flux' also sets the quotas" in w for w in market.read().warnings))
    market.until(lambda: acme.quotas("a") == {"us": 8})

    creator = connect(org_chart(acme.market, {"a": 1, "b": 1}))
    creator.step()
    acme.finish("a", job)
    eventually(lambda: not creator.read().demand)
    creator.clear()
    bed.delete("ClusterQueue", name)
    eventually(lambda: not bed.get("ClusterQueue", name))
    with pytest.raises(ServiceError, match="not found"):
        creator.follow()
    creator.until(lambda: any("do not exist" in warning for warning in creator.reading.warnings))
    assert not bed.get("ClusterQueue", name)


def test_what_leaves_the_market_loses_its_quota(acme, connect):
    acme.node("us", 4), acme.node("eu", 4)
    market = connect(org_chart(acme.market, {"a": 1, "b": 1}, ["us", "eu"]))
    acme.submit("a", 4, site="us")
    market.until(lambda: acme.running() == {"a": 4} and acme.quotas("a"))
    market.send(type="node", node="a", remove=True), market.send(type="resource", resource="eu", remove=True)
    market.step()
    assert not acme.quotas("a") and acme.running() == {"a": 4}
    assert ".eu" not in json.dumps(
        [each["spec"] for each in acme.bed.list("ClusterQueue") + acme.bed.list("Cohort")]
    )
    acme.submit("b", 4)
    market.until(lambda: acme.running() == {"b": 4})


def test_it_carries_on_from_an_export(acme, connect, saved):
    acme.node("gpu", 8)
    document = flat(8, {"a": (1, 4), "b": (1, 4)}, unit=1) | {"market": acme.market}
    acme.bed.apply(invoke("export", "kueue", saved(document)).stdout)
    acme.submit("a", times=8)
    acme.reaches({"a": 4})
    market = connect(document)
    market.until(lambda: acme.running() == {"a": 8})
    assert len(acme.bed.list("ClusterQueue")) == 2 and acme.evictions() == 0


def test_two_markets_do_not_write_one_queue(acme, connect):
    acme.node("us", 4)
    naming = Naming(False, {"us": acme.named("us")})
    connect(org_chart(acme.market, {"a": 1}), naming=naming).step()
    rival = connect(org_chart("rival", {"a": 1}), naming=naming, cohort="other")
    with pytest.raises(
        ServiceError, match=f"ClusterQueue a is written by the connector of market {acme.market}"
    ):
        rival.step()
    assert rival.user.writes == 0


def test_names_stay_text(acme, connect, awkward_names):
    acme.node("us", 4)
    market = connect(org_chart(acme.market, dict.fromkeys(awkward_names, 1)))
    market.step()
    queues = {
        each["metadata"]["annotations"]["orgmarket/node"]: each for each in acme.bed.list("ClusterQueue")
    }
    assert queues.keys() == {*awkward_names}

    queue = queues["$(touch made)"]
    (namespace,) = queue["spec"]["namespaceSelector"]["matchLabels"].values()
    acme.team(namespace, local_queue=False)
    acme.bed.create("LocalQueue", "own", namespace, spec={"clusterQueue": queue["metadata"]["name"]})
    acme.submit(namespace, 4, queue="own")
    market.until(lambda: market.reading.usage == {("$(touch made)", "us"): 4})


def test_more_flavors_than_a_queue_takes(acme, connect):
    sites = [f"s{number:02}" for number in range(66)]
    for site in sites[-2:]:
        acme.node(site, 1)
    market = connect(org_chart(acme.market, {"a": 1}, sites))
    acme.submit("a", times=2)
    market.until(lambda: acme.running() == {"a": 2})
    eventually(lambda: holds(acme.bed.get("ClusterQueue", acme.named("a")), "Active"))
    assert any("takes 64 flavors" in warning for warning in market.reading.warnings)


def test_the_planner_can_keep_the_supply_in_units_of_hosts(acme, connect):
    supply = [{"node": "acme", "resource": "us", "quantity": 2}]
    market = connect(org_chart(acme.market, {"a": 1}, supply=supply), count_nodes=False, scale=8)
    acme.submit("a", 4, times=5)
    market.until(lambda: acme.running() == {"a": 16} and market.reading.demand == {("a", "us"): 2.5})
    assert market.stated.supply == {("acme", "us"): 2} and acme.quotas("a") == {"us": 16}


def test_a_snapshot_is_a_market_of_todays_queues(acme, static, role):
    user = role(apply=False)
    acme.submit("a", 4, pods=3), acme.submit("b", 4)

    def snapshot(*flags):
        done = invoke("connect", "kueue", "--snapshot", "--kubeconfig", user.kubeconfig, *flags)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout), done.stderr

    eventually(lambda: len(acme.workloads()) == 2)
    document, _ = snapshot("--market", acme.market)
    assert [(row["node"], row.get("shares")) for row in document["nodes"]] == [
        ("cluster", None),
        ("a", 6),
        ("b", 2),
    ]
    assert document["supply"] == [{"node": "cluster", "resource": "pool", "quantity": 8}]
    assert [(row["node"], row["cap"]) for row in document["demand"]] == [("a", 12), ("b", 4)]
    assert {row["node"]: row["granted"] for row in cleared(document)["allocations"]} == {"a": 6, "b": 2}

    document, notes = snapshot()
    assert document["nodes"][1]["node"] == acme.named("a") and "--no-qualify" in notes


def test_the_chart_grants_no_right_that_goes_unused(acme, static, connect, role):
    acme.team("new", local_queue=False)
    spare = acme.node("us", 1)
    user = role(createLocalQueues=True)
    market = connect(org_chart(acme.market, {"a": 1, "new": 1}, ["pool", "us"]), user, with_local_queues=True)
    market.step()
    acme.submit("a", pod={"nodeSelector": {"pool": "another"}})
    acme.submit("new", 8, queue=acme.named("new"))
    market.until(lambda: acme.running() == {"a": 1, "new": 8})
    acme.set_ready(spare, "False")
    market.until(lambda: acme.running() == {"new": 8})
    assert user.requests.keys() == user.rights
