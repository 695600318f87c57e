"""The certificate catches a plan that breaks its promises. Each fault is planted in the plan's own code."""

import numpy as np
import pytest

from orgmarket.engine.certificate.controls import certify_planned
from orgmarket.engine.round import planning
from orgmarket.engine.round.clearing import claim_of, clear
from orgmarket.engine.round.planning import plan_claim
from support.markets import apply_all, snapshot, state_of
from support.plans import planned, teams

LIMITED = planned(
    {"root": None, "lab": ("root", 9, 3), "a": "lab", "b": "root"},
    [("root", "gpu", 12)],
    [("a", "gpu", 12), ("b", "gpu", 12)],
    unit=1,
)
SURE = teams(12, {"a": 12, "b": 12, "c": 12}, guarantees={"a": 9})
SHORT = teams(12, {"a": 12, "b": 12}, guarantees={"a": 12, "b": 12})


@pytest.mark.parametrize(
    ("market", "field", "misread", "rule"),
    [
        (LIMITED, "limit", 4, "limit"),
        (SURE, "guarantee", [5], "guarantee"),
        (SHORT, "guarantee", [12, 4], "guarantee"),
        (SHORT, "guarantee", [3, 3], "guarantee"),
    ],
)
def test_a_plan_that_misreads_its_terms_fails(market, field, misread, rule, monkeypatch):
    assert clear(snapshot(market)).verdict.failure is None
    real = planning.terms_of

    def wrong(*given):
        terms = real(*given)
        return terms._replace(**{field: np.where(getattr(terms, field) < np.inf, misread, np.inf)})

    monkeypatch.setattr(planning, "terms_of", wrong)
    assert rule in clear(snapshot(market)).verdict.failure


@pytest.mark.parametrize(
    ("change", "passes"),
    [
        ({}, True),
        ({"noticed": np.empty(0, np.int64)}, False),
        ({"last": np.array([7.0, 0.0])}, False),
        ({"last": np.array([8.0, 2.0])}, False),
    ],
)
def test_only_a_told_grant_may_differ_from_its_due_and_only_by_what_it_had(change, passes):
    state = state_of(teams(8, {"a": 8, "b": 0}, notice=600))
    first = clear(state.snapshot())
    apply_all(state, [{"type": "demand", "node": "b", "resource": "gpu", "set": 8}])
    now = clear(state.snapshot(), first.memory, now=60)
    assert (now.grants.granted.tolist(), now.planning.due.tolist()) == ([8, 0], [4, 4])
    plan = plan_claim(now.snapshot, now.layout, now.planning, now.notices, first.grants.granted, 60)
    claim = claim_of(now.layout, now.equilibrium, now.grants)
    failure = certify_planned(now.snapshot, claim, plan._replace(**change)).failure
    assert failure is None if passes else "notice" in failure
