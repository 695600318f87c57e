"""Grants trade sites for their jobs' sake, and as few jobs as can be lose their chips."""

import random
from collections import Counter, defaultdict
from itertools import permutations, product

import networkx as nx
import pytest

from orgmarket.ops.schedulers.kueue.demand import Job, Part
from orgmarket.ops.schedulers.kueue.gather import gather
from orgmarket.ops.schedulers.kueue.outline import Outline
from orgmarket.ops.schedulers.kueue.stops import excess_jobs, paced
from support.seeds import seeds

SITES = "asia", "eu", "us"
TREE = {"r": None, "lab": "r", "a": "r", "b": "r", "c": "r", "x": "lab", "y": "lab"}
OUTLINE = Outline("m", TREE, {site: ["gpu"] for site in SITES} | {"gpu": []})


def job(team, *sizes, bid="gpu", on=None, least=None):
    sites = OUTLINE.servers[bid]
    return Job(None, team, tuple(Part(n, least or n, sites, bid, on) for n in sizes), on is not None, True)


def at_root(**sites):
    return {("r", site): chips for site, chips in sites.items()}


HALVES = {(team, "gpu"): at_root(eu=2, us=2) for team in "ab"}


@pytest.mark.parametrize(
    ("jobs", "of_a"),
    [
        ([job("a", 2), job("a", 2)], {"eu": 2, "us": 2}),
        ([job("a", 2, 2)], {"eu": 2, "us": 2}),
        ([job("a", 4, on="us")], {"us": 4}),
        ([job("a", 4), job("b", 1, on="eu")], {"us": 4}),
        ([job("a", 4), job("c", 1, on="eu")], {"us": 4}),
        ([job("a", 4, bid="eu")], {"eu": 4}),
        ([job("b", 1), job("a", 4)], {"eu": 4}),
        ([job("a", 9, least=3)], {"eu": 3, "us": 1}),
    ],
)
def test_grants_move_only_for_a_job(jobs, of_a):
    gathered = gather(OUTLINE, at_root(eu=4, us=4), HALVES, jobs, Counter())
    assert {site: n for (team, site), n in gathered.quotas().items() if team == "a"} == of_a
    assert not gathered.stuck


def test_jobs_within_their_grants_are_not_moved_for_another():
    jobs = [job("b", 1, on="eu"), job("b", 1, on="us"), job("a", 4), job("a", 4), job("a", 5)]
    gathered = gather(OUTLINE, at_root(eu=4, us=4), HALVES, jobs, Counter())
    assert gathered.stuck == [jobs[2]] and set(gathered.quotas().values()) == {2}


@pytest.mark.parametrize("order", sorted(set(permutations(["eu", "us"] * 4)))[::7])
def test_a_team_over_its_grant_loses_the_jobs_that_make_room_at_one_site(order):
    grants = {("a", "gpu"): at_root(eu=2, us=3), ("b", "gpu"): at_root(eu=2, us=1)}
    jobs = [*(job("a", 1, on=site) for site in order), job("b", 3)]
    gathered = gather(OUTLINE, at_root(eu=4, us=4), grants, jobs, Counter())
    assert not gathered.stuck and sorted(gathered.quotas().values()) == [1, 3, 4]


@pytest.mark.parametrize("seed", range(20))
def test_quotas_stand_while_kueue_preempts_for_them(seed):
    """Kueue picks among equal jobs by their UIDs. A quota that moved meanwhile would cost a second job."""
    rng, supply = random.Random(seed), at_root(asia=4, eu=4, us=4)
    grants = {
        ("a", "gpu"): at_root(asia=1, eu=1, us=1),
        ("b", "gpu"): at_root(asia=2, eu=1, us=2),
        ("c", "gpu"): at_root(asia=1, eu=2, us=1),
    }
    running = [job("a", 1, on=site) for site in rng.sample(SITES * 4, 12)]
    waiting = [job(team, 1) for team in "abc" * 6]
    quotas = gather(
        OUTLINE, supply, grants, running + waiting, Counter({("a", s): 4 for s in SITES})
    ).quotas()
    for team, site in rng.sample([cell for cell in quotas.elements() if cell[0] != "a"], 9):
        victims = [i for i, each in enumerate(running) if each == job("a", 1, on=site)]
        del running[rng.choice(victims)]
        assert gather(OUTLINE, supply, grants, running + waiting, quotas).quotas() == quotas
        running.append(job(team, 1, on=site))
        assert gather(OUTLINE, supply, grants, running + waiting, quotas).quotas() == quotas


def test_quotas_come_to_rest_under_running_jobs():
    for rng in map(random.Random, seeds(2000)):
        grants, jobs, supply = defaultdict(Counter), [], at_root(asia=4, eu=4, us=4)
        for site in SITES:
            for _ in range(4):
                grants[rng.choice("ab"), rng.choice(["gpu", site])]["r", site] += 1
            for size in rng.choice([(2, 1, 1), (1, 1, 1), (3, 1)]):
                jobs.append(job(rng.choice("ab"), size, bid=rng.choice(["gpu", site]), on=site))
        rng.shuffle(jobs)
        seen = [Counter((rng.choice("ab"), site) for site in SITES * 4)]
        while (quotas := gather(OUTLINE, supply, grants, jobs, seen[-1]).quotas()) not in seen:
            seen.append(quotas)
        assert quotas == seen[-1]


