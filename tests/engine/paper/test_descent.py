import math

import pytest
from pytest import approx

import orgmarket
from orgmarket.engine.round.clearing import clear
from orgmarket.engine.solver.convergence import error_series
from support import markets
from support.markets import by_cell, flat
from support.plans import teams

MARKET = flat(10, {"a": (30, 2), "b": (8, "unlimited")})


def test_the_three_error_series_fall_to_nothing():
    sweeps = orgmarket.budget_descent(MARKET, sweeps=30)
    first = sweeps[0]
    assert (first.number, first.prices["a", "gpu"]) == (1, 3.8)
    assert first.budget_ratio == approx((1, (1 + 30 / 7.6) / 2, 30 / 7.6))
    assert (first.payment_error, first.allocation_error) == approx((22.4 / 38, 22.4 / 38))
    for series in (
        [s.budget_ratio[2] - 1 for s in sweeps],
        [s.payment_error for s in sweeps],
        [s.allocation_error for s in sweeps],
    ):
        assert series[:15] == sorted(series[:15], reverse=True) and series[-1] < 1e-12
    assert sweeps[-1].amounts == approx({("a", "gpu"): 2, ("b", "gpu"): 8})


def test_it_runs_on_the_market_that_a_plan_gives():
    last = orgmarket.budget_descent(teams(12, {"a": 2, "b": 20, "c": 20}, unit=None), sweeps=60)[-1]
    assert last.amounts == approx({("a", "gpu"): 2, ("b", "gpu"): 5, ("c", "gpu"): 5})


def test_any_demand_function_will_do():
    last = orgmarket.budget_descent(MARKET, {("a", "gpu"): lambda price: 4 / (1 + price)})[-1]
    assert (last.prices["root", "gpu"], last.amounts["a", "gpu"]) == approx((1, 2))


def test_delta_prices_what_would_be_free():
    free = flat(10, {"a": (6, 4)})
    assert orgmarket.budget_descent(free)[-1].prices["a", "gpu"] == 0
    assert orgmarket.budget_descent(free, delta=0.01)[-1].prices["a", "gpu"] == approx(0.06 / 6)


@pytest.mark.parametrize(
    ("demands", "cause"),
    [
        ({("a", "gpu"): lambda price: min(price, 1 / price)}, "never rise"),
        ({("a", "gpu"): lambda price: min(1, 1 / price**2)}, "never fall"),
        ({("a", "gpu"): lambda price: price**-0.5}, "bounded"),
        ({("a", "gpu"): lambda price: math.nan}, "finite"),
        ({("x", "gpu"): lambda price: 1 / price}, "no such node"),
    ],
)
def test_a_demand_that_breaks_the_assumption_is_refused(demands, cause):
    with pytest.raises(orgmarket.InputError, match=cause):
        orgmarket.budget_descent(MARKET, demands)


def test_the_solvers_plain_series_is_the_papers():
    problem = clear(markets.snapshot(MARKET)).problem
    ours, papers = (
        error_series(problem, accelerated=False, most_sweeps=8),
        orgmarket.budget_descent(MARKET, sweeps=8),
    )
    assert [row.allocation_error for row in ours] == approx([sweep.allocation_error for sweep in papers])
    assert len(error_series(problem, accelerated=True)) < len(error_series(problem, accelerated=False))


def test_clear_takes_a_path_or_a_mapping():
    result = orgmarket.clear(markets.CASES / "curve.json")
    assert isinstance(result, orgmarket.Result) and result.prices[0].price == approx(4)
    assert by_cell(orgmarket.clear(MARKET).model_dump()["allocations"], "granted") == approx(
        {("a", "gpu"): 2, ("b", "gpu"): 8}
    )
    with pytest.raises(orgmarket.InputError, match=r"supply\[0\].quantity"):
        orgmarket.clear(flat(-1, {}))
