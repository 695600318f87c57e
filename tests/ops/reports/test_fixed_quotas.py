from collections import Counter

import networkx as nx
import pytest

from orgmarket.engine.round.clearing import clear
from orgmarket.ops.reports.fixed_quotas import FixedQuotas, demand_of
from support.markets import cleared, flat, market, random_market, snapshot

SITES = {"us": ["global"], "eu": ["global"], "global": []}
TWO = {"top": None, "a": "top", "b": "top"}


def served(content):
    clearing = clear(snapshot(content))
    by_team = Counter()
    for node, quantity in zip(
        clearing.layout.node, FixedQuotas(clearing).serve(demand_of(clearing)), strict=True
    ):
        by_team[clearing.snapshot.node_names[node]] += quantity
    return dict(by_team)


CASES = {
    "shares of budget": (flat(12, {"a": (1, 99), "b": (2, 99)}), {"a": 4, "b": 8}),
    "idle quota stays idle": (flat(12, {"a": (1, "unlimited"), "b": (2, 0)}), {"a": 4, "b": 0}),
    "whole units": (flat(10, {"a": (1, 99), "b": (2, 99)}, unit=1), {"a": 3, "b": 7}),
    "no budget": (flat(12, {"a": (0, 5), "b": (2, 5)}), {"a": 0, "b": 5}),
    "a curve's top": (flat(12, {"a": (1, 99, [[1, 2], [2, 1]]), "b": (2, 99)}), {"a": 2, "b": 8}),
    "exclusive supply": (
        market(TWO, [("top", "gpu", 2), ("a", "gpu", 10)], [("a", "gpu", 1, 99), ("b", "gpu", 1, 99)]),
        {"a": 11, "b": 1},
    ),
    "sites pool": (
        market(
            TWO, [("top", "us", 9), ("top", "eu", 3)], [("a", "us", 1, 99), ("b", "global", 1, 99)], SITES
        ),
        {"a": 6, "b": 6},
    ),
    "a team's idle site quota serves its global bid": (
        market(
            TWO, [("top", "us", 9)], [("a", "us", 1, 0), ("a", "global", 1, 99), ("b", "us", 1, 0)], SITES
        ),
        {"a": 6, "b": 0},
    ),
    "but not its bid at another site": (
        market(TWO, [("top", "us", 9), ("top", "eu", 3)], [("a", "us", 1, 0), ("a", "eu", 1, 99)], SITES),
        {"a": 3},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_what_quotas_serve(name):
    content, expected = CASES[name]
    assert served(content) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(60))
def test_each_team_makes_the_most_of_its_own_chips(seed):
    content = random_market(seed, unit=1)
    content["demand"] = [
        row | {"cap": index % 4, "curve": None} for index, row in enumerate(content["demand"])
    ]
    endless = content | {"demand": [row | {"cap": "unlimited"} for row in content["demand"]]}
    graphs = {}
    for row in cleared(endless)["allocations"]:
        graph = graphs.setdefault(
            row["node"],
            nx.DiGraph({r["resource"]: r["converts_to"] for r in content["resources"]} | {"in": []}),
        )
        for piece in row["placement"]:
            before = graph.get_edge_data("in", piece["resource"], {"capacity": 0})["capacity"]
            graph.add_edge("in", piece["resource"], capacity=before + piece["quantity"])
    for row in content["demand"]:
        graphs[row["node"]].add_edge(row["resource"], "out", capacity=row["cap"])
    assert served(content) == {
        node: nx.maximum_flow_value(graph, "in", "out") for node, graph in graphs.items()
    }


def test_a_plans_quotas_hold_through_demand_but_not_through_a_new_limit():
    content = flat(12, {"a": (1, 99), "b": (1, 99)}) | {"plan": {"credits": 1}}
    content["demand"] = [{"node": team, "resource": "gpu", "cap": 99} for team in "ab"]
    content["nodes"][-1]["limit"] = 8
    first = clear(stated := snapshot(content))
    quotas, said = FixedQuotas(first), stated.controls
    assert quotas.hold_for(clear(stated._replace(cap=stated.cap * [0, 1]), layout=first.layout))
    lowered = stated._replace(controls=said._replace(limit=said.limit - 1))
    assert not quotas.hold_for(clear(lowered, layout=first.layout))
