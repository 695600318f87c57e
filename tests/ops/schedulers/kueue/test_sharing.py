"""Who runs where, on real Kueue under the adapter."""

from collections import Counter

import pytest

from orgmarket.engine.explain.node import explain
from orgmarket.ops.schedulers.connector.adapter import Kind
from orgmarket.ops.schedulers.kueue import adapter
from support.kueue import GPU, holds
from support.kueue_market import org_chart
from support.service import eventually

pytestmark = [pytest.mark.scheduler, pytest.mark.xdist_group("kueue")]


def test_a_lone_team_fills_the_cluster_and_a_second_gets_its_shares(acme, connect):
    acme.node("us", 4), acme.node("eu", 4)
    market = connect(org_chart(acme.market, {"a": 1, "b": 3}, ["us", "eu"]))
    acme.submit("a", times=10)
    market.reaches(acme, {"a": 8})
    assert market.granted == {"a": 8}

    acme.submit("b", times=10)
    market.reaches(acme, {"a": 2, "b": 6})
    market.until(lambda: market.reading.usage == {("a", "gpu"): 2, ("b", "gpu"): 6})
    assert market.reading.demand == {("a", "gpu"): 10, ("b", "gpu"): 10}
    assert acme.evictions() == 6

    writes = market.user.writes
    market.step()
    assert market.user.writes == writes


