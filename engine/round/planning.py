"""The part of a round that is special to a market with a plan, guarantees, limits or notice."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..certificate import Claim
from ..certificate.controls import PlanClaim
from ..grants import Grants
from ..kernels.arrays import Floats, Ints, owners
from ..layout.layout import Layout
from ..layout.problem import Problem
from ..plan import granting
from ..plan.notice import NO_NOTICES, Notices, dues, steps_of, under_notice
from ..plan.passes import Solved, solve_plan
from ..plan.savings import Savings, settled, without_balances
from ..plan.terms import Terms, terms_of
from ..state.snapshot import Snapshot
from .memory import Memory, Recalled
from .rules import Rules


class Planning(NamedTuple):
    terms: Terms
    solved: Solved
    due: Floats
    """By bid: the grant that it would have without notice."""

    @property
    def shortfalls(self) -> Ints:
        """Which of the frame's guarantees supply cannot cover."""
        first = self.solved.guaranteed
        return np.flatnonzero(first.covered < first.claimed) if first else np.empty(0, np.int64)


class Planner:
    def __init__(
        self, snapshot: Snapshot, layout: Layout, problem: Problem, memory: Memory, rules: Rules, now: float
    ) -> None:
        self._snapshot, self._layout, self._problem, self._rules, self._now = (
            snapshot,
            layout,
            problem,
            rules,
            now,
        )
        self._terms, self._last_notices = terms_of(snapshot, layout, problem), memory.notices
        said, nodes = snapshot.controls, len(snapshot.topology.parent)
        self.savings: Savings = (
            settled(memory.savings, self._terms, said, nodes, now, rules.interval)
            if said.saves
            else without_balances(memory.savings)
        )

    def solve(self, warm: Floats, out_of_time: Callable[[], bool]) -> Solved:
        said = self._snapshot.controls
        savings = self.savings if said.saves else None
        return solve_plan(
            self._terms, self._problem, said.plan, savings, warm, self._rules.max_sweeps, out_of_time
        )

    def grant(self, solved: Solved, last: Recalled) -> tuple[Grants, Planning, Notices]:
        market, said, held = (
            (self._terms, self._problem, self._layout),
            self._snapshot.controls,
            last.grants.granted,
        )
        was_due = dues(self._last_notices, self._layout, held)
        granted = due = granting.rounded(*market, solved.found.amount, was_due, self._rules.margin)
        notices, unit = NO_NOTICES, self._problem.unit
        if said.notice:
            in_use = np.minimum(
                np.minimum(held, self._problem.bids.cap),
                unit.rounded_up(chips_used(self._snapshot, self._layout, held)),
            )
            steps = steps_of(self._last_notices, self._layout, in_use, was_due, due, self._now, said.notice)
            if len(steps[0]):
                sure = (
                    np.maximum(held, unit.rounded_up(solved.guaranteed.bid * (1 - 1e-12)))
                    if solved.guaranteed
                    else held
                )
                granted, notices = under_notice(*market, steps, due, np.minimum(sure, due))
        pieces = granting.placed(*market, granted, last.grants.pieces, self._rules.revision)
        if said.saves:
            self._charge(solved, granted)
        return Grants(granted, solved.found.limited_by, pieces), Planning(self._terms, solved, due), notices

    def _charge(self, solved: Solved, granted: Floats) -> None:
        layout, used = self._layout, chips_used(self._snapshot, self._layout, granted)
        charge = charge_for(used, solved.found.price[layout.cell], solved)
        self.savings.charge[:] = np.bincount(
            layout.node, charge * self._terms.frame.is_planned, len(self.savings.charge)
        )


def chips_used(snapshot: Snapshot, layout: Layout, granted: Floats) -> Floats:
    """By bid. Where no usage is reported, the grant stands for it."""
    if not len(usage := snapshot.controls.usage):
        return granted
    used = usage[layout.slot]
    return np.where(np.isnan(used), granted, used)


def charge_for(used: Floats, price: Floats, solved: Solved | None) -> Floats:
    """In credits a minute. Guaranteed chips cost nothing, and nor do any that were not on offer."""
    paid_for = np.maximum(used - solved.guaranteed.bid, 0.0) if solved and solved.guaranteed else used
    return paid_for * np.where(price < np.inf, price, 0.0)


def plan_claim(
    snapshot: Snapshot, layout: Layout, planning: Planning, notices: Notices, last: Floats, now: float
) -> PlanClaim:
    """The paper's market as a snapshot of its own, in which a bid's slot is its place in the solver."""
    solved, zones, frame = planning.solved, layout.zones, planning.terms.frame
    paper, found, resources = solved.paper, solved.equilibrium, len(layout.graph)
    cell_node = np.repeat(zones.node.astype(np.int32), resources)
    cell_resource = np.tile(layout.graph.ids.astype(np.int32), len(zones))
    cell = owners(paper.bids.cell_start) if len(solved.firm) else layout.cell
    curved = (
        layout.slot[np.delete(np.arange(len(cell)), solved.firm).searchsorted(paper.curves.bid)]
        if snapshot.curves
        else cell[:0]
    )
    market = snapshot._replace(
        unit=None,
        supply_node=cell_node,
        supply_resource=cell_resource,
        supply=paper.supply,
        bid_node=cell_node[cell],
        bid_resource=cell_resource[cell],
        cap=paper.bids.cap,
        budget=paper.bids.budget,
        curves={
            bid: snapshot.curves[slot]
            for bid, slot in zip(paper.curves.bid.tolist(), curved.tolist(), strict=True)
        },
    )
    cells = zones.node, layout.graph.ids, found.price, zones.tails, zones.heads, found.flow
    nothing = cell[:0], cell[:0], found.amount[:0]
    equilibrium = Claim(
        *cells, np.arange(len(cell)), found.amount, found.amount, *nothing, converged=found.converged
    )
    first, short = solved.guaranteed, planning.shortfalls
    return PlanClaim(
        market,
        equilibrium,
        bought=solved.bought,
        guaranteed=first.bid if first else solved.bought[:0],
        short=dict(zip(frame.guarantee_entry[short].tolist(), first.covered[short].tolist(), strict=True))
        if first
        else {},
        due=planning.due,
        last=last,
        noticed=notices.slot[notices.falls_at > now],
    )
