"""With unlimited caps, a solve is one harmonic step. CVXPY solves the paper's program for it."""

import random

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from support.markets import GRAPHS, by_cell, cleared, market, random_graph


def convex_prices(resources, beta, sigma):
    names = list(resources)
    price = cp.Variable(len(names))
    edges = [price[names.index(a)] >= price[names.index(b)] for a in names for b in resources[a]]
    problem = cp.Problem(cp.Maximize(beta @ cp.log(price) - sigma @ price), edges)
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return price.value


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("kind", GRAPHS)
def test_the_harmonic_step_agrees_with_cvxpy(kind):
    for seed in range(12):
        rng = random.Random(seed)
        resources = random_graph(rng, rng.randint(2, 9), kind)
        top, low, held, own = (np.array([rng.uniform(0.5, 9) for _ in resources]) for _ in range(4))
        own[::2] = 0
        own[0] = 1
        supply = [
            (n, r, q)
            for n, row in (("root", held), ("unit", own))
            for r, q in zip(resources, row.tolist(), strict=True)
        ]
        demand = [
            (n, r, b, "unlimited")
            for n, row in (("root", top), ("unit", low))
            for r, b in zip(resources, row.tolist(), strict=True)
        ]
        result = cleared(market({"root": None, "unit": "root"}, supply, demand, resources))
        prices = by_cell(result["prices"], "price")
        at_root = convex_prices(resources, top + low, held)
        at_unit = convex_prices(resources, low, own + low / at_root)
        assert result["stats"]["sweeps"] == 1
        assert [prices["root", r] for r in resources] == approx(at_root, rel=2e-4)
        assert [prices["unit", r] for r in resources] == approx(at_unit, rel=2e-4)
