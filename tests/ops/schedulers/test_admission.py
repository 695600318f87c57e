import itertools
import random
from collections import Counter

import pytest

from orgmarket.ops.schedulers.admission import Policy, Why, admit
from orgmarket.ops.schedulers.cluster import Cluster, Job, Limit, Pool

A100, H100, OWN = Pool("root", "a100"), Pool("root", "h100"), Pool("lab", "a100")
TYPED, ANY = ((A100,),), ((A100,), (H100,))
NOW = 1_000
USUAL = Policy()
_ranks = itertools.count()


def waiting(name, gpus, choices=TYPED, since=0, **more):
    """The name's first letter is the team."""
    return Job(name, name[0], gpus, choices, next(_ranks), since, **more)


def running(name, gpus, since=0, on=A100, choices=TYPED, **more):
    return waiting(name, gpus, choices, since, held={on: gpus}, **more)


def decide(supply, grants, *jobs, policy=USUAL, limits=(), fits=None):
    """A bare number is of a100."""
    chips = lambda given: given if isinstance(given, dict) else {A100: given}  # noqa: E731
    grants = {team: chips(given) for team, given in grants.items()}
    decision = admit(Cluster(chips(supply), jobs, limits), grants, NOW, policy, fits)
    return tuple({entry.job.id: entry.why.name for entry in part} for part in decision)


def test_two_jobs_that_fit_no_grant_do_not_leave_the_cluster_idle():
    jobs = waiting("a", 14), waiting("b", 14)
    assert decide(16, {"a": 8, "b": 8}, *jobs) == ({"a": "lent"}, {}, {"b": "no_grant"})
    assert decide(16, {"a": 8, "b": 8}, *jobs, policy=Policy(lend=False))[0] == {}


def test_jobs_within_a_grant_go_before_older_borrowers_and_pass_those_that_do_not_fit():
    jobs = waiting("a", 8), waiting("b1", 9), waiting("b2", 4)
    assert decide(8, {"b": 8}, *jobs)[0] == {"b2": "granted"}


def test_nothing_is_stopped_without_an_owner_whose_job_fits_its_grant():
    assert decide(16, {"a": 8, "b": 8}, running("a", 16), waiting("b", 9)) == ({}, {}, {"b": "no_grant"})


def test_the_newest_are_stopped_and_no_team_is_taken_below_its_grant():
    jobs = [running(f"a{i}", 2, since=10 + i) for i in range(4)] + [running("c", 8, since=99)]
    starts, stops, _ = decide(16, {"a": 4, "b": 4, "c": 8}, *jobs, waiting("b", 4))
    assert (starts, stops) == ({"b": "granted"}, {"a3": "over_grant", "a2": "over_grant"})


def test_a_newer_job_is_spared_if_an_older_one_has_to_go_anyway():
    jobs = running("a1", 8, since=1), running("a2", 1, since=2), waiting("b", 8)
    assert list(decide(9, {"b": 8}, *jobs)[1]) == ["a1"]


def test_a_job_that_cannot_be_stopped_is_passed_over_or_reported():
    pinned = running("a1", 4, since=9, stoppable=False)
    assert list(decide(8, {"b": 8}, pinned, running("a2", 4), waiting("b", 4))[1]) == ["a2"]
    cluster = Cluster({A100: 8}, [pinned, running("a2", 4), waiting("b", 8)])
    starts, stops, [wait] = admit(cluster, {"b": {A100: 8}}, NOW, USUAL)
    assert (starts, stops, wait.why, wait.blockers) == ([], [], Why.unstoppable, [pinned])


def test_chips_that_a_blocked_owner_needs_are_lent_only_to_jobs_that_can_give_them_back():
    jobs = running("a", 4, stoppable=False), waiting("b", 8), waiting("c1", 2, stoppable=False)
    assert decide(8, {"b": 8}, *jobs, waiting("c2", 2))[0] == {"c2": "lent"}


def test_stops_are_bounded_and_a_large_job_gets_them_over_several_decisions():
    cluster = Cluster({A100: 5}, [*(running(f"a{i}", 1) for i in range(5)), waiting("b", 5)])
    seen = []
    for _ in range(3):
        starts, stops, _ = admit(cluster, {"b": {A100: 5}}, NOW, Policy(most_stops=2))
        seen.append((len(stops), [start.job.id for start in starts]))
        for stop in stops:
            cluster.add(stop.job._replace(held={}))
    assert seen == [(2, []), (2, []), (1, ["b"])]