def test_a_quota_leaves_a_job_for_one_of_higher_priority():
    jobs = [job("a", 4, on="us")._replace(priority=1), job("a", 4, on="eu")]
    assert (
        gather(OUTLINE, at_root(eu=4, us=4), HALVES, jobs, Counter({("a", "eu"): 4})).quotas()["a", "us"] == 4
    )


def test_room_is_found_whenever_no_team_need_keep_less_running():
    """Against every way to choose the jobs that stay."""
    outcomes = Counter()
    for rng in map(random.Random, range(300)):
        slots = [site for site in SITES for _ in range(4)]
        rng.shuffle(slots)
        jobs = [job(rng.choice("bc"), 1, on=site) for site in slots[: rng.randint(6, 12)]]
        size = rng.randint(2, 4)
        owners = ["a"] * size + rng.choices("bc", k=12 - size)
        grants = {(team, "gpu"): Counter() for team in "abc"}
        for team, site in zip(owners, rng.sample(slots, 12), strict=True):
            grants[team, "gpu"]["r", site] += 1
        quotas = gather(
            OUTLINE, at_root(asia=4, eu=4, us=4), grants, [*jobs, job("a", size)], Counter()
        ).quotas()

        used = Counter((each.team, each.parts[0].site) for each in jobs)
        stay = {team: min(owners.count(team), sum(used[team, site] for site in SITES)) for team in "bc"}
        assert stay == {team: sum((used & quotas)[team, site] for site in SITES) for team in "bc"}
        has_room = any(
            sum(taken) + size <= 4
            and all(
                here + sum(used[team, other] for other in SITES if other != site) >= stay[team]
                for team, here in zip("bc", taken, strict=True)
            )
            for site in SITES
            for taken in product(range(used["b", site] + 1), range(used["c", site] + 1))
        )
        assert has_room == any(quotas["a", site] == size for site in SITES)
        outcomes[has_room] += 1
    assert min(outcomes[True], outcomes[False]) > 30


def test_a_job_is_named_if_its_teams_flexible_job_sits_on_its_grant():
    grants = {("a", "gpu"): at_root(us=3), ("a", "eu"): at_root(eu=1), ("b", "gpu"): at_root(us=1)}
    jobs = [job("b", 1, on="eu"), job("a", 3, on="eu"), job("a", 1, bid="eu")]
    assert gather(OUTLINE, at_root(eu=4, us=8), grants, jobs, Counter()).stuck == [jobs[2]]


def test_a_job_within_its_bids_grant_gets_quota_or_is_named():
    outcomes = Counter()
    for rng in map(random.Random, range(600)):
        supply, jobs, used = at_root(eu=8, us=8) | {("lab", "us"): 4}, [], Counter()
        grants = {bid: Counter() for bid in product("abxy", ["gpu", "eu", "us"])}
        for (holder, site), chips in supply.items():
            able = [bid for bid in grants if holder in OUTLINE.upwards(bid[0]) and bid[1] in ("gpu", site)]
            for bid in rng.choices(rng.sample(able, 3), k=chips):
                grants[bid][holder, site] += 1
        for site, size in product(["eu", "us"], rng.choice([(6, 1, 1), (3, 2, 1), (4, 2, 2)])):
            jobs.append(job(team := rng.choice("abxy"), size, bid=rng.choice(["gpu", site]), on=site))
            used.update({(team, "on", site): size, (team, jobs[-1].parts[0].bid): size})
        team, bid = rng.choice([bid for bid in grants if grants[bid]])
        waiting = job(team, size := rng.randint(1, 3), bid=bid)
        gathered = gather(OUTLINE, supply, grants, [*jobs, waiting], Counter())
        quotas, sites = gathered.quotas(), waiting.parts[0].sites
        can_start = any(quotas[team, site] >= used[team, "on", site] + size for site in sites)
        is_owed = used[team, bid] + size <= grants[team, bid].total()
        assert bool(gathered.stuck) == (is_owed and not can_start)
        outcomes[is_owed, can_start] += 1
    assert len(outcomes) == 4


def test_idle_grants_go_short_first_when_the_round_is_behind():
    gathered = gather(OUTLINE, at_root(eu=0, us=2), HALVES, [job("b", 2, on="us")], Counter())
    assert gathered.quotas() == {("b", "us"): 2}


def can_deliver(supply, claims):
    """Claims as (team, sites, chips)."""
    graph = nx.DiGraph()
    graph.add_nodes_from("st")
    graph.add_edges_from((cell, "t", {"capacity": chips}) for cell, chips in supply.items())
    for index, (team, sites, chips) in enumerate(claims):
        graph.add_edge("s", index, capacity=chips)
        graph.add_edges_from((index, (node, site)) for node in OUTLINE.upwards(team) for site in sites)
    return nx.maximum_flow_value(graph, "s", "t") == sum(chips for *_, chips in claims)


