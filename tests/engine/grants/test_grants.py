import json
from collections import Counter
from itertools import islice

import networkx as nx
import numpy as np
import pytest

from orgmarket.engine import grants
from orgmarket.engine.grants.rounding import meet_by_flow, meet_in_forest
from orgmarket.engine.round import render
from orgmarket.engine.round.clearing import Rules, clear
from orgmarket.engine.round.memory import NO_MEMORY
from support import markets
from support.axioms import cell_graph, check_axioms, check_grants, whole_supply
from support.markets import by_cell, cleared, event, flat, market, random_market
from support.seeds import PART, seeds

SITES = {"eu": ["global"], "us": ["global"], "global": []}


@pytest.fixture(params=["one by one", "in waves"])
def either_method(request, monkeypatch):
    """Awkward markets are small, and would never meet the method for large ones."""
    if request.param == "in waves":
        monkeypatch.setattr(grants, "_LARGE_MARKET", 0)


class Live:
    def __init__(self, document, **rules):
        self.state, self.memory, self.rules = markets.state_of(document), NO_MEMORY, Rules(**rules)
        self.after()

    def after(self, *events):
        for kind, node, resource, value in events:
            self.state.apply(event(type=kind, node=node, resource=resource, set=value))
        self.clearing = clear(self.state.snapshot(), self.memory, rules=self.rules)
        assert self.clearing.verdict.failure is None
        self.memory, self.result = self.clearing.memory, render.result(self.clearing)
        return self

    @property
    def granted(self):
        return {row["node"]: row["granted"] for row in self.result["allocations"]}

    @property
    def sites(self):
        rows = self.result["allocations"]
        return {
            row["node"]: {piece["resource"]: piece["quantity"] for piece in row["placement"]} for row in rows
        }

    @property
    def pieces(self):
        return Counter(
            {
                ((piece["node"], piece["resource"]), (row["node"], row["resource"])): piece["quantity"]
                for row in self.result["allocations"]
                for piece in row["placement"]
            }
        )

    @property
    def records(self):
        return {
            node: json.loads(body)["allocations"] for node, body in render.changed_allocations(self.clearing)
        }


@pytest.mark.parametrize(("supply", "teams"), [(3, 10), (2, 3)])
def test_equal_teams_get_one_each_until_none_is_left(supply, teams):
    granted = Live(flat(supply, {f"t{n}": (1, 8) for n in range(teams)}, unit=1)).granted
    assert sorted(granted.values()) == [0] * (teams - supply) + [1] * supply


def test_the_largest_remainder_wins():
    assert Live(flat(10, {"a": (14, 99), "b": (37, 99), "c": (49, 99)}, unit=1)).granted == {
        "a": 1,
        "b": 4,
        "c": 5,
    }


def test_supply_rounds_down_and_caps_round_up():
    assert Live(flat(30, {"a": (9, 1), "b": (1, 99)}, unit=8)).granted == {"a": 8, "b": 16}
    assert Live(flat(0.3, {"a": (1, 9)}, unit=0.1)).granted == {"a": 0.3}


def test_balances_in_a_forest_meet_the_same_claims_as_a_flow():
    outcomes = Counter()
    for seed in seeds(600):
        problem = clear(markets.snapshot(random_market(seed, 1, most_nodes=12, most_resources=6))).problem
        zones, rng = problem.zones, np.random.default_rng(seed)
        if zones.graph.is_forest:
            floors, claims = np.zeros(zones.cells), rng.integers(zones.cells, size=(2, 30), dtype=np.int32)
            np.add.at(floors, claims[0, :8], meet_by_flow(zones, problem.supply, floors, claims[0, :8]))
            met = meet_in_forest(zones, problem.supply, floors, claims[1]).tolist()
            assert met == meet_by_flow(zones, problem.supply, floors, claims[1]).tolist(), seed
            outcomes.update(met)
    assert min(outcomes[True], outcomes[False]) > 2_000 * PART


@pytest.mark.usefixtures("either_method")
@pytest.mark.parametrize("unit", [None, 1, 8, 0.1])
def test_grant_rules_on_awkward_markets(unit):
    for seed in seeds(400):
        document = random_market(seed + 20_000, unit)
        result = cleared(document)
        check_axioms(document, result)
        check_grants(document, result)


def most_that_can_stay(document, before, granted):
    """By networkx's own minimum-cost flow."""
    graph = cell_graph(document)
    for cell, quantity in whole_supply(document).items():
        graph.add_edge("source", ("supply", cell), capacity=int(quantity))
        graph.add_edge(("supply", cell), cell, weight=1)
    for cell, quantity in granted.items():
        graph.add_edge(cell, ("bid", cell))
        graph.nodes["bid", cell]["demand"] = int(quantity)
    for (source, cell), quantity in before.items():
        graph.add_edge(("supply", source), ("bid", cell), capacity=int(quantity))
    total = int(sum(granted.values()))
    graph.add_node("source", demand=-total)
    return total - nx.min_cost_flow_cost(graph)


@pytest.mark.usefixtures("either_method")
def test_placements_keep_all_that_can_be_kept():
    displaced = 0
    for seed in seeds(250):
        document = random_market(seed, 1, most_nodes=5)
        live = Live(document)
        for step in range(4):
            before = live.pieces
            for table, field in ("supply", "quantity"), ("demand", "cap"):
                for row in document[table][(seed + step) % 3 :: 3]:
                    row[field] = (seed * 7 + step * 3 + len(row["node"] + table)) % 7
                    live.state.apply(
                        event(type=table, node=row["node"], resource=row["resource"], set=row[field])
                    )
            granted = by_cell(live.after().result["allocations"], "granted")
            check_grants(document, live.result)
            kept = (before & live.pieces).total()
            assert kept == most_that_can_stay(document, before, granted), seed
            displaced += kept < sum(
                min(q, sum(v for k, v in before.items() if k[1] == c)) for c, q in granted.items()
            )
    assert displaced > 50 * PART


