"""One round of one market: snapshot -> plan -> equilibrium -> grants -> certificate."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ..certificate import Claim, Verdict, certify
from ..certificate.controls import certify_planned
from ..grants import Grants, place_grants, round_grants
from ..kernels.arrays import Floats
from ..kernels.cores import beside
from ..layout.layout import Layout
from ..layout.problem import Problem, problem_of
from ..plan.notice import NO_NOTICES, Notices, dues
from ..plan.savings import Savings, without_balances
from ..plan.terms import steers
from ..solver import Equilibrium, solve
from ..state.snapshot import Snapshot
from .changes import Changes, changes_since, mark_new_notices
from .memory import NO_MEMORY, Memory, recall
from .planning import Planner, Planning, charge_for, chips_used, plan_claim
from .rules import Rules


class Clearing(NamedTuple):
    snapshot: Snapshot
    layout: Layout
    problem: Problem
    """With the budgets that a plan gave, but the real supply and caps."""
    equilibrium: Equilibrium
    grants: Grants
    changes: Changes
    verdict: Verdict
    seconds: dict[str, float]
    """By phase: layout, solve, grants and certificate."""
    planning: Planning | None
    savings: Savings
    notices: Notices
    time: float

    @property
    def memory(self) -> Memory:
        layout, price = self.layout, self.changes.published_price
        return Memory(
            layout.zones.node,
            layout.graph.ids,
            layout.slot,
            self.equilibrium.virtual,
            price,
            self.grants,
            self.savings,
            self.notices,
        )

    @property
    def is_all_planned(self) -> bool:
        """Whether a plan gave every budget."""
        planning = self.planning
        return bool(planning and self.snapshot.controls.plan and not planning.terms.frame.has_stated_budgets)

    @property
    def used(self) -> Floats:
        """By bid: the chips that its jobs occupy or, where that is not reported, its grant."""
        return chips_used(self.snapshot, self.layout, self.grants.granted)

    @property
    def charge(self) -> Floats:
        """By bid, in credits a minute."""
        return charge_for(
            self.used, self.equilibrium.price[self.layout.cell], self.planning and self.planning.solved
        )


def clear(
    snapshot: Snapshot,
    memory: Memory = NO_MEMORY,
    layout: Layout | None = None,
    rules: Rules = Rules(),  # noqa: B008 (immutable)
    clock: Callable[[], float] = lambda: 0.0,
    now: float = 0.0,
) -> Clearing:
    """`layout` is an earlier one of the same market, to save building it anew. Mind the verdict.

    `clock` times the work. `now` is the round's time, in seconds since 1970, for savings and notice.
    """
    started = clock()
    layout = layout.updated(snapshot) if layout else Layout(snapshot)
    last = recall(memory, layout)
    laid_out = clock()

    def out_of_time() -> bool:
        return clock() - laid_out > rules.time_limit

    problem, cells = problem_of(snapshot, layout), layout.zones.cells
    if steers(snapshot.controls) and cells:
        planner = Planner(snapshot, layout, problem, memory, rules, now)
        result = planner.solve(last.virtual, out_of_time)
        found, solved = result.found, clock()
        grants, planning, notices = planner.grant(result, last)
        due, savings = planning.due, planner.savings
        problem = problem._replace(bids=problem.bids._replace(budget=result.budget))
    else:
        found = solve(problem, last.virtual[-cells:], rules.max_sweeps, out_of_time)
        solved = clock()
        due = round_grants(
            problem, layout, found.amount, dues(memory.notices, layout, last.grants.granted), rules.margin
        )
        grants = Grants(
            due, found.limited_by, place_grants(problem, layout, due, last.grants.pieces, rules.revision)
        )
        planning, savings, notices = None, without_balances(memory.savings), NO_NOTICES
    if snapshot.unit is None:
        found = found._replace(amount=due)
    compare = beside(partial(changes_since, last, grants, found.price, len(layout.zones)), len(due))
    granted = clock()

    claim = claim_of(layout, found, grants)
    if planning:
        verdict = certify_planned(
            snapshot, claim, plan_claim(snapshot, layout, planning, notices, last.grants.granted, now)
        )
    else:
        verdict = certify(snapshot, claim)
    certified, changes = clock(), compare()
    mark_new_notices(changes, layout, memory.notices, notices)
    seconds = {
        "layout": laid_out - started,
        "solve": solved - laid_out,
        "grants": granted - solved + clock() - certified,
        "certificate": certified - granted,
    }
    return Clearing(
        snapshot, layout, problem, found, grants, changes, verdict, seconds, planning, savings, notices, now
    )


def claim_of(layout: Layout, found: Equilibrium, grants: Grants) -> Claim:
    zones = layout.zones
    cells = zones.node, zones.graph.ids, found.price, zones.tails, zones.heads, found.flow
    return Claim(*cells, layout.slot, found.amount, grants.granted, *grants.pieces, converged=found.converged)
