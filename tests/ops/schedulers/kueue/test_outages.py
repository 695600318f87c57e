"""Lost Nodes, a lost connector, and an API server that will not answer."""

import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from orgmarket.ops.schedulers.connector.adapter import Kind
from orgmarket.ops.schedulers.kueue import eviction
from orgmarket.schemas.errors import ServiceError
from support.cli import COMMAND, succeeds
from support.kueue import Company, Role, holds
from support.kueue_market import Market, org_chart
from support.service import Worker, eventually

pytestmark = [pytest.mark.scheduler, pytest.mark.xdist_group("kueue")]


@pytest.fixture
def full(acme, connect):
    """Two teams with 4 jobs each, on two Nodes of 4."""
    acme.nodes = acme.node("us", 4), acme.node("us", 4)
    market = connect(org_chart(acme.market, {"a": 1, "b": 1}))
    acme.submit("a", times=4), acme.submit("b", times=4)
    market.until(lambda: market.reading.usage == {("a", "us"): 4, ("b", "us"): 4} and acme.quotas("b"))
    return market


def supply_falls_to(market, chips):
    eventually(lambda: market.read().supply == {("acme", "us"): chips})


def all_active(acme):
    return all(
        each["spec"]["active"] and "orgmarket/evicted-by" not in each["metadata"].get("annotations", ())
        for each in acme.workloads().values()
    )


def test_a_lost_node_shrinks_grants_and_the_excess_is_evicted(acme, full):
    acme.set_ready(acme.nodes[0], "Unknown")
    supply_falls_to(full, 4)
    full.follow()  # The last round does not know of the loss, so it cannot say who must go.
    assert full.hands.counts[Kind.STOP, "done"] == 0
    assert sum(acme.quotas("a").values()) + sum(acme.quotas("b").values()) == 4

    full.most_stops = 3
    full.step()
    assert full.granted == {"a": 2, "b": 2} and full.hands.counts[Kind.STOP, "done"] == 3
    full.until(lambda: acme.running() == {"a": 2, "b": 2})
    assert acme.evictions() == 4 and all_active(acme)

    acme.set_ready(acme.nodes[0], "True")
    full.until(lambda: acme.running() == {"a": 4, "b": 4})


def test_a_job_is_active_again_before_its_pods_have_drained(acme, full):
    jobs = {job: each["metadata"]["namespace"] for job, each in acme.workloads().items()}
    for job, team in jobs.items():
        acme.set_status(team, job, active=1)
    acme.bed.delete("Node", acme.nodes[0])
    full.until(lambda: acme.evictions() == 4)
    full.step()
    assert acme.evictions() == 4 and all_active(acme) and acme.running() == {"a": 4, "b": 4}

    for job, workload in acme.workloads().items():
        if holds(workload, "Evicted"):
            eventually(lambda job=job: acme.bed.get("Job", job, jobs[job])["spec"]["suspend"])
            acme.set_status(jobs[job], job, active=0)
    acme.reaches({"a": 2, "b": 2})
    acme.node("us", 4)
    full.until(lambda: acme.running() == {"a": 4, "b": 4})


@pytest.fixture
def cut_short(acme, full, monkeypatch):
    """A connector has died between the two writes of four evictions."""
    acme.set_ready(acme.nodes[0], "False")
    supply_falls_to(full, 4)
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        write = eviction._set_active
        patch.setattr(eviction, "_set_active", lambda *a, **k: write(*a, **k) and sys.exit())
        full.step()
    assert sum(not each["spec"]["active"] for each in acme.workloads().values()) == 4


def test_the_next_connector_activates_what_a_killed_one_left_even_without_kafka(
    acme, full, cut_short, role, tmp_path
):
    assert sum(full.read().demand.values()) == 8
    with socket.socket() as no_broker:
        no_broker.bind(("127.0.0.1", 0))
        flags = f"--bootstrap=127.0.0.1:{no_broker.getsockname()[1]}", "--kubeconfig", role().kubeconfig
        command = [*COMMAND, "connect", "kueue", "--market", acme.market, "--apply", *flags]
        heir = Worker(command, tmp_path / "heir.log", {})
        try:
            eventually(lambda: all_active(acme), 90, lambda: heir.log)
        finally:
            heir.stop(signal.SIGKILL)
    acme.set_ready(acme.nodes[0], "True")
    full.until(lambda: acme.running() == {"a": 4, "b": 4})