@pytest.mark.parametrize("first_seed", range(0, 200, 50))
def test_a_job_within_its_grant_gets_a_site_whenever_one_has_room(first_seed):
    for rng in map(random.Random, range(first_seed, first_seed + 50)):
        supply = {(node, site): rng.choice([0, 2, 4, 6]) for node in ("r", "lab") for site in SITES}
        bids = {team: rng.choice(["gpu", "gpu", *SITES]) for team in "bcy"} | {
            (ours := rng.choice("ax")): "gpu"
        }
        grants, jobs = {bid: Counter() for bid in bids.items()}, []
        for (holder, site), chips in supply.items():
            able = [t for t in bids if holder in OUTLINE.upwards(t) and site in OUTLINE.servers[bids[t]]]
            for team in rng.choices(able, k=chips if able else 0):
                grants[team, bids[team]][holder, site] += 1
                if team != ours and rng.random() < 0.3:
                    jobs.append(job(team, 1, bid=bids[team], on=site))
        size = rng.randint(1, grants[ours, "gpu"].total() or 1)
        gathered = gather(OUTLINE, supply, grants, [*jobs, job(ours, size)], Counter())

        taken, given = Counter(), Counter()
        for (team, holder, site), chips in gathered.chips.items():
            assert holder in OUTLINE.upwards(team) and site in OUTLINE.servers[bids[team]]
            taken[holder, site] += chips
            given[team] += chips
        assert taken <= Counter(supply) and given == Counter({t: g.total() for (t, _), g in grants.items()})
        assert Counter((each.team, each.parts[0].site) for each in jobs) <= gathered.quotas()

        busy = Counter(each.team for each in jobs) + Counter({ours: size})
        claims = [(each.team, [each.parts[0].site], 1) for each in jobs]
        claims += [(team, OUTLINE.servers[bids[team]], given[team] - busy[team]) for team in bids]
        fits = size <= given[ours]
        has_room = fits and any(can_deliver(supply, [*claims, (ours, [site], size)]) for site in SITES)
        assert has_room == any(gathered.quotas()[ours, site] >= size for site in SITES)
        assert bool(gathered.stuck) == (fits and not has_room)


@pytest.mark.parametrize(
    ("supply", "granted", "jobs", "evicted"),
    [
        ({"r": 8}, {"a": 0}, [("a", 4), ("a", 4)], []),
        ({"r": 4}, {"a": 2, "b": 2}, [("a", 2), ("a", 2), ("b", 2)], [1]),
        ({"r": 4}, {"a": 4}, [("a", 2), ("a", 4), ("a", 1)], [1]),
        ({"r": 2, "lab": 4}, {"x": 0, "a": 2}, [("a", 2), ("a", 2), ("x", 2)], [1]),
        ({"r": 2, "lab": 0}, {"x": 0, "a": 2}, [("x", 2), ("a", 2)], [0]),
    ],
)
def test_the_excess_is_the_newest_jobs_over_their_grants_and_no_more(supply, granted, jobs, evicted):
    running = [job(team, size, on="us")._replace(workload=number) for number, (team, size) in enumerate(jobs)]
    chips, quota = ({(node, "us"): count for node, count in table.items()} for table in (supply, granted))
    assert [each.workload for each, _ in excess_jobs(OUTLINE, chips, Counter(quota), running)] == evicted


@pytest.mark.parametrize(
    ("borrowers", "waiting", "promised", "quota", "stops"),
    [
        ([1] * 8, [1] * 6, 0, 3, 3),
        ([1] * 8, [1] * 6, 4, 6, 2),
        ([1] * 8, [1] * 6, 6, 6, 0),
        ([1] * 6, [1] * 6, 0, 5, 3),  # Two are idle.
        ([4, 4], [1] * 6, 0, 6, 2),
        ([4, 1, 1, 1, 1], [6], 0, 3, 3),
        ([1] * 8, [7], 0, 6, 0),  # The grant starts nothing.
    ],
)
def test_a_quota_rises_by_no_more_than_three_jobs_hold(borrowers, waiting, promised, quota, stops):
    supply, grants = at_root(us=8), {("a", "gpu"): at_root(us=2), ("b", "gpu"): at_root(us=6)}
    jobs = [job("a", size, on="us") for size in borrowers] + [job("b", size) for size in waiting]
    now = Counter({("b", "us"): promised})
    chips, allowed = paced(OUTLINE, supply, gather(OUTLINE, supply, grants, jobs, now), now, jobs, 3)
    assert (chips, allowed.total()) == ({("a", "r", "us"): 2, ("b", "r", "us"): quota}, stops)


def test_a_large_job_keeps_to_the_site_where_its_quota_has_begun_to_rise():
    jobs = [job("c", 4, on="us"), job("c", 3, on="eu"), job("a", 4)]
    for promised, site in (0, "eu"), (2, "us"):
        gathered = gather(OUTLINE, at_root(eu=4, us=4), HALVES, jobs, Counter({("a", "us"): promised}))
        assert gathered.quotas()["a", site] == 4
