"""Decisions on clusters that the test bed is too small or too plain for."""

from collections import Counter
from types import SimpleNamespace

import pytest

from orgmarket.ops.schedulers.cluster import Pool
from orgmarket.ops.schedulers.connector.stated import Stated
from orgmarket.ops.schedulers.slurm import memory as remembering
from orgmarket.ops.schedulers.slurm.decision import Decision
from orgmarket.ops.schedulers.slurm.machines import Machine, gpus_in, hosts_in
from orgmarket.ops.schedulers.slurm.queue import Queued, Shape, Wishes
from orgmarket.ops.schedulers.slurm.site import Site, Tree
from orgmarket.ops.schedulers.slurm.survey import Survey

PARENTS = {"root": None, "a": "root", "b": "root"}
ONE_MACHINE = Wishes(1)
SHAPE = Shape(frozenset("p"), 1, 0, 0, 1, 0, False, False, "", ())


def job(id, account, gpus, hosts="", reason="Resources", **shape):
    state, hosts, chips = "RUNNING" if hosts else "PENDING", hosts_in(hosts), {"x": gpus}
    shape = SHAPE._replace(machines=len(hosts) or 1)._replace(**shape)
    return Queued(
        str(id), account, "u", state, reason, chips, chips, hosts, id, (0, id), True, "", shape, False
    )


