"""`export kueue`, applied to real Kueue."""

import pytest

from support.cli import invoke
from support.kueue import holds
from support.markets import flat, market
from support.service import eventually

pytestmark = [pytest.mark.scheduler, pytest.mark.xdist_group("kueue")]


@pytest.fixture
def apply(acme, saved):
    def run(content, *options):
        done = invoke("export", "kueue", saved(content | {"market": acme.market}), *options)
        assert done.returncode == 0, done.stderr
        acme.bed.apply(done.stdout)

    return run


@pytest.mark.parametrize("options", [[], ["--cohort", "all"], ["--borrow"]])
def test_a_grant_that_moves_is_delivered(acme, apply, options):
    apply(flat(8, {"a": (6, 9), "b": (2, 9)}, unit=1), *options)
    acme.submit("b", times=2)
    acme.reaches({"b": 2})
    acme.submit("a", times=6)
    acme.reaches({"a": 6, "b": 2})
    acme.submit("b", times=6)

    apply(flat(8, {"a": (2, 9), "b": (6, 9)}, unit=1), *options)
    acme.reaches({"a": 2, "b": 6})
    assert acme.evictions() == 4


def test_a_team_uses_its_own_flavor_before_it_borrows(acme, apply):
    supply, demand = [("r", "eu", 4), ("r", "us", 4)], [("a", "us", 1, 4), ("b", "eu", 1, 4)]
    apply(market({"r": None, "a": "r", "b": "r"}, supply, demand, {"eu": [], "us": []}, 1), "--borrow")
    acme.submit("a", 4)
    acme.reaches({("a", "us"): 4}, by_site=True)
    acme.submit("a", 4)
    acme.reaches({("a", "us"): 4, ("a", "eu"): 4}, by_site=True)


def test_a_units_own_chips_are_not_lent(acme, apply):
    supply, demand = [("r", "gpu", 2), ("a", "gpu", 4)], [("a", "gpu", 1, 6)]
    apply(market({"r": None, "a": "r", "b": "r"}, supply, demand, unit=1), "--borrow")
    acme.submit("b", 2)
    acme.reaches({"b": 2})
    job = acme.submit("b", 1)
    eventually(lambda: acme.is_refused(job))


def test_a_queue_with_the_most_flavors_is_active(acme, apply):
    sites = {f"s{number:02}": ["gpu"] for number in range(70)}
    supply = [("r", site, 1) for site in sites]
    apply(market({"r": None, "a": "r"}, supply, [("a", "s69", 1, 1)], sites | {"gpu": []}, 1))
    eventually(lambda: holds(acme.bed.get("ClusterQueue", acme.named("a")), "Active"))
    acme.submit("a")
    acme.reaches({("a", "s69"): 1}, by_site=True)


def test_a_job_can_name_the_queue_of_a_long_name(acme, apply):
    team = "t" * 63
    acme.team(team, local_queue=False)
    apply(flat(4, {team: (1, 4)}), "--local-queues")
    (local,) = acme.bed.list("LocalQueue")
    assert len(local["metadata"]["name"]) <= 63
    acme.submit(team, 4, queue=local["metadata"]["name"])
    acme.reaches({team: 4})
