"""`explain` and `what-if` in the planner's language."""

import json
from collections import Counter
from datetime import timedelta

import pytest

from orgmarket.engine.explain.node import explain
from orgmarket.engine.explain.what_if import what_if
from orgmarket.engine.round.clearing import Rules, clear
from orgmarket.engine.round.render import changed_allocations
from orgmarket.schemas.outputs.explanation import Explanation, WhatIf
from orgmarket.streams.machine.markets import RunningMarket
from orgmarket.streams.machine.replay import EPOCH
from support.markets import cleared, event, snapshot, state_of
from support.plans import planned, random_plan, teams

NODES = {"acme": None, "lab": ("acme", 3), "ads": "acme", "vision": "lab", "speech": "lab"}
DEMAND = [("vision", "gpu", 20), ("speech", "gpu", 0), ("ads", "gpu", 24)]


def words(market, node):
    return " ".join(explain(clear(snapshot(market)), node)["sentences"])


def limits_with(market, node, shares):
    nodes = [row | {"shares": shares.get(row["node"], row.get("shares"))} for row in market["nodes"]]
    bids = cleared(market | {"nodes": nodes})["allocations"]
    return {bid["resource"]: bid["limited_by"] for bid in bids if bid["node"] == node}


def test_the_shares_that_it_names_get_the_cap_and_a_little_less_does_not():
    seen = Counter()
    for seed in range(40):
        market = random_plan(seed, most_resources=1 + seed % 2, most_nodes=6)
        clearing = clear(snapshot(market))
        for row in market["nodes"]:
            answer = Explanation.model_validate(explain(clearing, row["node"]))
            seen.update(bid.whole_cap.outcome for bid in answer.bids)
            if wanting := [bid.resource for bid in answer.bids if bid.whole_cap.outcome == "needs_shares"]:
                shares = {each.node: each.shares for each in answer.plan.shares_for_cap}
                assert {limits_with(market, answer.node, shares)[name] for name in wanting} == {"cap"}
                stated = {row["node"]: row.get("shares") for row in market["nodes"]}
                if not seed % 2 and all(stated[node] != 0 for node in shares):
                    less = {node: 0.97 * value for node, value in shares.items()}
                    assert "cap" not in limits_with(market, answer.node, less).values()
    assert min(seen[name] for name in ("needs_shares", "has_cap", "limit", "over_supply")) >= 2, seen


def test_shares_along_the_path_and_what_idle_siblings_pass_on():
    text = words(planned(NODES, [("acme", "gpu", 24)], DEMAND, unit=1), "vision")
    assert "lab has 3 of the 4 shares under acme: 750 of its 1,000 credits." in text
    assert "pass on 375 more" in text and "5 shares for lab" in text and "budget" not in text


@pytest.mark.parametrize(
    ("market", "node", "cause"),
    [
        (planned(NODES | {"lab": ("acme", 3, 6)}, [("acme", "gpu", 24)], DEMAND), "vision", "has reached it"),
        (teams(8, {"a": 8, "b": 8}, guarantees={"b": 8}), "a", "guarantees"),
        (teams(8, {"a": 8, "b": 8}, guarantees={"a": 8, "b": 8}), "a", "supply is short: it gets 4 of the 8"),
        (teams(8, {"a": 2, "b": 8}, guarantees={"a": 6}), "a", "needs 2 of that now"),
        (teams(8, {"a": 20}), "a", "Supply limits it: it has all 8"),
    ],
)
def test_it_names_what_binds(market, node, cause):
    assert cause in words(market, node)


def test_what_if_looks_past_the_notice():
    state = state_of(teams(8, {"a": 8, "b": 8}, notice=600))
    events = [(1, event(type="shares", node="b", set=3))]
    answer = WhatIf.model_validate(what_if(state, clear(state.snapshot()), events, Rules()))
    assert (answer.notice, answer.gains[0].change, answer.losses[0].node) == (600, 2, "a")


@pytest.mark.parametrize(
    ("market", "sentence"),
    [
        (teams(40, {"a": 40, "b": 24}, unit=None), "would bring it ever nearer to its cap of 40"),
        (
            teams(40, {"a": 40, "b": 24}, guarantees={"b": 8}),
            "32 of its 40 at most: guarantees take the rest",
        ),
        (
            planned(
                {"r": None, "a": ("r", 1, 6), "b": "r"}, [("r", "gpu", 8)], [(t, "gpu", 8) for t in "ab"]
            ),
            "6 of its 8 at most: the limit of a allows no more",
        ),
    ],
)
def test_it_says_how_near_more_shares_would_get_and_what_takes_the_rest(market, sentence):
    assert sentence in words(market, "a")


def test_whole_chips_let_shares_get_all_that_there_is():
    market = teams(40, {"a": 40, "b": 24}, unit=1)
    [needed] = explain(clear(snapshot(market)), "a")["plan"]["shares_for_cap"]
    assert needed == {"node": "a", "shares": pytest.approx(106, abs=1)}  # b's 0.375 and its margin lose.
    market["nodes"] = [row | needed if row["node"] == "a" else row for row in market["nodes"]]
    text = words(market, "a")
    assert "asked for 40 gpu, and got 40" in text and "would" not in text


def test_every_fall_under_notice_is_told_and_so_is_the_end_of_a_wait():
    market, rounds = RunningMarket(state_of(teams(12, {"a": 12, "b": 0}, unit=1, notice=600))), []
    for minute, cap in enumerate([0, 2, 5]):
        market.state.apply(event(type="demand", node="b", resource="gpu", set=cap))
        rounds.append(market.next_round(market.freeze(), EPOCH + timedelta(minutes=minute), Rules()).clearing)
    first, second = (
        json.loads(dict(changed_allocations(each))["a"])["allocations"][0] for each in rounds[1:]
    )
    assert "due" not in first and second == first | {"due": 7} and first["falls_to"] == 10
    keeper, waiter = (" ".join(explain(rounds[-1], node)["sentences"]) for node in "ab")
    assert "falls to 10 at 1970-01-01T00:11:00Z, and to 7 by 1970-01-01T00:12:00Z" in keeper
    assert "It is due 5, and waits" in waiter and "until 1970-01-01T00:12:00Z at the latest" in waiter


def test_what_if_tells_of_a_guarantee_that_supply_would_not_cover():
    state = state_of(teams(8, {"a": 8, "b": 20}))
    events = [(1, event(type="guarantee", node="b", resource="gpu", set=20))]
    [short] = WhatIf.model_validate(what_if(state, clear(state.snapshot()), events, Rules())).shortfalls
    assert (short.node, short.claimed, short.covered) == ("b", 20, 8)
