"""Runs a plan's steps and the solver, pass by pass."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Codes, Flags, Floats, Ints, kernel
from ..layout.problem import Problem
from ..solver import Equilibrium, solve
from ..solver.demand import BUDGET, CAP, CURVE, LIMIT, NO_BUDGET, NO_SUPPLY, appetite
from ..state.controls import Plan
from . import credits, paper
from .filling import DUST
from .guarantees import Guaranteed, meet_guarantees
from .leftovers import with_leftovers, within_supply
from .limits import Cutter
from .savings import Savings, earn
from .terms import Terms

PASSES = 3
# Only the last pass may be stopped by the clock, so that its count of sweeps says all that `audit` needs.
_EARLY_SWEEPS = 200


class Solved(NamedTuple):
    found: Equilibrium
    """Of the stated market: its amounts are whole, guarantees included. It has no flows."""
    budget: Floats
    bought: Floats
    """The part of each amount that is paid for."""
    guaranteed: Guaranteed | None
    credits: Floats | None
    """By member."""
    paper: Problem
    equilibrium: Equilibrium
    """Of `paper`."""
    firm: Ints
    """The bids of `paper` that stand for guarantees."""
    is_clipped: bool


def solve_plan(
    terms: Terms,
    problem: Problem,
    plan: Plan | None,
    savings: Savings | None,
    warm: Floats,
    max_sweeps: int,
    out_of_time: Callable[[], bool] = lambda: False,
) -> Solved:
    """It sets the incomes of `savings`. `warm` holds each pass's virtual budgets, end to end."""
    market = _Market(terms, problem, plan, savings)
    zones, frame = problem.zones, terms.frame
    is_uniform = len(zones.graph) == 1 and (not frame.has_stated_budgets or (len(zones) == 1 and not plan))
    passes = 1 if is_uniform or not (plan or frame.under_limits) else PASSES
    starts, virtual = warm.reshape(-1, zones.cells), []
    for number in range(passes):
        cap, budget = market.bids()
        problem_now = paper.paper_problem(problem, market.left, cap, budget)
        start = starts[min(number, len(starts) - 1)]
        start = paper.warm_start(start if start.any() or not virtual else virtual[-1], market.left, budget)
        if number < passes - 1:
            found = solve(problem_now, start, _EARLY_SWEEPS)
            market.learn(found, budget)
            virtual.append(found.virtual)
        else:
            found = solve(problem_now, start, max_sweeps, out_of_time)
            virtual = np.concatenate([*virtual, found.virtual])
            return market.solved(problem_now, found, cap, budget, virtual)
    raise AssertionError("there is always a pass")