def test_idle_chips_are_kept_for_an_owner_that_waits():
    jobs = running("a1", 4), waiting("a2", 2), waiting("b", 8)
    found = decide(8, {"b": 8}, *jobs, policy=Policy(most_stops=0))
    assert found == ({}, {}, {"b": "stop_bound", "a2": "no_grant"})


@pytest.mark.parametrize(("busy", "starts"), [(590, ["b1"]), (591, [])])
def test_the_last_few_idle_chips_are_not_lent_but_owners_get_them(busy, starts):
    jobs = running("a", busy), waiting("b1", 4), waiting("b2", 4)
    assert list(decide(600, {"a": 600}, *jobs)[0]) == starts
    assert list(decide(600, {"b": 8}, *jobs)[0]) == ["b1", "b2"]
    assert list(decide(600, {"a": 300, "b": 300}, waiting("a", 600), waiting("b", 600))[0]) == ["a"]


def test_the_reserve_does_not_keep_most_of_the_cluster_idle():
    jobs = running("c", 1), waiting("a", 98), waiting("b", 98)
    assert decide(100, {"a": 50, "b": 49, "c": 1}, *jobs)[0] == {"a": "lent"}


@pytest.mark.parametrize(
    ("runs", "grant", "asks", "policy", "stops"),
    [
        (80, 100, 8, USUAL, False),
        (79, 100, 8, USUAL, True),
        (32, 33, 1, USUAL, False),
        (31, 32, 1, USUAL, True),
        (160, 200, 31, USUAL, False),
        (160, 200, 32, USUAL, True),
        (80, 100, 8, Policy(guaranteed=frozenset("b")), True),
        (80, 100, 8, Policy(enough=1), True),
        (80, 100, 8, Policy(scale=1_000), True),
    ],
)
def test_a_large_team_with_most_of_its_grant_waits_for_the_rest(runs, grant, asks, policy, stops):
    jobs = running("a", grant - runs), running("b1", runs), waiting("b2", asks)
    assert decide(grant, {"b": grant}, *jobs, policy=policy) == (
        ({"b2": "granted"}, {"a": "over_grant"}, {}) if stops else ({}, {}, {"b2": "has_enough"})
    )


def test_what_such_a_team_waits_for_is_not_lent_meanwhile():
    jobs = running("a1", 4), running("b1", 80), waiting("a2", 2), waiting("b2", 8)
    assert decide(88, {"b": 88}, *jobs) == ({}, {}, {"b2": "has_enough", "a2": "no_grant"})


def test_one_job_is_stopped_in_place_of_several_newer_ones():
    jobs = running("a1", 4, since=1), running("a2", 2, since=2), running("a3", 2, since=3)
    owners = waiting("b1", 2), waiting("b2", 2)
    assert list(decide(8, {"a": 4, "b": 4}, *jobs, *owners)[1]) == ["a1"]
    assert list(decide(8, {"a": 4, "b": 4}, *jobs, owners[0])[1]) == ["a3"]
    assert list(decide(8, {"a": 5, "b": 3}, *jobs, waiting("b", 3))[1]) == ["a1"]
    assert list(decide(8, {"a": 4, "b": 4}, *jobs, *owners, policy=Policy(fewest_stops=False))[1]) == [
        "a3",
        "a2",
    ]


def test_a_large_job_is_not_stopped_for_chips_that_small_ones_can_give():
    jobs = running("a1", 1), running("a2", 1), running("a3", 64, since=9), waiting("b", 2)
    assert set(decide(66, {"a": 64, "b": 2}, *jobs)[1]) == {"a1", "a2"}


def test_an_untyped_job_takes_idle_chips_of_another_type_before_it_stops_anyone():
    found = decide({A100: 8, H100: 8}, {"b": 8}, running("a", 8), waiting("b", 8, ANY))
    assert found == ({"b": "granted"}, {}, {})


def test_an_untyped_job_does_not_escape_its_grant_by_running_elsewhere():
    jobs = running("a1", 8, on=H100, choices=ANY), running("c", 8), waiting("a2", 8, ANY)
    assert decide({A100: 8, H100: 8}, {"a": 8}, *jobs) == ({}, {}, {"a2": "no_grant"})


