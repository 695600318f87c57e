"""Checks a result against the market's rules. Allocations are unique, so passing proves it right.

This shares no code with the solver, the plan or the layout. It reads the snapshot for itself: its own walk
up the tree, its own whole units, its own demand function. A fault in theirs cannot hide here.
"""

from ..state.snapshot import Snapshot
from .reading import PLAN_RULES, RULES, TOLERANCE, Claim, Verdict, blank_market, nothing_found, verdict_of
from .steps import CLEARING, GRANTING, READING, examine

__all__ = ["PLAN_RULES", "RULES", "TOLERANCE", "Claim", "Verdict", "certify", "wrong_resources"]


def certify(snapshot: Snapshot, claim: Claim) -> Verdict:
    if verdict := wrong_resources(snapshot, claim):
        return verdict
    found = nothing_found()
    examine(
        READING | CLEARING | GRANTING, snapshot, claim, claim.granted, blank_market(snapshot, claim), found
    )
    return verdict_of(snapshot, claim, found, RULES)


def wrong_resources(snapshot: Snapshot, claim: Claim) -> Verdict | None:
    if sorted(claim.resource.tolist()) == sorted(snapshot.topology.targets):
        return None
    return Verdict(dict.fromkeys(RULES, 1.0), "the result prices other resources than the market has")
