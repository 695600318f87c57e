import json
import random

import pytest
from pytest import approx

from orgmarket.engine.round import render
from orgmarket.engine.round.clearing import clear
from support import markets
from support.markets import CASES, by_cell, cleared
from support.plans import View, fair_shares, planned, random_plan, teams
from support.seeds import PART, seeds

PLANS = sorted(path.name.removesuffix(".expected.json") for path in (CASES / "plan").glob("*.expected.json"))
SITES = {"a100": ["any"], "t4": ["any"], "any": []}
KINDS = [
    {"unit": None},
    {"unit": 1},
    {"unit": 8, "stated": 0.3},
    {"unit": None, "stated": 1, "curves": 0.3},
    {"unit": 1, "stated": 1},
]


def amounts(document, field="amount"):
    return by_cell(cleared(document)["allocations"], field)


@pytest.mark.parametrize("name", PLANS)
def test_worked_examples(name):
    expected, got = (
        json.loads((CASES / "plan" / f"{name}.expected.json").read_text()),
        amounts(markets.case(f"plan/{name}")),
    )
    assert got == approx(by_cell(expected["allocations"], "amount"), abs=min(expected["tolerance"], 1e-6))


def test_one_resource_is_hierarchical_fair_share():
    for seed in seeds(2_000):
        document = random_plan(seed)
        got = {node: amount for (node, _), amount in amounts(document).items()}
        assert got == approx(fair_shares(document), rel=1e-9, abs=1e-9), seed


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_promises_hold_on_any_graph(kind):
    for seed in seeds(200):
        check_promises(random_plan(seed, 4, **kind), seed)


def check_promises(document, seed):
    first = clear(markets.snapshot(document))
    assert first.verdict.failure is None, seed
    result = render.result(first)
    view, short = View(document, result), by_cell(result.get("shortfalls", ()), "covered")
    at_limit = {node for node, limit in view.limit.items() if view.from_above[node] > limit - 1e-6}
    assert all(view.from_above[node] <= limit + 1e-8 for node, limit in view.limit.items()), seed

    for bid in view.bids:
        cell = bid["node"], bid["resource"]
        if (
            bid["granted"] < view.wanted(*cell) - 1e-6
            and view.demand[cell]["budget"] != 0
            and "curve" not in view.demand[cell]
        ):
            for (holder, site), idle in view.idle.items():
                if idle > 1e-6 and holder in view.path(cell[0]) and cell[1] in view.served_by(site):
                    assert at_limit & set(view.between(cell[0], holder)), (seed, cell, holder, site)

    for row in document["guarantees"]:
        node, resource = row["node"], row["resource"]
        near = [other for other in view.limit if other in view.path(node) or node in view.path(other)]
        if view.parent[node] and (node, resource) not in short and not near:
            asked = sum(view.wanted(bid["node"], resource) for bid in view.below(node, [resource]))
            got = sum(bid["granted"] for bid in view.below(node, view.served_by(resource)))
            assert got >= min(row["quantity"], asked) - 1e-8, (seed, row)

    for layout in first.layout, None:
        again = clear(first.snapshot, first.memory, layout)
        assert not (again.changes.bids.any() or again.changes.zones.any()), seed
    rng = random.Random(seed)
    shuffled = {
        name: rng.sample(rows, len(rows)) if isinstance(rows, list) else rows
        for name, rows in document.items()
    }
    assert render.result(clear(markets.state_of(shuffled).snapshot())) == result, seed


def test_a_guarantee_is_short_only_where_no_flow_could_meet_them_all():
    import networkx as nx

    checked = 0
    for seed in seeds(400):
        document = random_plan(seed, 4, unit=1)
        parents = {row["parent"] for row in document["nodes"]}
        # Teams that ask for just what they are sure of, so that each guarantee is one plain request.
        sure = [row for row in document["guarantees"] if row["node"] not in parents]
        document["guarantees"], document["supply"] = (
            sure,
            [row for row in document["supply"] if row["node"] in parents],
        )
        document["demand"] = [
            {"node": r["node"], "resource": r["resource"], "cap": r["quantity"]} for r in sure
        ]
        for row in document["nodes"]:
            row["limit"] = None
        result = cleared(document)
        view, graph = View(document, result), nx.DiGraph([("source", "sink", {"capacity": 0})])
        for held in document["supply"]:
            graph.add_edge(
                "source", supply := ("supply", held["node"], held["resource"]), capacity=held["quantity"]
            )
            for bid in view.below(held["node"], view.served_by(held["resource"])):
                graph.add_edge(supply, (bid["node"], bid["resource"]))
        graph.add_edges_from(
            ((row["node"], row["resource"]), "sink", {"capacity": row["quantity"]}) for row in sure
        )
        most = nx.maximum_flow_value(graph, "source", "sink")
        assert sum(bid["guaranteed"] for bid in view.bids) == approx(most), seed
        assert bool(result.get("shortfalls")) == (most < sum(row["quantity"] for row in sure)), seed
        checked += bool(result.get("shortfalls"))
    assert 50 < checked / PART < 350


