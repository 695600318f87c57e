import copy
import json
import math
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from orgmarket.engine.explain import budget as budget_module
from orgmarket.engine.explain.node import explain
from orgmarket.engine.round import render
from orgmarket.engine.round.clearing import Rules, clear
from orgmarket.schemas.errors import InputError
from orgmarket.schemas.outputs.explanation import Explanation
from support import markets
from support.markets import event, flat, market, random_market, snapshot
from support.seeds import PART, seeds

SITES = {"eu": ["global"], "us": ["global"], "global": []}
TREE = {"acme": None, "lab": "acme", "vision": "lab", "speech": "lab", "ads": "acme"}


def explained(document, node, **rules):
    return explain(clear(snapshot(document), rules=Rules(**rules)), node)


def with_budget(document, bid, budget):
    """The bid's allocation, in a cold solve of the same market with that one budget changed."""
    key = bid["node"], bid["resource"]
    rows = [
        row | {"budget": budget} if (row["node"], row["resource"]) == key else row
        for row in document["demand"]
    ]
    result = markets.cleared(document | {"demand": rows})
    return next(row for row in result["allocations"] if (row["node"], row["resource"]) == key)


def check_whole_cap(document, bid):
    answer, cap = bid["whole_cap"], bid["cap"]
    if answer["outcome"] == "no_cap":
        assert cap == 0
    elif answer["budget"] is not None:
        enough = with_budget(document, bid, answer["budget"] or 1e-6)
        assert enough["amount"] == pytest.approx(cap, rel=1e-11) == enough["granted"]
        assert enough["limited_by"] == "cap" and enough["price"] == pytest.approx(answer["price"], rel=1e-6)
        assert with_budget(document, bid, 0.99 * answer["budget"])["amount"] < cap * (1 - 1e-10)
    else:
        rich = with_budget(document, bid, 1e7)
        assert rich["limited_by"] != "cap"
        if answer["outcome"] == "curve":
            least, most = answer["budget_for_most"], answer["most"]
            assert with_budget(document, bid, least or 1e-6)["amount"] == pytest.approx(most)
            assert with_budget(document, bid, 0.99 * least)["limited_by"] in ("budget", "no_budget")
            assert rich["amount"] <= most * (1 + 1e-9)
        else:
            assert rich["limited_by"] == ("no_supply" if answer["outcome"] == "no_supply" else "budget")


def check_prices(answer):
    for above, row in zip(answer["prices"], answer["prices"][1:], strict=False):
        if row["resource"] == above["resource"]:
            here, there = (math.inf if step["price"] is None else step["price"] for step in (row, above))
            assert bool(row["lowered_by"]) == (here != pytest.approx(there, rel=1e-9))
            assert all(piece["node"] == row["node"] for piece in row["lowered_by"])
    for bid in answer["bids"]:
        steps = [row for row in answer["prices"] if row["resource"] == bid["resource"]]
        assert (steps[0]["node"], steps[-1]["node"]) == (answer["path"][0], answer["node"])
        assert steps[-1]["price"] == bid["price"]
        sources = {(source["node"], source["resource"]) for source in bid["sources"]}
        assert sources >= {(piece["node"], piece["resource"]) for piece in bid["placement"]}
        assert bool(bid["pooled_sites"]) == bool(sources)


@pytest.mark.parametrize("unit", [None, 1, 8])
def test_the_budget_gets_the_cap_and_one_percent_less_does_not(unit):
    outcomes = Counter()
    for seed in seeds(300):
        document = random_market(seed + 1_000 * (unit or 0), unit)
        clearing = clear(snapshot(document))
        for row in document["nodes"]:
            answer = explain(clearing, row["node"])
            check_prices(answer)
            for bid in answer["bids"]:
                check_whole_cap(document, bid)
                outcomes[bid["whole_cap"]["outcome"]] += 1
            dumped = Explanation.model_validate(answer).model_dump(mode="json", exclude={"round", "time"})
            assert dumped == json.loads(json.dumps(answer, allow_nan=False))
    assert PART < 1 or (outcomes["needs_budget"] > 100 and len(outcomes) == 9), outcomes


