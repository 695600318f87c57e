"""Freezing and removing a market, with no broker."""

import random
from datetime import timedelta
from itertools import islice

import pytest
from pytest import approx

from orgmarket.engine.round import render
from orgmarket.schemas.errors import Rejection
from orgmarket.schemas.inputs.market_check import validate_market
from orgmarket.schemas.values import limits
from orgmarket.streams.clients.dump import opening
from orgmarket.streams.machine.rejects import RecentRejects, named
from support import markets
from support.partition import Run
from support.plans import random_controls, random_plan, teams
from support.seeds import PART, seeds
from support.service import INPUTS
from support.two_teams import MARKET, A

SAVINGS = {"credits": 120, "save_for": 6000, "leverage": 4}
FREEZE, THAW = ({"type": "freeze", "set": is_frozen} for is_frozen in (True, False))
ENDS = [{"type": "end", "on": topic} for topic in INPUTS]


def busy_market(seed):
    """With savings and notice, and its events."""
    document = random_plan(seed, 2, random.Random(seed).choice([None, 1])) | {"plan": SAVINGS, "notice": 150}
    pairs = zip(markets.random_events(seed, document, 1000), random_controls(seed, document), strict=False)
    return document, (event for pair in pairs for event in pair if event["type"] != "freeze")


def test_restarts_change_no_grant_balance_or_notice():
    told = 0
    for seed in seeds(25):
        (document, events), rng = busy_market(seed), random.Random(seed)
        steady, restarted = Run(document), Run(document)
        for _ in range(14):
            step = [*islice(events, rng.choice([0, 4])), *rng.choices([[], [FREEZE], [THAW]], [4, 1, 2])[0]]
            assert restarted.step(*step) == steady.step(*step), seed
            if steady.round.clearing:
                assert restarted.balances == steady.balances, seed
            told += any("falls_at" in row for row in steady.view.values())
            restarted.restart()
    assert told > 20 * PART


def test_a_frozen_market_takes_events_and_publishes_nothing_until_it_thaws():
    for seed in range(25):
        document = markets.random_market(seed, 1)
        frozen, free, events = Run(document), Run(document), markets.random_events(seed, document, 30)
        assert frozen.step() == free.step()
        held = render.result(frozen.round.clearing)["allocations"]
        frozen.send(FREEZE)
        for restarts in False, True, True:
            free.send(*(step := list(islice(events, 10))))
            assert frozen.step(*step) == [] and frozen.round.is_frozen and frozen.round.converged
            for field in "granted", "placement":
                shown = render.result(frozen.round.clearing)["allocations"]
                assert markets.by_cell(shown, field) == markets.by_cell(held, field)
            if restarts:
                frozen.restart()
        frozen.step(THAW), free.step()
        assert frozen.view == free.view and not frozen.round.is_frozen


def test_a_freeze_stops_notice_and_savings():
    run = Run(teams(10, {"a": 10, "b": 0}, plan=SAVINGS, notice=120))
    run.step()
    run.step({"type": "demand", "node": "b", "resource": "gpu", "set": 10})
    assert run.view["a", "gpu"]["falls_to"] == 5 and run.balances["b"] == 60
    run.send(FREEZE, {"type": "supply", "node": "ghost", "resource": "gpu", "set": 1})
    assert [run.step() for _ in range(30)] == [[]] * 30 and run.round.held.total == 1
    run.step(THAW)
    assert run.granted == {("a", "gpu"): 5, ("b", "gpu"): 5} and run.balances["b"] == 120


def test_a_removed_market_publishes_zeros_and_leaves_nothing():
    for seed in range(25):
        document, events = busy_market(seed)
        run, ends = Run(document), random.Random(seed).sample(ENDS, 4)
        run.step(*islice(events, 8))
        run.step(*[FREEZE][: seed % 2])
        for end in ends:
            run.send(end)
            if seed % 3 == 0 and run.markets.running["m"].state.topics:
                run.step()
            run.save(run.markets.running["m"], [])  # As after a flood of rejects.
            run.restart()
        run.step()
        assert run.round.is_removed and not run.granted and not run.markets.running, seed
        assert [key for key, value in run.topic.items() if value] == [b"head"]
        assert run.checkpoint.head.markets == {} and run.checkpoint.head.v == 1
        run.send(*ends)
        assert not run.markets.running


def test_a_market_that_is_removed_and_sent_again_between_two_rounds_keeps_no_savings():
    document = teams(10, {"a": 10, "b": 0}, plan=SAVINGS)
    deposit = {"type": "deposit", "node": "b", "add": 500, "id": "once"}
    run = Run(document)
    run.step(deposit), run.step()
    assert run.balances["b"] == 560
    run.step(*ENDS, *validate_market(document).events(), deposit | {"add": 7})
    assert run.balances["b"] == 7 and run.granted == {("a", "gpu"): 10}


def test_an_end_forgets_its_own_topic_alone():
    run = Run(MARKET)
    run.step()
    run.step({"type": "end", "on": "demand"}, {"type": "demand", **A, "add": 3})
    assert run.granted == {("a", "gpu"): 3} and not run.round.is_removed


def test_a_removed_market_makes_room_for_another(monkeypatch):
    monkeypatch.setattr(limits, "MAX_MARKETS", 1)
    run, other = Run(MARKET), markets.event(type="market", market="other")
    with pytest.raises(Rejection):
        run.markets.apply(other)
    run.send(*ENDS)
    assert run.markets.apply(other)


def test_the_opening_of_a_dump_gives_every_team_its_balance():
    rich = 0
    for seed in seeds(40):
        document, events = busy_market(seed)
        run, copy = Run(document), Run()
        for _ in range(6):
            run.step(*islice(events, 4))
        if seed % 4 == 0:
            run.step(FREEZE, *islice(events, 6))
        stated = list(opening(run.markets.running["m"], run.now, timedelta(minutes=1)))
        for time in sorted({time for time, _ in stated}):
            copy.step(*(event for when, event in stated if when == time), minutes=0)
        assert copy.balances == approx(run.balances, abs=1e-4), seed
        assert copy.round.is_frozen == run.round.is_frozen
        rich += any(run.balances.values())
    assert rich > 15 * PART


@pytest.mark.parametrize(
    ("text", "node"),
    [
        ('{"type":"demand","node":"a \\"b\\"","set":', 'a "b"'),
        ('{"node" : "\\u7814\\ud800"}', "研\\ud800"),
        ('{"node": 7, "parent": "x"}', None),
        ('{"node": "\\q"}', None),
        ("garbage", None),
    ],
)
def test_a_rejected_event_names_its_node(text, node):
    assert named(text, "node") == node


def test_one_markets_flood_of_rejects_hides_no_others():
    recent = RecentRejects()
    recent.add([{"market": None, "text": '{"market": "quiet"}'}], {"quiet", "loud"})
    recent.add(
        [{"market": name, "text": ""} for name in ["loud"] * 500 + [*map(str, range(500))]], {"quiet", "loud"}
    )
    names = [reject["market"] for reject in recent.newest_first()]
    assert (len(names), names[0], names[-1]) == (101, "499", "quiet")
