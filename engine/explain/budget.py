"""The least budget that gets a bid its whole cap, with its own effect on prices counted.

Once a bid has its cap, more budget changes nothing. So one solve with the largest budget there is gives
the price p at which it has its cap, and the answer is cap x p. Any budget from there up leaves that
equilibrium standing. Under it none will do: an equilibrium in which the bid had its cap would be one of
the probe's too, at a lower price, and the solver gives the lowest.

Where no budget is enough, that solve would chase a price that runs away. Those cases are told first,
from quantities alone.
"""

import math
from decimal import ROUND_CEILING, Decimal
from typing import NamedTuple

import numpy as np

from ...schemas.outputs.explanation import Outcome
from ...schemas.values import limits
from ..kernels.arrays import Floats, Ints
from ..layout.problem import Bids, Problem
from ..round.clearing import Clearing
from ..solver import Equilibrium, solve
from ..solver.demand import CAP, CURVE, appetite
from ..solver.scarcity import FREE, UNREACHABLE, split

# The solver reads quantities to this precision when it asks whether they fit.
_SAME_QUANTITY = 1e-14
_HAIR = 1 + 1e-7


class WholeCap(NamedTuple):
    outcome: Outcome
    budget: float | None = None
    """The least that gets the whole cap. 0 stands for any budget above 0."""
    price: float | None = None
    most: float | None = None
    """Where something stops the bid short of its cap: the amount at which it does."""
    budget_for_most: float | None = None


def budget_for_cap(clearing: Clearing, bid: int, supply_cells: Ints) -> WholeCap:
    """`supply_cells` hold all the supply that can reach the bid."""
    problem, found = clearing.problem, clearing.equilibrium
    cap, budget = float(problem.bids.cap[bid]), float(problem.bids.budget[bid])
    if cap == 0:
        return WholeCap("no_cap")
    if not len(supply_cells):
        return WholeCap("no_supply")
    if found.converged and found.limited_by[bid] in (CAP, CURVE):
        return _read_off(clearing, found, bid, "has_cap", budget)

    curve = clearing.snapshot.curves.get(int(clearing.layout.slot[bid]))
    at_any_price = min(cap, curve[-1][1]) if curve else cap
    reach = math.fsum(problem.supply[supply_cells].tolist())
    takes_all = math.isclose(at_any_price, reach, rel_tol=_SAME_QUANTITY)
    if takes_all and _is_contested(clearing, bid, supply_cells):
        return WholeCap("contested" if cap == at_any_price else _beyond_reach(cap))
    if at_any_price > reach and not takes_all:
        return WholeCap(_beyond_reach(cap))

    probe = solve(_with_budget(problem, bid, limits.MAX_VALUE), _warm_start(clearing, bid, at_any_price))
    if not probe.converged:
        return WholeCap("unknown")
    if probe.limited_by[bid] not in (CAP, CURVE):
        return WholeCap("over_budget_limit")
    return _read_off(clearing, probe, bid, "needs_budget", limits.MAX_VALUE)


def _beyond_reach(cap: float) -> Outcome:
    return "unlimited" if cap == math.inf else "over_supply"


def _read_off(clearing: Clearing, found: Equilibrium, bid: int, outcome: Outcome, enough: float) -> WholeCap:
    """From an equilibrium in which the budget `enough` does not limit the bid."""
    amount, price = float(found.amount[bid]), float(found.price[clearing.layout.cell[bid]])
    least = min(_rounded_up(amount * price), enough)
    if found.limited_by[bid] == CURVE:
        return WholeCap("curve", None, price, amount, least)
    return WholeCap("any_budget" if outcome == "needs_budget" and not price else outcome, least, price)


def _rounded_up(budget: float) -> float:
    """Past the solver's error, to the digits that people are shown: the figure that they copy must work."""
    if not budget:
        return 0.0
    exact = Decimal(max(budget * _HAIR, limits.MIN_POSITIVE))
    return float(exact.quantize(Decimal(1).scaleb(min(exact.adjusted() - 3, 0)), ROUND_CEILING))


def _with_budget(problem: Problem, bid: int, budget: float) -> Problem:
    """It shares nothing with `problem` that a solve writes to."""
    cap, budgets = problem.bids.cap, problem.bids.budget.copy()
    budgets[bid] = budget
    most = cap.copy() if len(problem.curves.bid) else cap
    return problem._replace(bids=Bids(problem.bids.cell_start, cap, budgets, most))


def _warm_start(clearing: Clearing, bid: int, wanted: float) -> Floats:
    """Left at 0, the bid's cell would start from the probe's budget, in which all others are lost."""
    found, cell = clearing.equilibrium, clearing.layout.cell[bid]
    warm = found.virtual.copy()
    extra = max(wanted - found.amount[bid], 0.0) * found.price[cell]
    warm[cell] = warm[cell] + extra or float(clearing.problem.bids.budget.max()) or 1.0
    return warm


def _is_contested(clearing: Clearing, bid: int, supply_cells: Ints) -> bool:
    """Whether another bid would buy some of this supply at any price, however little.

    It would if it pays at all, and its money rises through a cell that no other supply reaches.
    """
    problem, zones = _with_budget(clearing.problem, bid, 0.0), clearing.layout.zones
    supply = problem.supply.copy()
    supply[supply_cells] = 0
    wanted = appetite(problem).quantity
    status = split(problem._replace(supply=supply), wanted).status
    is_cut_off = (status == UNREACHABLE) & (clearing.equilibrium.price < math.inf)
    paying = ((wanted > 0) & (status != FREE)).reshape(zones.shape)
    before = np.concatenate([np.zeros((1, zones.shape[1]), np.int64), np.cumsum(paying, axis=0)])
    paying_at_or_below = before[zones.end] > before[:-1]
    return bool((is_cut_off & paying_at_or_below.ravel()).any())
