import numpy as np
import pytest
from pytest import approx

from orgmarket.engine.clearing import clear
from support.benchmarks import baseline, markets


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("unit", [None, 1])
def test_ten_thousand_teams_clear_cold_in_25_sweeps(seed, unit):
    snapshot = markets.build(markets.M, seed, unit)
    cold = clear(snapshot)
    assert len(cold.layout.slot) == 30_000 and cold.verdict.failure is None
    assert cold.equilibrium.sweeps <= 25 and cold.equilibrium.residual < 1e-9

    changed = markets.perturb(snapshot, seed)
    warm, afresh = clear(changed, cold.memory, cold.layout), clear(changed)
    assert warm.verdict.failure is None and warm.equilibrium.sweeps < cold.equilibrium.sweeps
    np.testing.assert_allclose(warm.equilibrium.price, afresh.equilibrium.price, rtol=1e-9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("variant", markets.VARIANTS)
def test_the_variants_clear_in_40_sweeps(variant, seed):
    clearing = clear(markets.build(markets.VARIANTS[variant], seed))
    assert clearing.verdict.failure is None and clearing.equilibrium.price.any()
    assert clearing.equilibrium.sweeps <= 40 and clearing.equilibrium.residual < 1e-9


def test_the_baseline_solves_the_same_problem():
    snapshot = markets.build(markets.Shape((3, 20), 4, 120, demand=3))
    exact, prices = clear(snapshot), baseline.descend(baseline.dense(snapshot), 2_000)
    paid = prices[snapshot.bid_node, snapshot.bid_resource][exact.layout.slot]
    assert paid == approx(exact.equilibrium.price[exact.layout.cell], rel=1e-6, abs=1e-9)
