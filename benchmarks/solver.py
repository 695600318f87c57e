"""The solver against the paper's method, in one run."""

import statistics
from collections.abc import Iterator
from typing import NamedTuple

import baseline
import cvxpy as cp
import markets
import numba
import numpy as np
from timing import duration, print_table, seconds

from orgmarket.engine.layout.layout import Layout
from orgmarket.engine.layout.problem import problem_of
from orgmarket.engine.round.clearing import Clearing, clear
from orgmarket.engine.solver import Equilibrium, solve
from orgmarket.engine.state.snapshot import Snapshot

SIZES = {"S": markets.S, "M": markets.M, "L": markets.L}


class Timed(NamedTuple):
    clearing: Clearing
    cold: float
    """From the snapshot alone: the layout is built too."""
    warm: float
    warm_sweeps: int


def solve_cold(snapshot: Snapshot) -> Equilibrium:
    return _exact(solve(problem_of(snapshot, Layout(snapshot))))


def solve_warm(changed: Snapshot, last: Clearing) -> Equilibrium:
    return _exact(solve(problem_of(changed, last.layout.updated(changed)), last.equilibrium.virtual))


def _exact(found: Equilibrium) -> Equilibrium:
    assert found.residual < 1e-9
    return found


def time_solver(snapshot: Snapshot, repeats: int) -> Timed:
    first = clear(snapshot)
    assert first.verdict.failure is None
    cold = seconds(lambda: solve_cold(snapshot), repeats)
    warm, sweeps = [], []
    for seed in range(repeats):
        changed = markets.perturb(snapshot, seed)
        warm.append(seconds(lambda changed=changed: sweeps.append(solve_warm(changed, first).sweeps)))
    return Timed(first, cold, statistics.median(warm), statistics.median_high(sweeps))


def time_baseline(snapshot: Snapshot, exact: Clearing) -> tuple[float, str]:
    """Its time, and its error: the worst in a price that a bid pays, and the chips that go astray."""
    market, prices, layout = baseline.dense(snapshot), [], exact.layout
    taken = seconds(lambda: prices.append(baseline.descend(market)))
    paid = prices[0][snapshot.bid_node, snapshot.bid_resource][layout.slot]
    right = exact.equilibrium.price[layout.cell]
    with np.errstate(over="ignore"):
        amount = np.minimum(exact.problem.bids.cap, exact.problem.bids.budget / paid)
    worst = np.abs(paid[right > 0] / right[right > 0] - 1).max()
    return taken, f"{worst:,.0%} in price, {np.abs(amount - exact.equilibrium.amount).sum():,.1f} chips"


@numba.njit(nogil=True)
def one_pass(
    cell: np.ndarray, cap: np.ndarray, budget: np.ndarray, price: np.ndarray, spend: np.ndarray
) -> None:
    for bid in range(len(cell)):
        spend[cell[bid]] += min(budget[bid], cap[bid] * price[cell[bid]])


def time_floor(exact: Clearing) -> float:
    bids, price = exact.problem.bids, exact.equilibrium.price
    return seconds(
        lambda: one_pass(exact.layout.cell, bids.cap, bids.budget, price, np.zeros(len(price))), 21
    )


def time_cvxpy_node(resources: int) -> float:
    """One node's harmonic step, with the problem compiled once."""
    beta, sigma = cp.Parameter(resources, nonneg=True), cp.Parameter(resources, nonneg=True)
    price, rng = cp.Variable(resources), np.random.default_rng(0)
    problem = cp.Problem(cp.Maximize(beta @ cp.log(price) - sigma @ price), [price[:-1] >= price[-1]])

    def step() -> None:
        beta.value, sigma.value = rng.lognormal(3, 1.5, (2, resources))
        problem.solve(solver=cp.CLARABEL)

    return seconds(step, 51)


def _size_rows(timings: dict[str, Timed], baselines: dict[str, float]) -> Iterator[list[object]]:
    for name, shape in SIZES.items():
        snapshot = markets.build(shape)
        timed = timings[name] = time_solver(snapshot, 9 if name == "L" else 51)
        baselines[name], error = time_baseline(snapshot, timed.clearing)
        found, base = timed.clearing.equilibrium, baselines[name]
        yield [
            name,
            duration(base),
            error,
            f"{duration(timed.cold)}, **{base / timed.cold:,.0f}x**",
            f"{duration(timed.warm)}, **{base / timed.warm:,.0f}x**",
            f"{found.sweeps}, {timed.warm_sweeps}",
            f"{found.residual:.0e}",
            duration(time_floor(timed.clearing)),
        ]


def _variant_rows(plain: Timed) -> Iterator[list[object]]:
    for name, shape in markets.VARIANTS.items():
        snapshot = markets.build(shape)
        timed = time_solver(snapshot, 21)
        error = "stars only" if shape.grid else time_baseline(snapshot, timed.clearing)[1]
        found = timed.clearing.equilibrium
        yield [
            name,
            found.sweeps,
            duration(timed.cold),
            f"{timed.cold / plain.cold:.1f}x",
            f"{found.residual:.0e}",
            error,
        ]


def report() -> dict[int, float]:
    """Returns the baseline's time by number of bids."""
    timings: dict[str, Timed] = {}
    baselines: dict[str, float] = {}
    header = "size", "baseline", "its error", "cold", "warm", "sweeps", "residual", "floor"
    print_table("Solving", header, _size_rows(timings, baselines))
    header = "M with", "sweeps", "cold", "of M's time", "residual", "baseline's error"
    print_table("Variants", header, _variant_rows(timings["M"]))
    node, nodes = time_cvxpy_node(markets.S.resources), len(timings["S"].clearing.snapshot.node_names)
    whole = node * nodes * baseline.SWEEPS
    print(f"\nCVXPY takes {duration(node)} a node and sweep, which would be {whole:,.0f} s on S.")
    return {shape.bids: baselines[name] for name, shape in SIZES.items()}