def test_restore_activates_them_too_but_not_a_job_that_its_user_paused(acme, full, cut_short):
    paused = next(each["metadata"] for each in acme.workloads().values() if each["spec"]["active"])
    acme.bed.merge("Workload", paused["name"], {"spec": {"active": False}}, paused["namespace"])
    succeeds("connect", "kueue", "--kubeconfig", full.user.kubeconfig, "--restore", "--apply")
    inactive = [each["metadata"]["name"] for each in acme.workloads().values() if not each["spec"]["active"]]
    assert inactive == [paused["name"]]


@pytest.mark.parametrize(
    "spec", [{"unschedulable": True}, {"taints": [{"key": "karpenter.sh/disrupted", "effect": "NoSchedule"}]}]
)
def test_a_cordoned_node_is_no_supply_but_its_jobs_go_on(acme, full, spec):
    acme.bed.merge("Node", acme.nodes[0], {"spec": spec})
    full.until(lambda: full.granted == {"a": 2, "b": 2})
    full.step()
    assert acme.evictions() == 0 and acme.quotas("a") == {"us": 2}


def test_nodes_without_the_label_are_not_taken_for_an_outage(acme, full):
    for node in acme.nodes:
        acme.bed.merge("Node", node, {"metadata": {"labels": {"orgmarket/flavor": None}}})
    with pytest.raises(
        ServiceError, match=f"no Node .* has a flavor's labels: 'orgmarket/flavor={acme.market}.us'"
    ):
        supply_falls_to(full, 0)


def try_to_read(market, *causes):
    try:
        return market.read()
    except ServiceError as error:
        assert any(cause in str(error) for cause in causes)


def test_it_reads_nothing_while_the_server_is_down_and_then_starts_afresh(acme, full):
    with acme.bed.down():
        eventually(lambda: not try_to_read(full, "cannot "))
    again = Company(acme.bed)
    again.market = acme.market
    again.node("us", 2), again.submit("b", times=3)
    expected = {("acme", "us"): 2}, {("b", "us"): 3}
    eventually(lambda: (now := try_to_read(full, "")) and (now.supply, now.demand) == expected)
    full.reaches(acme, {"b": 2})


@pytest.mark.parametrize("expire", [False, True])
def test_it_reads_nothing_while_throttled_and_misses_nothing(acme, full, expire):
    def reads():
        return try_to_read(full, "429", "410")

    lists = full.user.requests["list", "kueue.x-k8s.io", "workloads"]
    with full.user.throttled(expire_watches=expire):
        eventually(lambda: not reads())
        acme.bed.delete("Node", acme.nodes[0])
        acme.submit("a", 3)
    eventually(lambda: (now := reads()) and (now.supply, now.demand["a", "us"]) == ({("acme", "us"): 4}, 7))
    assert full.user.requests["list", "kueue.x-k8s.io", "workloads"] == lists + expire


def test_a_throttled_write_is_tried_again(acme, full):
    full.send(type="shares", node="b", set=3)
    acme.submit("b", 2)
    eventually(lambda: full.read().demand["b", "us"] == 6)
    full.clear()
    threads = ThreadPoolExecutor(1)
    for batch in full.adapter.follow(full.turn()):
        for action in (each for each in batch if each.kind is not Kind.STOP):
            with full.user.throttled():
                writing = threads.submit(action.run)
                with pytest.raises(TimeoutError):
                    writing.result(0.3)
            writing.result()
    acme.reaches({"a": 2, "b": 6})


def test_a_missing_right_is_an_error_and_never_zero(acme, bed):
    acme.node("us", 4)
    groups = ["", "kueue.x-k8s.io"]
    kinds = ["nodes", "namespaces", "clusterqueues", "cohorts", "localqueues", "resourceflavors"]
    user = Role(bed, [{"apiGroups": groups, "resources": kinds, "verbs": ["list", "watch"]}])
    market = Market(org_chart(acme.market, {"a": 1}), user.kubeconfig)
    with pytest.raises(ServiceError, match=r"refused to list workloads: .*forbidden"):
        market.read()
    market.adapter.close()