def test_a_result_shows_budgets_and_guaranteed_chips_and_adds_up():
    result = cleared(markets.case("plan/guarantee"))
    serving = next(bid for bid in result["allocations"] if bid["node"] == "serving")
    assert (serving["guaranteed"], serving["budget"], serving["spend"]) == approx((16, 1000 / 3, 1000 / 3))
    assert by_cell(result["flows"], "quantity") == approx(by_cell(result["allocations"], "amount"))
    assert {piece["node"] for bid in result["allocations"] for piece in bid["placement"]} == {"acme"}
    assert result["shortfalls"] == []


def test_guarantees_that_take_everything_leave_no_price_and_are_reported():
    result = cleared(markets.case("plan/guarantee-outage"))
    assert [row["price"] for row in result["prices"]] == [None]
    assert [tuple(row.values()) for row in result["shortfalls"]] == [
        ("serving", "gpu", 16, 8),
        ("vision", "gpu", 8, 4),
    ]

    supply, demand = [("root", "a100", 8), ("root", "t4", 8)], [("a", "any", 20), ("b", "a100", 8)]
    result = cleared(
        planned({"root": None, "a": "root", "b": "root"}, supply, demand, [("a", "any", 16)], SITES)
    )
    assert [row["price"] for row in result["prices"]] == [None] * 3
    assert by_cell(result["allocations"], "granted") == {("a", "any"): 16, ("b", "a100"): 0}


def test_guarantees_of_different_resources_shrink_alike_where_they_compete():
    nodes, supply = {"root": None} | dict.fromkeys("abc", "root"), [("root", "a100", 4), ("root", "t4", 8)]
    bids = [("a", "a100", 8), ("b", "t4", 6), ("c", "any", 6)]
    assert list(amounts(planned(nodes, supply, bids, bids, SITES)).values()) == approx([4, 4, 4])
    bids = [("a", "a100", 16), ("b", "t4", 4), ("c", "any", 6)]
    assert list(amounts(planned(nodes, supply, bids, bids, SITES)).values()) == approx([4, 3.2, 4.8])


def test_a_typed_guarantee_serves_its_own_type_first_and_then_untyped_bids():
    nodes, supply = {"root": None, "a": ("root", 0), "b": "root"}, [("root", "a100", 12)]
    demand = [("a", "a100", 6), ("a", "any", 6), ("b", "any", 99)]
    got = amounts(planned(nodes, supply, demand, [("a", "a100", 8)], SITES))
    assert got == approx({("a", "a100"): 6, ("a", "any"): 2, ("b", "any"): 4})


def test_a_limit_is_filled_with_what_there_is():
    nodes, supply = {"root": None, "a": ("root", 1, 30)}, [("root", "a100", 5), ("root", "t4", 500)]
    got = amounts(planned(nodes, supply, [("a", "a100", 30), ("a", "t4", 30)], resources=SITES))
    assert sum(got.values()) == approx(30)


def test_own_chips_that_nobody_can_use_do_not_raise_a_limit():
    nodes = {"root": None, "unit": ("root", 1, 8), "a": ("unit", 3), "b": "unit"}
    supply, demand = [("root", "a100", 99), ("unit", "t4", 10)], [("a", "a100", 50), ("b", "a100", 50)]
    assert list(amounts(planned(nodes, supply, demand, resources=SITES)).values()) == approx([6, 2])


def test_whole_chips_keep_a_units_limit_and_guarantee():
    nodes = {"root": None, "unit": ("root", 1, 10)} | dict.fromkeys("abc", "unit")
    demand = [(team, "gpu", 9) for team in "abc"]
    assert sorted(amounts(planned(nodes, [("root", "gpu", 99)], demand, unit=1), "granted").values()) == [
        3,
        3,
        4,
    ]

    nodes |= {"unit": ("root", 0), "x": ("root", 1), "y": ("root", 1)}
    demand += [("x", "gpu", 9), ("y", "gpu", 9)]
    got = amounts(planned(nodes, [("root", "gpu", 15)], demand, [("unit", "gpu", 10)], unit=1), "granted")
    assert sum(got[team, "gpu"] for team in "abc") == 10


def test_guarantees_and_limits_work_with_stated_budgets():
    document = markets.flat(46, {"a": (2, 99), "b": (1, 99), "c": (0, 99)})
    document["guarantees"] = [{"node": "c", "resource": "gpu", "quantity": 16}]
    assert list(amounts(document).values()) == approx([20, 10, 16])
    document["nodes"][1]["limit"] = 5
    assert list(amounts(document).values()) == approx([5, 25, 16])


def test_a_stated_budget_stays_beside_a_plan():
    document = teams(30, dict.fromkeys("abc", 99), unit=None)
    document["demand"][0]["budget"] = 2000
    assert list(amounts(document, "budget").values()) == approx([2000, 500, 500])
    assert list(amounts(document).values()) == approx([20, 5, 5])


def test_a_chain_as_deep_as_allowed():
    nodes = {f"n{depth}": f"n{depth - 1}" if depth else None for depth in range(10_001)}
    nodes["n5000"] = "n4999", 1, 6
    document = planned(
        nodes, [("n0", "gpu", 10)], [("n10000", "gpu", 9), ("n0", "gpu", 9)], [("n9000", "gpu", 4)]
    )
    assert list(amounts(document).values()) == approx([4, 6])
