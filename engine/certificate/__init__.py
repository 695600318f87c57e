"""Checks a result against the market's rules. Allocations are unique, so passing proves it right.

This shares no code with the solver, the plan or the layout. It reads the snapshot for itself: its own walk
up the tree, its own whole units, its own demand function. A fault in theirs cannot hide here.
"""

from ..state.snapshot import Snapshot
from .grants import check_grants
from .reading import PLAN_RULES, RULES, TOLERANCE, Claim, Verdict, nothing_found, read_market, verdict_of
from .rules import check_equilibrium

__all__ = ["PLAN_RULES", "RULES", "TOLERANCE", "Claim", "Verdict", "certify", "wrong_resources"]


def certify(snapshot: Snapshot, claim: Claim) -> Verdict:
    if verdict := wrong_resources(snapshot, claim):
        return verdict
    found = nothing_found()
    market = read_market(snapshot, claim, found)
    cell = check_equilibrium(snapshot, claim, market, found)
    check_grants(claim, claim.granted, cell, market, found, sells_out=claim.converged)
    return verdict_of(snapshot, claim, found, RULES)


def wrong_resources(snapshot: Snapshot, claim: Claim) -> Verdict | None:
    if sorted(claim.resource.tolist()) == sorted(snapshot.topology.targets):
        return None
    return Verdict(dict.fromkeys(RULES, 1.0), "the result prices other resources than the market has")