def test_a_cap_of_all_that_can_reach_the_bid():
    outcomes = Counter()
    for seed in seeds(400):
        document = random_market(seed, 1)
        for row in document["demand"][:2]:
            (bid,) = (b for b in explained(document, row["node"])["bids"] if b["resource"] == row["resource"])
            row["cap"] = bid["reach"]
            (bid,) = (b for b in explained(document, row["node"])["bids"] if b["resource"] == row["resource"])
            check_whole_cap(document, bid)
            outcomes[bid["whole_cap"]["outcome"]] += 1
    assert outcomes["contested"] > 100 * PART and outcomes["needs_budget"] > 3 * PART, outcomes


@pytest.mark.parametrize(
    ("supply", "mine", "rival", "outcome", "budget", "words"),
    [
        # At today's price of 4 the cap would cost 32, but the rival's 30 must be squeezed into 2 chips.
        (10, (10, 8), (30, 99), "needs_budget", 120.1, "A budget of 120.1 would get it its whole cap of 8"),
        (10, (500, 8), (30, 99), "has_cap", 120.1, "as low as 120.1"),
        (10, (120, 8), (30, 99), "has_cap", 120, "as low as 120."),
        (10, (5, 8), (30, 2), "has_cap", 0, "keep it with any budget above 0"),
        (10, (0, 8), (30, 2), "any_budget", 0, "Any budget above 0"),
        (10, (5, 0), (30, 2), "no_cap", None, "Its cap is 0"),
        (0, (5, 8), (30, 2), "no_supply", None, "No supply reaches it"),
        (10, (5, "unlimited"), (30, 2), "unlimited", None, "only 10 can reach it"),
        (10, (5, 11), (30, 2), "over_supply", None, "only 10 can reach it"),
        (10, (5, 10), (0.001, 2), "contested", None, "others would buy some"),
        (10, (0, 10), (0, 2), "any_budget", 0, "Any budget above 0"),
        (10, (1, 8, [[1, 8], [2, 4]]), (30, 99), "curve", None, "20.01 or more, its own curve stops it at 4"),
        (10, (5, 9), (1e15, 99), "over_budget_limit", None, "largest budget allowed"),
    ],
)
def test_each_outcome(supply, mine, rival, outcome, budget, words):
    answer = explained(flat(supply, {"me": mine, "rival": rival}), "me")
    whole_cap = answer["bids"][0]["whole_cap"]
    assert (whole_cap["outcome"], whole_cap["budget"]) == (outcome, budget)
    assert words in " ".join(answer["sentences"])


def test_tenths_add_up_to_the_cap_exactly():
    supply = [("acme", "eu", 0.1), ("acme", "us", 0.2)]
    document = market(TREE, supply, [("vision", "global", 1, 0.3), ("ads", "eu", 1, 1)], SITES)
    assert explained(document, "vision")["bids"][0]["whole_cap"]["outcome"] == "contested"


def company():
    supply = [("acme", "eu", 2), ("acme", "us", 10), ("lab", "us", 5)]
    demand = [("vision", "global", 20, 11.5), ("speech", "us", 10, 99), ("ads", "global", 30, 99)]
    return market(TREE, supply, [*demand, ("ads", "eu", 100, 99)], SITES, unit=1)


def test_prices_exclusive_supply_and_pooled_sites():
    answer = explained(company(), "vision")
    assert answer["path"] == ["acme", "lab", "vision"]
    assert answer["sentences"][0].startswith(
        "vision asked for 11.5 global (12 in whole chips) with a budget of 20, and got 7: "
    )
    assert answer["sentences"][1:-1] == [
        "Its exact share is 6.667, rounded up to whole chips.",
        "Its budget limits it: at a price of 3, that buys 6.667.",
        "At acme, global costs 6.",
        "At lab, the exclusive supply of 5 us lowers the price of global to 3.",
        "Pooled for it: 10 us at acme and 5 us at lab.",
        "Able to serve it, but dearer and so not pooled: 2 eu at acme (price 50).",
    ]
    assert (answer["bids"][0]["pooled_sites"], answer["bids"][0]["reach"]) == (["us"], 17)
    assert explained(company(), "speech")["bids"][0]["shares_price_with"] == ["global"]