@pytest.mark.parametrize("size", [1, 6])
def test_kueue_preempts_no_faster_than_the_rounds_allow(acme, connect, size):
    acme.node("us", 8)
    market = connect(org_chart(acme.market, {"a": 1, "b": 3}))
    acme.submit("a", times=8)
    market.reaches(acme, {"a": 8})
    last, market.most_stops = acme.submit("b", size, times=6 // size), 2
    market.hear(14)
    for rounds in 1, 2, 3:
        market.step()
        running = 2 * rounds // size * size
        acme.reaches(+Counter(a=8 - running, b=running))
        eventually(lambda running=running: running == 6 or acme.is_refused(last))
        assert acme.quotas("b") == {"us": 2 * rounds} and acme.evictions() == running
    assert market.hands.counts[Kind.STOP, "done"] == 6


@pytest.mark.parametrize("leaves_in_time", [True, False])
def test_a_preemption_under_way_takes_no_more_while_quotas_move(acme, connect, monkeypatch, leaves_in_time):
    """Between a's fall and c's rise the cohort lacks 4 chips, and Kueue would evict for those too."""
    monkeypatch.setattr(adapter, "_SETTLING_SECONDS", 90 if leaves_in_time else 0.5)
    acme.node("us", 8)
    market = connect(org_chart(acme.market, {"a": 3, "b": 1, "c": 4}))
    jobs = [acme.submit("a") for _ in range(8)]
    market.reaches(acme, {"a": 8})
    for job in jobs:
        acme.set_status("a", job, active=1)
    acme.submit("b")
    market.until(acme.evictions)
    (victim,) = (job for job, workload in acme.workloads().items() if holds(workload, "Evicted"))

    acme.submit("c", 8)
    market.hear(17)
    market.clear()
    lowered = market.hands.counts[Kind.LOWER, "done"]
    if leaves_in_time:
        acme.set_status("a", victim, active=0)
    market.follow()
    assert market.hands.counts[Kind.LOWER, "done"] - lowered == (1 if leaves_in_time else 2)
    assert acme.quotas("c") == {"us": 4} and acme.evictions() == 1
    assert acme.bed.get("ClusterQueue", acme.named("b"))["spec"]["preemption"]["reclaimWithinCohort"] == "Any"

    acme.set_status("a", victim, active=0)
    acme.reaches({"a": 7, "b": 1})


def test_with_no_stops_an_owner_waits_and_is_first_when_chips_fall_idle(acme, connect):
    acme.node("us", 8)
    market = connect(org_chart(acme.market, {"a": 1, "b": 1}), reclaim=False)
    first = acme.submit("a", 8)
    market.reaches(acme, {"a": 8})
    acme.submit("a", 8)
    job, market.most_stops = acme.submit("b", 4), 0
    market.until(lambda: acme.quotas("b") == {"us": 4} and acme.is_refused(job))
    acme.finish("a", first)
    acme.reaches({"b": 4})
    assert acme.evictions() == 0


def test_a_job_that_borrowed_is_not_evicted_while_another_site_is_idle(acme, connect):
    acme.node("us", 4), acme.node("eu", 4)
    market = connect(org_chart(acme.market, {"a": 1, "b": 1}, ["us", "eu"]))
    market.step()
    first = acme.submit("b", 4, site="eu")
    market.reaches(acme, {("b", "eu"): 4}, by_site=True)
    acme.submit("a", 4)
    acme.reaches({("b", "eu"): 4, ("a", "us"): 4}, by_site=True)
    acme.finish("b", first)
    market.until(lambda: market.granted == {"a": 4})
    assert acme.quotas("a") == {"us": 4}

    acme.submit("b", 4)
    market.until(lambda: market.granted == {"a": 4, "b": 4} and acme.running() == market.granted)
    assert acme.evictions() == 0


def test_two_large_jobs_do_not_leave_the_cluster_idle(acme, connect):
    acme.node("us", 16)
    market = connect(org_chart(acme.market, {"a": 1, "b": 1}))
    acme.submit("a", 2, pods=7), acme.submit("b", 2, pods=7)
    market.until(lambda: [*acme.running().values()] == [14] and market.granted == {"a": 8, "b": 8})
    assert acme.evictions() == 0


def test_a_scattered_grant_is_gathered_for_a_job(acme, connect):
    acme.node("us", 4), acme.node("eu", 4)
    market = connect(org_chart(acme.market, {"a": 1, "b": 1, "c": 0}, ["us", "eu"]))
    acme.submit("c", times=8)
    market.reaches(acme, {"c": 8})
    acme.submit("a", 2, pods=2), acme.submit("b", 4)
    market.hear(16)
    market.clear()
    for team in "ab":
        (grant,) = market.allocations[team]
        halves = [grant.placement[0].model_copy(update={"resource": s, "quantity": 2}) for s in ("us", "eu")]
        market.allocations[team] = [grant.model_copy(update={"placement": halves})]
    market.follow()
    acme.reaches({"a": 4, "b": 4})


@pytest.mark.parametrize("is_tied", [True, False])
def test_a_job_that_no_site_has_room_for_is_reported_and_explained(acme, connect, is_tied):
    """The other team's jobs either ask for their sites, or just happen to run there."""
    market = connect(org_chart(acme.market, {"a": 1, "b": 1}, ["us", "eu"]))
    for jobs, site in enumerate(["us", "eu"], 1):
        acme.node(site, 2), acme.submit("b", 2, site=site if is_tied else None)
        market.reaches(acme, {"b": 2 * jobs})
    acme.node("us", 2), acme.node("eu", 2)
    job = acme.submit("a", 4)
    market.until(lambda: market.blocked and acme.is_refused(job))
    assert market.granted == {"a": 4, "b": 4} and job in market.blocked[0] and acme.evictions() == 0
    market.until(lambda: sum(market.reading.usage.values()) == 4)
    said = {team: " ".join(explain(market.running.last.clearing, team)["sentences"]) for team in "ab"}
    assert "cannot span sites waits" in said["a"] and "Its jobs use 0." in said["a"]
    assert "others' grants leave none" not in said["b"]


@pytest.mark.parametrize("how", ["own flavor", "part of a flavor", "label"])
def test_exclusive_chips_stay_in_their_unit(acme, connect, how):
    site = "eu" if how == "own flavor" else "us"
    acme.node("us", 4), acme.node(site, 4, {"holder": "lab"})
    supply = {"own flavor": [("lab", 0)], "part of a flavor": [("lab", 4), ("acme", 0)], "label": []}[how]
    rows = [{"node": node, "resource": site, "quantity": chips} for node, chips in supply]
    teams, parents = {"lab": 1, "x": 1, "y": 1, "out": 1}, {"x": "lab", "y": "lab"}
    document = org_chart(acme.market, teams, ["us", "eu"], parents, supply=rows)
    market = connect(document, holder_label="holder" if how == "label" else None)
    acme.submit("out", times=4)
    market.reaches(acme, {"out": 4})
    job = acme.submit("out")
    market.until(lambda: acme.is_refused(job) and market.reading.demand == {("out", "gpu"): 5})
    assert acme.running() == {"out": 4} and market.reading.supply["lab", site] == 4

    # Inside the unit they are lent with no round at all.
    own = acme.submit("x", 4)
    acme.reaches({"out": 4, "x": 4})
    acme.submit("y", times=2)
    market.reaches(acme, {"out": 2, "x": 4, "y": 2})
    acme.finish("x", own)
    market.until(lambda: "x" not in market.granted and acme.running() == {"out": 4, "y": 2})
    assert market.granted == {"out": 4, "y": 2}


def test_without_borrowing_a_team_has_only_its_grant(acme, connect):
    acme.node("us", 8)
    market = connect(org_chart(acme.market, {"a": 1}), borrow=False)
    market.step()
    job = acme.submit("a", 2)
    eventually(lambda: acme.is_refused(job))
    market.reaches(acme, {"a": 2})


def test_demand_is_what_could_run(acme, connect):
    acme.node("us", 8), acme.node("eu", 8)
    market = connect(org_chart(acme.market, {"a": 1, "b": 1, "held": 1}, ["us", "eu"]))
    market.step()
    bed = acme.bed
    bed.merge("ClusterQueue", acme.named("held"), {"spec": {"stopPolicy": "Hold"}})
    acme.submit("held", 1)
    acme.submit("a", 1, site="mars")
    odd = {"containers": [{"name": "c", "image": "i", "resources": {"limits": {GPU: 1, "rdma/ib": 1}}}]}
    acme.submit("a", pod=odd)
    acme.team("b")
    bed.create("LocalQueue", "theirs", "b", spec={"clusterQueue": acme.named("a")})
    acme.submit("b", 1, queue="theirs")
    shrinking = acme.submit("a", 2, pods=3, site="eu")
    market.reaches(acme, {"a": 6})
    done, paused = acme.submit("a", 2), acme.submit("a", 2)
    market.reaches(acme, {"a": 10})
    acme.submit("b", 10, pods=100)

    acme.finish("a", done)
    bed.merge("Workload", acme.workloads()[paused]["metadata"]["name"], {"spec": {"active": False}}, "a")
    acme.set_status("a", shrinking, succeeded=1, active=2)
    expected = {("a", "eu"): 4, ("b", "gpu"): 1000}, {("a", "eu"): 4}
    market.until(lambda: (market.reading.demand, market.reading.usage) == expected)
    assert any("does not cover rdma/ib" in warning for warning in market.reading.warnings)
    assert acme.workloads()[paused]["spec"]["active"] is False


def test_a_grant_that_a_sibling_preempts_for_is_paced_too(acme, connect):
    """In a unit's Cohort, Kueue lets x preempt outsiders for the quota that y leaves idle."""
    acme.node("us", 8)
    teams, parents = {"out": 1, "lab": 3, "x": 0, "y": 1}, {"x": "lab", "y": "lab"}
    market = connect(org_chart(acme.market, teams, parents=parents))
    market.send(type="limit", node="lab", set=8)
    acme.submit("out", times=8)
    market.reaches(acme, {"out": 8})
    acme.submit("y", 8)
    last, market.most_stops = acme.submit("x", times=6), 2
    market.hear(22)
    market.step()
    assert market.granted == {"out": 2, "y": 6}
    eventually(lambda: acme.running().get("x", 0) >= 2)
    eventually(lambda: acme.is_refused(last) or acme.evictions() > 2)
    assert acme.quotas("y") == {"us": 2} and acme.evictions() == market.hands.counts[Kind.STOP, "done"] == 2
