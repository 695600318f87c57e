"""`explain` and `what-if` in the planner's language."""

from collections import Counter

import pytest

from orgmarket.engine.explain.node import explain
from orgmarket.engine.explain.what_if import what_if
from orgmarket.engine.round.clearing import Rules, clear
from orgmarket.schemas.outputs.explanation import Explanation, WhatIf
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