def test_an_untyped_job_does_not_block_the_owner_of_its_type():
    grants, supply = {"a": {H100: 8}, "b": 8}, {A100: 8, H100: 8}
    assert decide(supply, grants, running("a", 8, choices=ANY), waiting("b", 8))[1] == {"a": "misplaced"}
    jobs = running("a", 8, since=9, choices=ANY), running("c", 8, on=H100, choices=((H100,),))
    assert decide(supply, grants, *jobs, waiting("b", 8, ANY))[1] == {"c": "over_grant"}


def test_no_job_is_stopped_for_another_of_its_own_team():
    jobs = running("a1", 6, on=H100, choices=((H100,),)), running("b", 8, stoppable=False)
    assert decide({A100: 8, H100: 8}, {"a": {A100: 8, H100: 5}}, *jobs, waiting("a2", 4, ANY))[1] == {}


def test_a_units_own_chips_go_first_and_to_nobody_else():
    cluster = Cluster({A100: 8, OWN: 8}, [waiting("l", 12, ((OWN, A100),)), waiting("b", 8)])
    [start] = admit(cluster, {}, NOW, USUAL).starts
    assert start.job.held == {OWN: 8, A100: 4}
    assert decide({A100: 4, OWN: 8}, {}, waiting("b", 8))[0] == {}


def test_a_limit_binds_borrowers_and_an_owner_takes_its_part_of_the_limit_back():
    limits = [Limit(frozenset("ab"), frozenset([A100, H100]), 8)]
    assert list(decide(32, {}, waiting("a1", 8), waiting("a2", 1), limits=limits)[0]) == ["a1"]
    jobs = running("a", 8, on=H100, choices=((H100,),)), running("c", 4, since=9), waiting("b", 4)
    assert list(decide({A100: 32, H100: 8}, {"b": 4}, *jobs, limits=limits)[1]) == ["a"]


def test_only_stops_that_make_room_on_a_machine_are_made():
    def fits(job, chips, stopped, started):
        return {"a1", "a3"} <= {other.id for other in stopped}

    jobs = [running(f"a{i}", 2, since=i) for i in range(4)]
    assert set(decide(8, {"b": 4}, *jobs, waiting("b", 4), fits=fits)[1]) == {"a1", "a3"}
    assert decide(8, {"b": 4}, *jobs, waiting("b", 4), fits=lambda *_: False) == ({}, {}, {"b": "no_room"})


@pytest.mark.parametrize("seed", range(40))
def test_under_steady_grants_nothing_is_oversold_and_stopping_ends(seed):
    rng = random.Random(seed)
    supply, grants = {A100: 16, H100: 8, OWN: 4}, {team: Counter() for team in "abl"}
    for pool, chips in supply.items():
        for _ in range(chips):
            grants["l" if pool == OWN else rng.choice("abl")][pool] += 1
    cluster = Cluster(supply)
    for now in range(30):
        if now < 20:
            team = rng.choice("abl")
            a100 = (OWN, A100) if team == "l" else (A100,)
            choices = rng.choice([(a100,), ((H100,),), (a100, (H100,))])
            cluster.add(waiting(f"{team}{now}", rng.choice([1, 2, 4, 8]), choices))
        starts, stops, _ = admit(cluster, grants, now, USUAL)
        assert min(cluster.free.values()) >= 0
        assert {stop.owner.id for stop in stops} <= {start.job.id for start in starts}
        for start in starts:
            assert sum(start.job.held.values()) == start.job.gpus
            assert any(set(start.job.held) <= set(choice) for choice in start.job.choices)
        for stop in stops:
            cluster.add(stop.job._replace(held={}))
    assert (starts, stops) == ([], [])


def test_another_order_of_rivals_is_tried_where_the_newest_free_no_machine():
    def fits(job, chips, stopped, started):
        return {"a0", "a2"} <= {other.id for other in stopped}

    def one_machine_first(job, rivals):
        return [sorted(rivals, key=lambda other: other.id not in ("a0", "a2"))]

    jobs = [*(running(f"a{i}", 4, since=i) for i in range(4)), waiting("b", 8)]
    grants = {"a": {A100: 8}, "b": {A100: 8}}
    assert admit(Cluster({A100: 16}, jobs), grants, NOW, USUAL, fits).stops == []
    stops = admit(Cluster({A100: 16}, jobs), grants, NOW, USUAL, fits, one_machine_first).stops
    assert {stop.job.id for stop in stops} == {"a0", "a2"}
