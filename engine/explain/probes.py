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
from ...schemas.values.defaults import MARGIN
from ..kernels.arrays import Flags, Floats, Ints
from ..plan import granting
from ..plan.passes import Solved, solve_plan
from ..plan.savings import Savings
from ..plan.terms import Terms, terms_of
from ..round.clearing import Clearing
from ..round.planning import Planning
from ..solver import Equilibrium
from ..solver.demand import CAP, CURVE, LIMIT, NO_SUPPLY
from .budget import WholeCap

_MOST_FACTOR = 1e6
_NEARLY = 0.999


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
        elif not (clearing.snapshot.controls.plan and is_planned[bid]):
            answers[bid] = _budget_for(clearing, planning.terms, bid)
        elif planning.due[bid] >= clearing.problem.bids.cap[bid]:  # By rounding up.
            answers[bid] = WholeCap("has_cap")
        else:
            short.append(bid)
    if not short:
        return Needs(answers, {})
    by_shares, shares = _shares_for(clearing, planning, path, np.array(short))
    return Needs(answers | dict(zip(short, by_shares, strict=True)), shares)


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
    clearing: Clearing, planning: Planning, path: list[int], bids: Ints
) -> tuple[list[WholeCap], dict[int, float]]:
    """The node's own shares if they can do it. Otherwise those all along its path, by one factor."""
    terms, stated = planning.terms, clearing.snapshot.budget[clearing.layout.slot]
    rivalled = [place for place in path[1:] if _rivals(terms, place)]

    def shares(places: list[int], factor: float) -> dict[int, float]:
        return {
            place: _three_digits((terms.weight[place] or _rivals(terms, place) / 1e3) * factor)
            for place in places
        }

    def weighed(places: list[int], factor: float) -> Terms:
        weight = terms.weight.copy()
        weight[places] = list(shares(places, factor).values())
        return terms._replace(weight=weight)

    heaviest = weighed(rivalled, _MOST_FACTOR)
    best = _solve(clearing, heaviest, stated).found
    # Whoever has shares gets a little of what is scarce, so only rounding gives one bid all of it.
    by_rounding = ~np.isin(best.limited_by, (CAP, CURVE)) & _rounds_to_cap(clearing, planning, best.amount)

    def is_filled(found: Equilibrium) -> Flags:
        rounded = by_rounding[bids].any() and by_rounding & _rounds_to_cap(clearing, planning, found.amount)
        return (np.isin(found.limited_by, (CAP, CURVE)) | rounded)[bids]

    possible = is_filled(best)
    answers = [
        WholeCap("needs_shares") if can else _stopped(clearing, heaviest, stated, best, bid)
        for bid, can in zip(bids.tolist(), possible.tolist(), strict=True)
    ]
    if not possible.any():
        return answers, {}

    def suffices(places: list[int], factor: float) -> bool:
        return bool(is_filled(_solve(clearing, weighed(places, factor), stated).found)[possible].all())

    places = rivalled[-1:] if len(rivalled) < 2 or suffices(rivalled[-1:], _MOST_FACTOR) else rivalled
    return answers, shares(places, _least(lambda factor: suffices(places, factor), 1.0, _MOST_FACTOR))


def _rounds_to_cap(clearing: Clearing, planning: Planning, amount: Floats) -> Flags:
    """By bid: both in the next round, where holders have a margin, and in a market that is cleared afresh."""
    problem, layout = clearing.problem, clearing.layout
    if not problem.unit.numerator:
        return np.zeros(len(amount), np.bool_)
    held = planning.due, np.zeros(len(amount))
    grants = [granting.rounded(planning.terms, problem, layout, amount, last, MARGIN) for last in held]
    return np.minimum(*grants) >= problem.bids.cap


def _rivals(terms: Terms, place: int) -> float:
    """Its siblings' shares, and one for its parent's own bids. At least 1 if there is any of them."""
    chart, parent = terms.frame.chart, terms.frame.chart.parent[place]
    siblings = chart.members[chart.first[parent] + 1 : chart.first[parent + 1]]
    others = terms.weight[siblings[siblings != place]]
    return (float(others.sum()) + bool(terms.frame.is_team[parent])) or float(len(others) > 0)


def _budget_for(clearing: Clearing, terms: Terms, bid: int) -> WholeCap:
    snapshot, slot = clearing.snapshot, clearing.layout.slot[bid]

    def stated(budget: float) -> Floats:
        budgets = snapshot.budget[clearing.layout.slot]
        budgets[bid] = budget
        return budgets

    def solved(budget: float) -> Solved:
        return _solve(clearing, None, stated(budget))

    now = float(np.nan_to_num(snapshot.budget[slot]))
    most = min(max(float(clearing.problem.bids.budget.sum()), 1.0) * _MOST_FACTOR, limits.MAX_VALUE)
    probe = solved(most).found
    if probe.limited_by[bid] != CAP:
        return _stopped(clearing, terms, stated(most), probe, bid)
    if not probe.price[clearing.layout.cell[bid]] and solved(most * 1e-15).found.limited_by[bid] == CAP:
        return WholeCap("any_budget", 0.0, 0.0)
    least = _least(
        lambda budget: solved(_three_digits(budget)).found.limited_by[bid] == CAP, now or most * 1e-15, most
    )
    price = solved(_three_digits(least)).found.price[clearing.layout.cell[bid]]
    return WholeCap("needs_budget", _three_digits(least), float(price))


def _stopped(clearing: Clearing, terms: Terms, stated: Floats, best: Equilibrium, bid: int) -> WholeCap:
    """What keeps a bid from its cap even at its `best`, which these terms and budgets gave."""
    limit, most, cap = best.limited_by[bid], float(best.amount[bid]), clearing.problem.bids.cap[bid]
    if limit in (LIMIT, CURVE):
        return WholeCap("limit" if limit == LIMIT else "curve", most=most)
    if most >= cap * _NEARLY:
        return WholeCap("contested")
    unpromised = terms._replace(guarantee=np.zeros_like(terms.guarantee))
    is_promised_away = limit == NO_SUPPLY or (
        terms.guarantee.any() and _solve(clearing, unpromised, stated).found.amount[bid] * _NEARLY > most
    )
    return WholeCap("guarantees" if is_promised_away else "out_of_reach", most=most)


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
