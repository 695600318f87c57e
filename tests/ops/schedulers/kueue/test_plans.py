"""Guarantees, limits, savings and notice, as real Kueue delivers them."""

from datetime import timedelta

import pytest

from support.kueue_market import org_chart

pytestmark = [pytest.mark.scheduler, pytest.mark.xdist_group("kueue")]


@pytest.mark.parametrize(
    ("sites", "guaranteed", "site"),
    [(["us"], "gpu", None), (["us", "eu"], "eu", None), (["us", "eu"], "eu", "eu")],
)
def test_a_guarantee_is_lent_and_reclaimed(acme, connect, sites, guaranteed, site):
    acme.node(sites[0], 3), acme.node(sites[-1], 3)
    market = connect(org_chart(acme.market, {"a": 1, "prod": 0, "serving": 1}, sites, {"serving": "prod"}))
    market.send(type="guarantee", node="prod", resource=guaranteed, set=2)
    acme.submit("a", times=6)
    market.reaches(acme, {"a": 6})
    acme.submit("serving", 2, site=site, times=2)
    market.reaches(acme, {"a": 4, "serving": 2})
    assert acme.evictions() == 2 and not market.reading.warnings


def test_a_guarantee_that_misses_a_teams_jobs_is_warned_of(acme, connect):
    acme.node("us", 4), acme.node("eu", 4)
    market = connect(org_chart(acme.market, {"a": 1}, ["us", "eu"]))
    market.send(type="guarantee", node="a", resource="gpu", set=2)
    acme.submit("a", site="eu")
    market.hear(1)
    assert market.reading.warnings == [
        "some jobs of 'a' can run only on 'eu', so the guarantee of 'gpu' does not cover them"
    ]


def test_a_limit_holds_for_borrowing_too(acme, connect):
    acme.node("us", 4), acme.node("eu", 4)
    teams, parents = {"lab": 1, "x": 1, "y": 1, "a": 1}, {"x": "lab", "y": "lab"}
    market = connect(org_chart(acme.market, teams, ["us", "eu"], parents))
    market.send(type="limit", node="lab", set=3), market.send(type="limit", node="a", set=1)
    market.step()
    last = [acme.submit(team, times=4) for team in ("x", "a")]
    market.reaches(acme, {"x": 3, "a": 1})
    last += [acme.submit("y", 4)]
    market.until(lambda: all(map(acme.is_refused, last)))
    assert acme.running() == {"x": 3, "a": 1}


def test_notice_delays_a_fall_and_a_guarantee_does_not_wait(acme, connect):
    acme.node("us", 4), acme.node("eu", 4)
    market = connect(org_chart(acme.market, {"a": 1, "b": 1, "serving": 0}, ["us", "eu"], notice=86_400))
    acme.submit("a", times=8)
    market.until(lambda: market.reading.usage == {("a", "gpu"): 8})
    job = acme.submit("b", 4)
    market.until(lambda: market.allocations["a"][0].falls_to == 4 and acme.is_refused(job))
    assert acme.running() == {"a": 8}
    market.send(type="guarantee", node="serving", resource="gpu", set=3)
    acme.submit("serving", 3)
    market.reaches(acme, {"a": 5, "serving": 3})
    assert acme.evictions() == 3

    market.send(type="guarantee", node="serving", resource="gpu", set=0)
    market.step()
    market.now += timedelta(days=1)
    market.reaches(acme, {"a": 4, "b": 4})


def test_with_savings_two_large_jobs_take_turns(acme, connect):
    acme.node("us", 12)
    plan = {"credits": 1000, "save_for": 600, "leverage": 8}
    market = connect(org_chart(acme.market, {"a": 1, "b": 1}, plan=plan))
    acme.submit("a", 8)
    market.reaches(acme, {"a": 8})
    acme.submit("b", 8)
    market.hear(16)
    for turns, team in enumerate("ba", 1):
        market.until(lambda team=team: market.granted[team] == 8)
        acme.reaches({team: 8})
        assert acme.evictions() == turns
