import json
import math
import random
from itertools import islice

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from orgmarket.engine.paper.descent import budget_descent, stated_demands
from orgmarket.engine.round import render
from orgmarket.engine.round.clearing import Rules, clear
from orgmarket.engine.round.memory import NO_MEMORY
from orgmarket.schemas.inputs.market_check import validate_market
from orgmarket.schemas.outputs.rounds import Result
from support import markets
from support.axioms import check_axioms, check_grants, prices_everywhere
from support.markets import by_cell, cleared, flat, market, random_market
from support.seeds import PART, seeds


@pytest.mark.parametrize("name", markets.CASE_NAMES)
def test_known_markets(name):
    expected = json.loads((markets.CASES / f"{name}.expected.json").read_text())
    result = cleared(markets.case(name))
    assert Result.model_validate(result).model_dump() == result
    assert result["converged"]
    for table, field in ("prices", "price"), ("allocations", "amount"), ("allocations", "price"):
        right = by_cell(expected[table], field)
        assert by_cell(result[table], field) == {at: v and approx(v, rel=1e-6) for at, v in right.items()}
    check_axioms(markets.case(name), result)


@pytest.mark.parametrize("batch", range(8))
def test_awkward_markets_agree_with_the_plain_algorithm(batch):
    slow = 0
    for seed in seeds(250, first=batch * 250):
        document = random_market(seed, most_nodes=5)
        result, file = cleared(document), validate_market(document)
        assert result["converged"] and result["stats"]["sweeps"] <= 40, seed
        check_axioms(document, result)
        check_grants(document, result)
        for sweep in islice(budget_descent(file, stated_demands(file)), 400):
            if sweep.budget_ratio[2] < 1 + 1e-10:
                assert by_cell(result["allocations"], "amount") == approx(sweep.amounts, rel=1e-7), seed
                break
        else:
            slow += 1
        # Plain descent comes down from above, so wherever it has got to bounds the lowest prices.
        assert all(
            price <= sweep.prices[cell] * (1 + 1e-9)
            for cell, price in prices_everywhere(document, result).items()
        ), seed
    assert slow <= 10


def lowest_by_linear_program(document, result):
    """The least prices under which the same amounts, flows and conversions obey the axioms."""
    price = prices_everywhere(document, result)
    parent = {row["node"]: row.get("parent") for row in document["nodes"]}
    index = {cell: number for number, cell in enumerate(cell for cell in price if 0 < price[cell] < math.inf)}
    least, rows = np.zeros(len(index)), [np.zeros(len(index))]

    def at_least(cell, other, ratio=1.0):
        if cell in index and other in index and cell != other:
            rows.append(np.zeros(len(index)))
            rows[-1][index[cell]], rows[-1][index[other]] = -1, ratio

    demands = stated_demands(validate_market(document))
    for cell, amount in by_cell(result["allocations"], "amount").items():
        if cell in index and demands[cell](1e-12) > amount + 1e-9:
            low, high = 0.0, price[cell]
            for _ in range(60):
                middle = (low + high) / 2
                low, high = (middle, high) if demands[cell](middle) > amount * (1 + 1e-11) else (low, middle)
            least[index[cell]] = high
    for node, resource in index:
        for row in document["resources"]:
            if resource in row["converts_to"]:
                at_least((node, row["resource"]), (node, resource))
    for row in result["conversions"]:
        at_least((row["node"], row["to"]), (row["node"], row["from"]))
    for row in result["flows"]:
        cell, above = (row["node"], row["resource"]), (parent[row["node"]], row["resource"])
        if cell in index:
            at_least(cell, above, price[cell] / price[above] * (1 - 1e-12))
            at_least(above, cell, price[above] / price[cell] * (1 - 1e-12))
    if not index:
        return {}
    found = linprog(np.ones(len(index)), rows, np.zeros(len(rows)), bounds=[(low, None) for low in least])
    return dict(zip(index, found.x, strict=True))