def test_a_unit_without_bids_is_told_of_its_supply_and_its_teams():
    answer = explained(company(), "lab")
    assert answer["supply"] == [{"node": "lab", "resource": "us", "quantity": 5}]
    assert answer["below"] == [
        {"resource": "global", "bids": 1, "cap": 12, "granted": 7},
        {"resource": "us", "bids": 1, "cap": 99, "granted": 3},
    ]
    assert {row["resource"] for row in answer["prices"]} == set(SITES)
    assert sum(row["granted"] for row in explained(company(), "acme")["below"]) == 17


def test_held_entries_are_told_also_to_a_node_that_does_not_exist():
    state = markets.state_of(company())
    state.apply(event(type="demand", node="vision", resource="mars", set=1))
    state.apply(event(type="budget", node="newcomer", resource="us", set=1))
    clearing = clear(state.snapshot())
    assert (
        explain(clearing, "vision")["sentences"][-1]
        == "Its demand for mars is held until the resource mars exists."
    )
    answer = Explanation.model_validate(explain(clearing, "newcomer"))
    assert (answer.exists, answer.held, answer.held_entries[0].missing) == (False, 1, "newcomer")
    assert explain(clearing, "ads")["held"] == 0


def test_an_unknown_node_is_offered_the_nearest():
    state = markets.state_of(company())
    state.apply(event(type="node", node="gone", parent="acme"))
    state.apply(event(type="node", node="gone", remove=True))
    clearing = clear(state.snapshot())
    state.apply(event(type="node", node="later", parent="acme"))
    with pytest.raises(InputError, match="no node 'Vison'; did you mean 'vision'"):
        explain(clearing, "Vison")
    for name in "gone", "later":
        with pytest.raises(InputError, match=f"no node '{name}'$"):
            explain(clearing, name)


def test_a_market_of_one_node_and_no_resource():
    document = {"market": "m", "nodes": [{"node": "acme"}, {"node": "a", "parent": "acme"}], "resources": []}
    assert explained(document, "acme")["sentences"] == ["acme has no bid of its own."]


def test_an_unconverged_round_says_so_and_still_has_the_right_budget():
    document = markets.case("nearly-slack")
    node = document["demand"][0]["node"]
    answer = explained(document, node, max_sweeps=1)
    assert not answer["converged"] and "did not converge" in answer["sentences"][0]
    check_whole_cap(document, answer["bids"][0])


def test_only_a_bid_that_lacks_budget_costs_a_solve(monkeypatch):
    solves, solve = [], budget_module.solve
    monkeypatch.setattr(budget_module, "solve", lambda *args: solves.append(args) or solve(*args))
    clearing = clear(snapshot(flat(10, {"rich": (99, 2), "greedy": (5, 11), "poor": (1, 3)})))
    for node, count in ("rich", 0), ("greedy", 0), ("poor", 1):
        explain(clearing, node)
        assert len(solves) == count


def test_threads_share_a_clearing_and_leave_it_as_it_was():
    bids = {f"t{n}": (1 + n, 9, [[1, 8], [4, 3]]) for n in range(40)}
    clearing = clear(snapshot(flat(100, bids, unit=1)))
    arrays = [*clearing.problem.bids, clearing.problem.supply, *clearing.equilibrium[:5]]
    before, result = copy.deepcopy(arrays), render.result(clearing)
    with ThreadPoolExecutor(4) as threads:
        answers = list(threads.map(lambda node: explain(clearing, node), bids))
    assert answers == [explain(clearing, node) for node in bids]
    assert all(map(np.array_equal, before, arrays)) and render.result(clearing) == result