class _Market:
    """What stays the same from pass to pass, and what each learns from the last."""

    def __init__(self, terms: Terms, problem: Problem, plan: Plan | None, savings: Savings | None) -> None:
        self._terms, self._problem, self._plan = terms, problem, plan
        frame, zones = terms.frame, problem.zones
        if len(problem.curves.bid):
            appetite(problem)  # Leaves in `most` what each bid would take for nothing.
        self._want, self._cap = problem.bids.most, problem.bids.cap
        self._all_reach = self._reach = paper.reach_of(zones, problem.supply)
        self.left, self._first = paper.Remainder(problem.supply, np.zeros(zones.cells)), None
        if branches := frame.under_guarantees:
            self._first = first = meet_guarantees(terms, branches, problem, self._want, self._reach)
            self.left = paper.remainder(zones, problem.supply, first.drawn)
            self._reach, self._cap = paper.reach_of(zones, self.left.supply), self._cap.copy()
            _lower_caps(branches.bids, self._want, first.bid, self._cap)
        self._cutter = None
        if branches := frame.under_limits:
            open_want = np.minimum(self._want[branches.bids], self._cap[branches.bids])
            self._open = np.minimum(open_want, self._reach[branches.cell])
            self._open[~self._may_buy(branches.bids)] = 0.0
            self._cutter = Cutter(terms, branches, problem, self.left.supply, self._open, self._first)
        self._worth, self._affordable, self._taken = np.ones(zones.cells), None, self.left.firm
        self._credits = self._bids = None
        if plan and savings:
            demand = credits.valued(self._asks(self._want, self._all_reach), len(terms.limit)).asked > 0
            self._credits, self._bids = earn(savings, terms, plan, demand, self._supply_worth())

    def bids(self) -> tuple[Floats, Floats]:
        """The caps and the budgets."""
        cap, stated, nodes = self._cap, self._problem.bids.budget, len(self._terms.limit)
        if self._cutter and (branches := self._terms.frame.under_limits):
            cut, cap = self._cutter.cut(self._affordable), cap.copy()
            cap[branches.bids] = np.where(cut < self._open * (1 - DUST), cut, cap[branches.bids])
        if not self._plan:
            return cap, stated
        asks = self._asks(cap, self._reach)
        worth, to_spend = credits.valued(asks, nodes), self._bids
        if to_spend is None:
            self._credits = credits.by_filling(
                self._terms, self._plan.credits, worth.attainable, self._supply_worth()
            )
            to_spend = self._credits[nodes:]
        return cap, credits.budgets(asks, worth.asked, to_spend, stated)

    def learn(self, found: Equilibrium, budget: Floats) -> None:
        frame, zones = self._terms.frame, self._problem.zones
        self._worth = paper.worth_at(zones, found.price, self._worth)
        if branches := frame.under_limits:
            price = found.price[branches.cell]
            self._affordable = np.divide(
                budget[branches.bids], price, out=np.full(len(price), np.inf), where=price > 0
            )
        if self._plan and frame.has_stated_budgets:
            stated, outlets = self._real(found.amount) * ~frame.is_planned, frame.outlets
            demand = np.bincount(outlets.cell, outlets.sums(stated), zones.cells) + self.left.firm
            self._taken = outlets.own_supply_first(demand, self.left.supply)

    def solved(
        self, problem: Problem, found: Equilibrium, cap: Floats, budget: Floats, virtual: Floats
    ) -> Solved:
        terms, first, stated, firm = self._terms, self._first, self._problem, self._firm()
        bought, is_clipped = (
            self._real(found.amount),
            bool((found.amount[firm] < problem.bids.cap[firm]).any()),
        )
        if first and is_clipped:
            bought = within_supply(terms, stated, first.bid, bought)
        amount = bought + first.bid if first else bought
        # Where no cap was cut and every bid has credits, the equilibrium itself leaves nothing idle.
        may_have = self._may_buy(slice(None))
        if found.converged and (
            first or self._cutter or (not budget.all() and (may_have & (budget == 0) & (cap > 0)).any())
        ):
            want = np.minimum(self._want, np.repeat(self._all_reach, np.diff(stated.bids.cell_start)))
            amount = with_leftovers(terms, stated, amount, want, [budget > 0, may_have])
        limited_by = self._real(found.limited_by).copy()
        amount = amount.copy() if amount is found.amount else amount
        _name_limits(
            stated.bids.cell_start,
            stated.bids.cap,
            self._want,
            self._cap,
            cap,
            may_have,
            self._reach,
            amount,
            limited_by,
        )
        whole = found._replace(amount=amount, limited_by=limited_by, virtual=virtual, flow=found.flow[:0])
        return Solved(whole, budget, bought, first, self._credits, problem, found, firm, is_clipped)

    def _may_buy(self, bids: Ints | slice) -> Flags:
        has_budget = self._problem.bids.budget[bids] > 0
        return has_budget | self._terms.frame.is_planned[bids] if self._plan else has_budget

    def _asks(self, cap: Floats, reach: Floats) -> credits.Asks:
        frame = self._terms.frame
        return credits.Asks(
            self._problem.bids.cell_start, frame.bidder, frame.is_planned, cap, reach, self._worth
        )

    def _supply_worth(self) -> Floats:
        by_cell = (self.left.supply - self._taken) * self._worth
        return np.maximum(by_cell.reshape(self._problem.zones.shape).sum(axis=1), 0.0)

    def _firm(self) -> Ints:
        places = paper.firm_bids(self._problem, self.left)
        return places + np.arange(len(places))

    def _real(self, by_paper_bid: Floats) -> Floats:
        return by_paper_bid if len(by_paper_bid) == len(self._cap) else np.delete(by_paper_bid, self._firm())


@kernel
def _lower_caps(bids: Ints, want: Floats, guaranteed: Floats, cap: Floats) -> None:
    for bid in bids:
        if guaranteed[bid] > 0:
            cap[bid] = want[bid] - guaranteed[bid] if guaranteed[bid] < want[bid] * (1 - 10 * DUST) else 0.0


@kernel
def _name_limits(
    cell_start: Ints,
    cap: Floats,
    want: Floats,
    uncut: Floats,
    cut: Floats,
    may_buy: Flags,
    reach: Floats,
    amount: Floats,
    limited_by: Codes,
) -> None:
    """The solver's reasons are those of the paper's market. An amount within dust of its cap becomes it."""
    for cell in range(len(reach)):
        for bid in range(np.uint64(cell_start[cell]), np.uint64(cell_start[cell + 1])):
            limit = limited_by[bid]
            if amount[bid] >= want[bid] * (1 - 20 * DUST) and (may_buy[bid] or amount[bid] > 0):
                amount[bid], limit = want[bid], CAP if want[bid] == cap[bid] else CURVE
            elif may_buy[bid] and reach[cell] == 0:
                limit = NO_SUPPLY
            elif may_buy[bid] and cut[bid] < uncut[bid] and (limit == CAP or cut[bid] == 0):
                limit = LIMIT
            elif limit == NO_BUDGET and may_buy[bid] and amount[bid] > 0:
                limit = BUDGET
            limited_by[bid] = limit