def test_prices_are_the_lowest_that_clear():
    for seed in seeds(1_000, 10_000):
        document = random_market(seed, most_nodes=4)
        result = cleared(document)
        lowest = lowest_by_linear_program(document, result)
        for row in result["allocations"]:
            if row["amount"] and row["price"]:
                assert row["price"] == approx(lowest[row["node"], row["resource"]], rel=1e-6), seed


def test_warm_and_cold_starts_agree_through_events():
    freed = 0
    for seed in seeds(300):
        document = random_market(seed)
        state, memory, layout, was_priced = markets.state_of(document), NO_MEMORY, None, False
        events = markets.random_events(seed, document, 36)
        for _ in range(12):
            markets.apply_all(state, islice(events, 3))
            warm, cold = clear(state.snapshot(), memory, layout), clear(state.snapshot())
            memory, layout = warm.memory, warm.layout
            assert warm.verdict.failure is None and warm.equilibrium.converged, seed
            assert np.array_equal(layout.slot, cold.layout.slot)
            assert warm.equilibrium.price == approx(cold.equilibrium.price, rel=1e-9, abs=0), seed
            assert warm.equilibrium.amount == approx(cold.equilibrium.amount, rel=1e-9, abs=0), seed
            assert np.array_equal(warm.grants.limited_by, cold.grants.limited_by), seed
            freed += was_priced and not memory.virtual.any()
            was_priced = memory.virtual.any()
    assert freed > 20 * PART


def test_a_market_that_was_free_turns_scarce_again():
    state, memory, prices = markets.state_of(flat(10, {"a": (6, 8), "b": (4, 8)})), NO_MEMORY, []
    for supply in 10, 100, 5, 16, 10:
        state.apply(markets.event(type="supply", node="root", resource="gpu", set=supply))
        clearing = clear(state.snapshot(), memory)
        memory = clearing.memory
        prices.append(clearing.equilibrium.price[0])
    assert prices == approx([1, 0, 2, 0, 1])


@pytest.mark.parametrize("unit", [None, 1])
def test_the_order_of_rows_changes_no_bit(unit):
    for seed in seeds(300):
        document, rng = random_market(seed, unit), random.Random(seed)
        shuffled = document | {
            table: rng.sample(rows, len(rows)) for table, rows in document.items() if isinstance(rows, list)
        }
        assert (
            cleared(shuffled)
            == cleared(document)
            == render.result(clear(markets.state_of(shuffled).snapshot()))
        )


@pytest.mark.parametrize("unit", [None, 1])
def test_a_solve_cut_short_still_fits_the_supply(unit):
    cut_short = 0
    for seed in seeds(400):
        snapshot = markets.snapshot(random_market(seed, unit))
        memory = clear(snapshot).memory
        wild = memory._replace(virtual=np.random.default_rng(seed).lognormal(-2, 3, len(memory.virtual)))
        clearing = clear(snapshot, wild, rules=Rules(max_sweeps=1 + seed % 3))
        assert clearing.verdict.failure is None, seed
        cut_short += not clearing.equilibrium.converged
    assert cut_short > 80 * PART


def test_the_time_limit_stops_a_solve():
    ticks = iter(range(100))
    snapshot = markets.snapshot(markets.case("nearly-slack"))
    timed = clear(snapshot, rules=Rules(time_limit=1.5), clock=lambda: next(ticks))
    assert (timed.equilibrium.sweeps, render.result(timed)["converged"]) == (3, False)
    counted = clear(snapshot, rules=Rules(max_sweeps=3))
    assert np.array_equal(timed.equilibrium.amount, counted.equilibrium.amount)


@pytest.mark.parametrize(
    ("supply", "caps", "price"),
    [
        (0.3, [0.1, 0.2], 0),
        (1000, [0.1] * 10_000, 0),
        (2, [2 / 3] * 3, 0),
        (1e12, [4e11, 6e11], 0),
        (3e-9, [1e-9, 2e-9], 0),
        (1000, [400, 600.000001], 1 / 600),
        (1e12, [4e11, 6e11 + 1000], 1 / 6e11),
    ],
)
def test_an_exact_fit_is_free_and_a_hair_more_is_not(supply, caps, price):
    result = cleared(flat(supply, {f"t{number}": (1, cap) for number, cap in enumerate(caps)}))
    assert result["prices"][0]["price"] == approx(price, rel=1e-9, abs=0)


