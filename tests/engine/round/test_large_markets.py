from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from orgmarket.engine.kernels.arrays import owners
from orgmarket.engine.round.clearing import Rules, clear
from support.benchmarks import baseline, markets
from support.seeds import seeds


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


def kept(before, after):
    cells, sides = len(after.equilibrium.price), (before.grants.pieces, after.grants.pieces)
    keys = (owners(pieces.start) * cells + pieces.source for pieces in sides)
    _, old, new = np.intersect1d(*keys, return_indices=True)
    return np.minimum(sides[0].quantity[old], sides[1].quantity[new]).sum()


WIDE = markets.Shape((300, 20), 16, 30_000)
WIDE_SHAPES = {
    "star": WIDE,
    "grid": replace(WIDE, grid=True),
    "six levels": replace(WIDE, fanout=(6, 7, 7, 4, 5), bids=29_400),
    "teams hold supply": replace(WIDE, holding_teams=0.1),
    "slack": replace(WIDE, demand=0.8),
    "reused arrays": markets.Shape((130, 60), 32, 156_000),
}


@pytest.mark.parametrize("unit", [None, 1, 8])
@pytest.mark.parametrize("shape", WIDE_SHAPES)
def test_waves_keep_as_much_as_one_by_one_and_then_stand_still(shape, unit):
    snapshot = markets.build(WIDE_SHAPES[shape], unit=unit)
    last = clear(snapshot, rules=Rules(revision=1))
    assert last.layout.zones.cells >= 4_096
    for seed in seeds(3):
        snapshot = markets.perturb(snapshot, seed, 0.05)
        old, new = (clear(snapshot, last.memory, last.layout, Rules(revision=each)) for each in (1, 2))
        assert new.verdict.failure is None and (new.grants.granted == old.grants.granted).all()
        assert kept(last, new) == approx(kept(last, old), rel=1e-12)
        for standing in old, new:
            assert not clear(snapshot, standing.memory, standing.layout).changes.bids.any()
        last = new


def test_the_baseline_solves_the_same_problem():
    snapshot = markets.build(markets.Shape((3, 20), 4, 120, demand=3))
    exact, prices = clear(snapshot), baseline.descend(baseline.dense(snapshot), 2_000)
    paid = prices[snapshot.bid_node, snapshot.bid_resource][exact.layout.slot]
    assert paid == approx(exact.equilibrium.price[exact.layout.cell], rel=1e-6, abs=1e-9)
