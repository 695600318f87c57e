"""One round of one market: snapshot -> equilibrium -> grants -> certificate."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ...schemas.values.defaults import MARGIN, MAX_SWEEPS, REVISION
from ..certificate import Claim, Verdict, certify
from ..grants import Grants, grant
from ..layout.layout import Layout
from ..layout.problem import Problem, problem_of
from ..solver import Equilibrium, solve
from ..state.snapshot import Snapshot
from .changes import Changes, changes_since
from .memory import NO_MEMORY, Memory, recall


class Rules(NamedTuple):
    margin: float = MARGIN
    max_sweeps: int = MAX_SWEEPS
    time_limit: float = math.inf
    """For the solve, in the clock's seconds."""
    revision: int = REVISION


class Clearing(NamedTuple):
    snapshot: Snapshot
    layout: Layout
    problem: Problem
    equilibrium: Equilibrium
    grants: Grants
    changes: Changes
    verdict: Verdict
    seconds: dict[str, float]
    """By phase: layout, solve, grants and certificate."""

    @property
    def memory(self) -> Memory:
        layout, price = self.layout, self.changes.published_price
        return Memory(
            layout.zones.node, layout.graph.ids, layout.slot, self.equilibrium.virtual, price, self.grants
        )


def clear(
    snapshot: Snapshot,
    memory: Memory = NO_MEMORY,
    layout: Layout | None = None,
    rules: Rules = Rules(),  # noqa: B008 (immutable)
    clock: Callable[[], float] = lambda: 0.0,
) -> Clearing:
    """`layout` is an earlier one of the same market, to save building it anew. Mind the verdict."""
    started = clock()
    layout = layout.updated(snapshot) if layout else Layout(snapshot)
    last = recall(memory, layout)
    laid_out = clock()

    problem = problem_of(snapshot, layout)
    found = solve(problem, last.virtual, rules.max_sweeps, lambda: clock() - laid_out > rules.time_limit)
    solved = clock()

    grants = grant(problem, layout, found.amount, found.limited_by, last.grants, rules.margin, rules.revision)
    if snapshot.unit is None:
        found = found._replace(amount=grants.granted)
    changes = changes_since(last, grants, found.price, len(layout.zones))
    granted = clock()

    verdict = certify(snapshot, claim_of(layout, found, grants))
    seconds = {
        "layout": laid_out - started,
        "solve": solved - laid_out,
        "grants": granted - solved,
        "certificate": clock() - granted,
    }
    return Clearing(snapshot, layout, problem, found, grants, changes, verdict, seconds)


def claim_of(layout: Layout, found: Equilibrium, grants: Grants) -> Claim:
    zones = layout.zones
    cells = zones.node, zones.graph.ids, found.price, zones.tails, zones.heads, found.flow
    return Claim(*cells, layout.slot, found.amount, grants.granted, *grants.pieces, converged=found.converged)
