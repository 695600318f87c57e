import ast
from pathlib import Path

import numpy as np
import pytest

from orgmarket.engine import certificate
from orgmarket.engine.certificate import TOLERANCE, certify
from orgmarket.engine.round.clearing import claim_of, clear
from support import markets

# Cells: 0 us, 1 global at the root; 2 us, 3 global at the unit. Bids: b, c, then a.
MARKET = markets.market(
    {"root": None, "unit": "root", "a": "unit", "b": "root", "c": "root"},
    [("root", "us", 10), ("unit", "us", 2)],
    [("a", "global", 7, 50), ("b", "us", 5, 50), ("c", "global", 90, 3)],
    {"us": ["global"], "global": []},
    unit=1,
)


def claimed(document):
    clearing = clear(markets.snapshot(document))
    return clearing.snapshot, claim_of(clearing.layout, clearing.equilibrium, clearing.grants)


def changed(claim, field, index, change):
    values = getattr(claim, field).copy()
    values[index] += change
    return claim._replace(**{field: values})


def test_a_right_result_passes():
    verdict = certify(*claimed(MARKET))
    assert verdict.failure is None and max(verdict.errors.values()) < 1e-13


@pytest.mark.parametrize(
    ("field", "index", "change", "rule"),
    [
        ("amount", 0, 1e-6, "demand"),
        ("amount", 1, -1e-6, "flow"),
        ("amount", 1, np.nan, "demand"),
        ("price", 0, 1e-6, "arbitrage"),
        ("price", 1, 1e-6, "arbitrage"),
        ("price", 1, np.nan, "money"),
        ("price", slice(2, 4), -1e-6, "money"),
        ("price", 2, np.inf, "money"),
        ("flow", 0, 1e-6, "flow"),
        ("flow", 3, 1e-6, "money"),
        ("flow", 2, -1.0, "flow"),
        ("granted", 1, 1.0, "grants"),
        ("granted", 0, 0.25, "grants"),
        ("piece_quantity", 0, 1.0, "placement"),
        ("piece_source", 0, 2, "placement"),
        ("piece_source", 0, 1, "placement"),
        ("slot", 0, 1, "demand"),
    ],
)
def test_a_wrong_result_fails(field, index, change, rule):
    snapshot, claim = claimed(MARKET)
    verdict = certify(snapshot, changed(claim, field, index, change))
    assert verdict.errors[rule] > TOLERANCE and verdict.failure


@pytest.mark.parametrize(("change", "passes"), [(0, True), (1, False), (-1, False)])
def test_an_oversold_or_stranded_unit_fails(change, passes):
    snapshot, claim = claimed(markets.flat(3, {"a": (1, 5), "b": (1, 5)}, unit=1))
    bid = int(change > 0)
    claim = changed(changed(claim, "granted", bid, change), "piece_quantity", bid, change)
    assert (certify(snapshot, claim).failure is None) == passes


def test_the_result_of_another_market_fails():
    for seed in range(300):
        snapshot, claim = claimed(markets.random_market(seed))
        if (spent := claim.price[claim.price < np.inf].sum()) and claim.amount.sum():
            assert certify(snapshot._replace(supply=snapshot.supply * 1.001), claim).failure, (seed, spent)


def test_a_failure_names_its_place():
    snapshot, claim = claimed(MARKET)
    failure = certify(snapshot, changed(claim, "amount", 2, 1)).failure
    assert failure.startswith("the demand rule is off by") and failure.endswith("for 'global' at 'unit'")


def test_it_shares_no_code_with_the_solver():
    for file in Path(certificate.__file__).parent.glob("*.py"):
        nodes = ast.walk(ast.parse(file.read_text()))
        imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.level > 1}
        assert imported <= {"kernels.arrays", "state.snapshot"}, file
