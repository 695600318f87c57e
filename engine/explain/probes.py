"""What a node would need for its whole caps in a market with a plan, found by trying.

A plan moves other teams' budgets with every change, so no formula gives this. Each answer is a figure of
three digits that has been tried and works.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...schemas.outputs.explanation import Outcome
from ...schemas.values import limits
from ..kernels.arrays import Floats, Ints
from ..plan.passes import Solved, solve_plan
from ..plan.savings import Savings
from ..plan.terms import Terms, terms_of
from ..round.clearing import Clearing
from ..round.planning import Planning
from ..solver.demand import CAP, CURVE, LIMIT, NO_SUPPLY
from .budget import WholeCap

_MOST_FACTOR = 1e6


class Needs(NamedTuple):
    by_bid: dict[int, WholeCap]
    shares: dict[int, float]
    """By place in the chart: shares that would get the node's planned bids their caps, where any would."""


def needs_of(clearing: Clearing, planning: Planning, path: list[int], reach: dict[int, float]) -> Needs:
    """`path` holds the places from the root down to the node, and `reach` goes by its bids."""
    answers, is_planned, short = {}, planning.terms.frame.is_planned, []
    for bid, most in reach.items():
        if outcome := _plain_outcome(clearing, bid, most):
            answers[bid] = WholeCap(outcome)
        elif clearing.snapshot.controls.plan and is_planned[bid]:
            short.append(bid)
        else:
            answers[bid] = _budget_for(clearing, bid)
    if not short:
        return Needs(answers, {})
    outcomes, shares = _shares_for(clearing, planning.terms, path, np.array(short))
    return Needs(
        answers | {bid: WholeCap(outcome) for bid, outcome in zip(short, outcomes, strict=True)}, shares
    )


def _plain_outcome(clearing: Clearing, bid: int, reach: float) -> Outcome | None:
    cap, limited_by = clearing.problem.bids.cap[bid], clearing.equilibrium.limited_by[bid]
    if cap == 0 or reach == 0:
        return "no_supply" if cap else "no_cap"
    if limited_by in (CAP, CURVE):
        return "has_cap" if limited_by == CAP else "curve"
    if cap > reach:
        return "unlimited" if cap == math.inf else "over_supply"
    return None


def _shares_for(
    clearing: Clearing, terms: Terms, path: list[int], bids: Ints
) -> tuple[list[Outcome], dict[int, float]]:
    """The node's own shares if they can do it. Otherwise those all along its path, by one factor."""
    rivalled = [place for place in path[1:] if _rivals(terms, place)]

    def shares(places: list[int], factor: float) -> dict[int, float]:
        return {
            place: _three_digits((terms.weight[place] or _rivals(terms, place) / 1e3) * factor)
            for place in places
        }

    def solved(changed: dict[int, float]) -> Solved:
        weight = terms.weight.copy()
        weight[list(changed)] = list(changed.values())
        return _solve(clearing, terms._replace(weight=weight), clearing.snapshot.budget[clearing.layout.slot])

    at_most = solved(shares(rivalled, _MOST_FACTOR)).found.limited_by[bids]
    outcomes: list[Outcome] = [
        "needs_shares" if limit in (CAP, CURVE) else _stopped_by(limit) for limit in at_most
    ]
    if not len(possible := bids[np.isin(at_most, (CAP, CURVE))]):
        return outcomes, {}

    def suffices(places: list[int], factor: float) -> bool:
        return bool(np.isin(solved(shares(places, factor)).found.limited_by[possible], (CAP, CURVE)).all())

    places = rivalled[-1:] if len(rivalled) < 2 or suffices(rivalled[-1:], _MOST_FACTOR) else rivalled
    return outcomes, shares(places, _least(lambda factor: suffices(places, factor), 1.0, _MOST_FACTOR))


def _rivals(terms: Terms, place: int) -> float:
    """Its siblings' shares, and one for its parent's own bids. At least 1 if there is any of them."""
    chart, parent = terms.frame.chart, terms.frame.chart.parent[place]
    siblings = chart.members[chart.first[parent] + 1 : chart.first[parent + 1]]
    others = terms.weight[siblings[siblings != place]]
    return (float(others.sum()) + bool(terms.frame.is_team[parent])) or float(len(others) > 0)


def _budget_for(clearing: Clearing, bid: int) -> WholeCap:
    snapshot, slot = clearing.snapshot, clearing.layout.slot[bid]

    def solved(budget: float) -> Solved:
        stated = snapshot.budget[clearing.layout.slot]
        stated[bid] = budget
        return _solve(clearing, None, stated)

    now = float(np.nan_to_num(snapshot.budget[slot]))
    most = min(max(float(clearing.problem.bids.budget.sum()), 1.0) * _MOST_FACTOR, limits.MAX_VALUE)
    probe = solved(most).found
    if (limit := probe.limited_by[bid]) != CAP:
        return WholeCap(_stopped_by(limit))
    if not probe.price[clearing.layout.cell[bid]] and solved(most * 1e-15).found.limited_by[bid] == CAP:
        return WholeCap("any_budget", 0.0, 0.0)
    least = _least(
        lambda budget: solved(_three_digits(budget)).found.limited_by[bid] == CAP, now or most * 1e-15, most
    )
    price = solved(_three_digits(least)).found.price[clearing.layout.cell[bid]]
    return WholeCap("needs_budget", _three_digits(least), float(price))


def _stopped_by(limit: int) -> Outcome:
    return (
        "limit"
        if limit == LIMIT
        else "curve"
        if limit == CURVE
        else "guarantees"
        if limit == NO_SUPPLY
        else "out_of_reach"
    )


def _solve(clearing: Clearing, terms: Terms | None, stated: Floats) -> Solved:
    """It writes to nothing that the clearing holds."""
    said, bids = clearing.snapshot.controls, clearing.problem.bids
    most = bids.cap.copy() if len(clearing.problem.curves.bid) else bids.cap
    problem = clearing.problem._replace(bids=bids._replace(budget=np.nan_to_num(stated), most=most))
    savings = Savings(0.0, *(column.copy() for column in clearing.savings[1:])) if said.saves else None
    terms = terms or terms_of(clearing.snapshot, clearing.layout, problem)
    return solve_plan(terms, problem, said.plan, savings, clearing.equilibrium.virtual, 200)


def _least(suffices: Callable[[float], bool], low: float, high: float) -> float:
    """`high` suffices. Most answers are near `low`, so the search starts there."""
    step = 2.0
    while high > low * 1.002:
        middle, step = min(low * step, math.sqrt(low * high)), min(step * step, 1e100)
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high


def _three_digits(value: float) -> float:
    return float(f"{value:.3g}")