@pytest.mark.usefixtures("either_method")
@pytest.mark.parametrize("unit", [None, 1, 8])
def test_records_keep_a_subscriber_current_and_an_unchanged_market_has_none(unit):
    for seed in seeds(80):
        document = random_market(seed, unit)
        live, events = Live(document), markets.random_events(seed, document, 24)
        view = live.records
        for _ in range(8):
            before = live.pieces
            markets.apply_all(live.state, islice(events, 3))
            view |= live.after().records
            seen = {(node, row["resource"]): row for node, rows in view.items() for row in rows}
            for row in live.result["allocations"]:
                told = seen.pop((row["node"], row["resource"]))
                assert (told["granted"], told["limited_by"]) == (row["granted"], row["limited_by"])
                assert sorted(map(str, told["placement"])) == sorted(map(str, row["placement"]))
            assert not any(row["granted"] for row in seen.values())

            lost, gained = Counter(), Counter()
            for tally, pieces in (lost, before - live.pieces), (gained, live.pieces - before):
                for (source, _), quantity in pieces.items():
                    tally[source] += quantity
            assert live.clearing.changes.moved == pytest.approx((lost & gained).total())

            assert not live.after().records and not list(render.changed_prices(live.clearing)), seed
            assert live.clearing.changes.moved == 0


@pytest.mark.parametrize(("margin", "trades"), [(0.25, 0), (0, 6)])
def test_budgets_that_cross_by_a_hair_trade_nothing(margin, trades):
    live = Live(flat(5, {"a": (100.1, 9), "b": (100, 9)}, unit=1), margin=margin)
    moved = [
        live.after(("budget", "a", "gpu", budget)).clearing.changes.moved for budget in [99.9, 100.1] * 3
    ]
    assert sum(moved) == trades


@pytest.mark.parametrize(("budget", "winner"), [(62, "a"), (63, "b")])
def test_a_rival_needs_the_margin(budget, winner):
    live = Live(flat(1, {"a": (60, 1), "b": (40, 1)}, unit=1))
    assert (
        live.after(("budget", "a", "gpu", 100 - budget), ("budget", "b", "gpu", budget)).granted[winner] == 1
    )


@pytest.mark.usefixtures("either_method")
def test_a_small_supply_beside_a_large_grant():
    supply = [("root", "us", 2.68e-9), ("team", "global", 1470)]
    result = cleared(market({"root": None, "team": "root"}, supply, [("team", "global", 5e8, 1e7)], SITES))
    assert [piece["node"] for piece in result["allocations"][0]["placement"]] == ["team"]


@pytest.mark.usefixtures("either_method")
@pytest.mark.parametrize("sites", [2, 7])
def test_a_split_grant_may_shrink_to_dust(sites):
    resources = {f"site{number}": ["global"] for number in range(sites)}
    supply = [("root", site, 1000) for site in resources]
    bids = [("a", "global", 9000, 9000), ("b", "global", 1000, 9000)]
    document = market({"root": None, "a": "root", "b": "root"}, supply, bids, resources | {"global": []})
    for budget in np.geomspace(1e-12, 1e-9, 60).tolist():
        live = Live(document)
        assert len(live.sites["a"]) == sites
        pieces = live.after(("budget", "a", "global", budget)).sites["a"].values()
        assert min(pieces) > 0 and sum(pieces) == pytest.approx(budget * sites, rel=1e-9, abs=0)


def sites_market():
    nodes = {"root": None, "flexible": "root", "picky": "root"}
    supply = [("root", "eu", 4), ("root", "us", 4)]
    return market(nodes, supply, [("flexible", "global", 9, 4), ("picky", "eu", 9, 4)], SITES, unit=1)


@pytest.mark.usefixtures("either_method")
def test_a_flexible_team_stays_until_it_must_move():
    live = Live(sites_market())
    assert live.sites["flexible"] == {"us": 4}
    assert live.after(("demand", "picky", "eu", 0), ("supply", "root", "eu", 40)).sites["flexible"] == {
        "us": 4
    }
    assert live.after(("supply", "root", "us", 3)).sites["flexible"] == {"eu": 1, "us": 3}
    assert live.after(("supply", "root", "us", 40)).sites["flexible"] == {"eu": 1, "us": 3}
    assert not live.records


def test_losing_everything_is_published_as_zero():
    live = Live(sites_market())
    live.state.apply(event(type="node", node="picky", remove=True))
    zero = {"resource": "eu", "granted": 0, "limited_by": "no_supply", "placement": []}
    assert live.after().records == {"picky": [zero]}


def test_a_node_that_gives_up_its_supply_is_told_whose_prices_it_pays():
    live = Live(flat(2, {"a": (4, 9), "b": (4, 9)})).after(("supply", "a", "gpu", 2))
    records = [
        json.loads(body) for _, body in render.changed_prices(live.after(("supply", "a", "gpu", 0)).clearing)
    ]
    assert records == [{"node": "a", "prices": {"gpu": pytest.approx(4)}, "inherited": True}]