def decide(jobs, used, grants, wishes=ONE_MACHINE, limits=None, guarantees=None, **features):
    """Machines n0, n1, ... have 8 GPUs, 32 CPUs and 1,000 MB each."""
    machines = {}
    for name, count in ((f"n{index}", count) for index, count in enumerate(used)):
        here = [it.shape for it in jobs if name in it.hosts]
        idle = 32 - sum(it.cpus // it.machines for it in here), 1000 - sum(it.memory for it in here)
        own = frozenset(features.get(name, ""))
        machines[name] = Machine(name, Counter(x=8), Counter(x=count), 32, *idle, own, "mixed", {"p"}, {"p"})
    site = Site("c", frozenset({"gres/gpu", "gres/gpu:x"}), True, True, "none", 0)
    survey = Survey(site, Tree(PARENTS, {}, {}, {}), machines, jobs, {}, None)
    placed = {team: {Pool("root", "x"): chips} for team, chips in grants.items()}
    stated = Stated("m", limits=limits or {}, guarantees=guarantees or {})
    turn = SimpleNamespace(placements=lambda: placed, stated=stated)
    return Decision(survey, turn, 10, (), lambda _: wishes)


def outcome(decision):
    return [it.job.id for it in decision.stops], [it.job.id[0] for it in decision.starts]


FOUR = [job(n, "a", 4, f"n{n % 2}", cpus=16, memory=500) for n in range(4)]


@pytest.mark.parametrize(
    ("owner", "options", "stops"),
    [
        (job(9, "b", 4), {}, ["3"]),
        (job(9, "b", 4, reason="QOSMaxJobsPerUserLimit"), {}, []),
        (job(9, "b", 4, reason="Licenses"), {}, []),
        (job(9, "b", 4, cpus=20), {}, ["3", "1"]),
        (job(9, "b", 4, memory=600), {}, ["3", "1"]),
        (job(9, "b", 4, cpus=40), {}, []),
        (job(9, "b", 4, is_exclusive=True), {}, ["3", "1"]),
        (job(9, "b", 4, required=("n0",)), {}, ["2"]),
        (job(9, "b", 4), {"wishes": Wishes(1, ("n1",))}, ["2"]),
        (job(9, "b", 4, features="i&j"), {"n0": "ij", "n1": "i"}, ["2"]),
        (job(9, "b", 4, features="k|l"), {"n0": "ij"}, []),
        (job(9, "b", 4, is_reserved=True), {}, []),
        (job(9, "b", 8), {"wishes": Wishes()}, ["3", "2"]),
        (job(9, "b", 8, machines=2, per_machine=4), {}, ["3", "2"]),
        (job(9, "b", 8, per_task=8), {"wishes": Wishes()}, ["3", "1"]),
    ],
)
def test_who_is_requeued_depends_on_what_the_owner_needs_of_machines(owner, options, stops):
    made, started = outcome(decide([*FOUR, owner], [8, 8], {"a": 8, "b": 8}, **options))
    assert sorted(made, reverse=True) == stops
    assert started == ["9"] * bool(stops)


def test_a_job_spread_unevenly_gives_back_what_it_has_on_each_machine():
    jobs = [job(1, "a", 14, "n[0-1]"), job(9, "b", 16, machines=2, per_machine=8)]
    assert outcome(decide(jobs, [8, 6], {"b": 16})) == (["1"], ["9"])


def test_scattered_chips_are_lent_only_to_a_job_that_can_be_spread():
    jobs = [job(0, "a", 6, "n0"), job(1, "a", 6, "n1"), job(9, "b", 4)]
    assert outcome(decide(jobs, [6, 6], {"a": 16})) == ([], [])
    assert outcome(decide(jobs, [6, 6], {"a": 16}, Wishes())) == ([], ["9"])


def test_lending_keeps_to_the_plans_limit():
    decision = decide([job(n, "a", 4) for n in range(4)], [0, 0], {"a": 6}, limits={"a": 9})
    assert decision.limits()["a"] == {"gres/gpu:x": 8, "gres/gpu": 8}


def test_a_loan_is_not_renewed_by_slurm_while_another_team_waits():
    jobs, halves = [job(1, "a", 14, "n[0-1]"), job(2, "a", 14)], {"a": 8, "b": 8}
    assert decide(jobs, [8, 6], halves).limits()["a"]["gres/gpu"] == 14
    assert decide([*jobs, job(3, "b", 14)], [8, 6], halves).limits()["a"]["gres/gpu"] == 8


def test_a_job_that_does_not_take_its_room_is_passed_over_for_a_while(monkeypatch):
    memory, waiting, seen = remembering.Memory(), [job(9, "b", 4)._replace(id="9_3")], []
    for now in 0, 60, 130, 800, 1000:
        monkeypatch.setattr(remembering, "time", SimpleNamespace(monotonic=lambda now=now: now))
        memory.see(waiting)
        seen.append(memory.passed_over() == {"9"})
        memory.expect(waiting, set())
    assert seen == [False, False, True, True, False]


@pytest.mark.parametrize(
    ("state", "is_supply", "takes_jobs"),
    [
        ("idle+cloud+powered_down", True, True),
        ("allocated+completing", True, True),
        ("idle+not_responding", True, False),
        ("mixed+cloud+not_responding+powering_up", True, True),
        ("unknown", True, False),
        ("mixed+drain", False, False),
        ("down+not_responding", False, False),
        ("idle+maintenance+reserved", False, False),
    ],
)
def test_which_machines_are_supply(state, is_supply, takes_jobs):
    machine = Machine("n", Counter(), Counter(), 1, 1, 1, frozenset(), state, {"p"}, {"p"})
    assert (machine.is_healthy, machine.takes_jobs) == (is_supply, takes_jobs)


def test_how_sinfo_spells_gpus_and_hosts():
    assert gpus_in("gpu:H100:4(S:0,1),gpu:1g.10gb:7(IDX:0-2,4),shard:h100:40,gpu:2") == {
        "h100": 4,
        "1g.10gb": 7,
        "gpu": 2,
    }
    assert gpus_in("gpu:(null):3(IDX:0-2)") == {"gpu": 3}
    assert hosts_in("x,r[1-2]n[09-10,7]") == ("x", "r1n09", "r1n10", "r1n7", "r2n09", "r2n10", "r2n7")


def test_a_large_team_with_most_of_its_grant_has_jobs_requeued_only_under_a_guarantee():
    jobs = [*(job(n, "b", 8, f"n{n}") for n in range(4)), job(4, "a", 8, "n4"), job(9, "b", 8)]
    assert outcome(decide(jobs, [8] * 5, {"b": 40})) == ([], [])
    assert outcome(decide(jobs, [8] * 5, {"b": 40}, guarantees={("b", "gpu"): 40})) == (["4"], ["9"])