@pytest.mark.parametrize("seed", range(4))
def test_magnitudes_far_apart(seed):
    rng = random.Random(seed)
    for number in range(150):
        document = random_market(seed * 1000 + number)
        for table, field, span in ("supply", "quantity", 4), ("demand", "budget", 7), ("demand", "cap", 4):
            for row in document[table]:
                row[field] = float(f"{10 ** rng.uniform(-span, span + 2):.6g}")
        assert cleared(document)["converged"], number


def delicate_market(seed):
    """In turn: as it comes, with all magnitudes far apart, a hair off exact fits, with budgets far apart."""
    rng, kind = random.Random(seed), seed % 5
    document = random_market(
        seed, [None, 1, None, 0.5][seed % 4], rng.choice([3, 7, 20, 40]), rng.choice([1, 3, 8])
    )
    for table, field in ("supply", "quantity"), ("demand", "budget"), ("demand", "cap"):
        for row in document[table]:
            if kind == 1:
                row[field] = float(f"{10 ** rng.uniform(-6, 9):.6g}")
            if kind == 2 and row[field] not in (0, "unlimited"):
                row[field] *= 1 + rng.choice([0, 0, 1e-6, -1e-6, 1e-9, 1e-3])
            if kind == 3 and field == "budget":
                row[field] = float(f"{10 ** rng.uniform(-12, 15):.3g}")
    return document


def test_delicate_markets_clear_from_any_start():
    # In the first of these a subtree steps alone, and the zone above has supply that barely binds.
    for seed in 4182, 7572, 8492, 1135, 5149, 7242, 4706, *seeds(800):
        snapshot = markets.snapshot(delicate_market(seed))
        cold = clear(snapshot)
        noise = np.random.default_rng(seed).lognormal(0, 4, len(cold.memory.virtual))
        for clearing in cold, clear(snapshot, cold.memory._replace(virtual=cold.memory.virtual * noise)):
            assert clearing.verdict.failure is None, seed
            assert clearing.equilibrium.converged and clearing.equilibrium.sweeps < 100, seed


def test_a_chain_of_five_thousand_zones():
    nodes = {f"n{depth}": f"n{depth - 1}" if depth else None for depth in range(5000)}
    supply = [(node, "gpu", 1 + (node == "n0") * 500) for node in nodes]
    result = cleared(market(nodes, supply, [(node, "gpu", 1 + len(node), 2) for node in nodes], unit=1))
    assert result["converged"] and sum(row["granted"] for row in result["allocations"]) == 5500


@pytest.mark.parametrize("kind", markets.GRAPHS)
def test_two_hundred_resources(kind):
    rng = random.Random(1)
    resources = markets.random_graph(rng, 200, kind)
    nodes = {"root": None, "unit": "root", "a": "unit", "b": "unit", "c": "root"}
    supply = [
        (node, r, rng.randint(1, 9))
        for node in ("root", "unit", "a")
        for r in resources
        if rng.random() < 0.5
    ]
    demand = [(node, r, rng.randint(1, 99), rng.randint(1, 9)) for node in "abc" for r in resources]
    document = market(nodes, supply, demand, resources, unit=1)
    result = cleared(document)
    assert result["converged"]
    check_axioms(document, result)


@pytest.mark.parametrize(
    ("bid", "limit"),
    [
        ((100, 2), "cap"),
        ((100, 0), "cap"),
        ((1, 50), "budget"),
        ((0, 5), "no_budget"),
        ((100, 50, [[1, 3]]), "curve"),
        ((100, 3, [[1, 3]]), "cap"),
    ],
)
def test_what_limits_a_bid(bid, limit):
    result = cleared(flat(10, {"a": bid, "rival": (10, "unlimited")}))
    assert by_cell(result["allocations"], "limited_by")["a", "gpu"] == limit


def test_nothing_on_offer():
    (row,) = cleared(flat(0.5, {"a": (3, 4)}, unit=1))["allocations"]
    assert (row["limited_by"], row["price"], row["amount"], row["spend"]) == ("no_supply", None, 0, 0)
