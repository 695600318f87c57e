"""Finds a market's prices and amounts.

Theory of operation
-------------------
A bid demands `min(cap, curve(p), budget / p)`. If every bid simply spent a fixed sum, prices could be
read off from the root downwards, one zone at a time. Budget Descent looks for the sums, the *virtual
budgets*, whose prices make each bid want to spend just that. A solve has five steps, a file each.

1. scarcity.py: one exact max-flow tells the cells that are free from those that need a price. Descent
   would only creep towards a price of 0, and could never leave it.
2. harmonic.py: given virtual budgets, each zone's prices are an isotonic regression on the conversion
   graph (pooling.py). With demand.py's pass over the bids, which gives the spend at those prices, that
   is one *sweep*.
3. descent.py: sweeps until spend and virtual budget agree. A plain sweep closes only the share of the
   gap that uncapped bids hold, so most sweeps start from a Newton step (newton.py) instead.
4. flows.py: the flows and conversions that the prices imply.
5. lowest.py: where supply fits the caps exactly, a range of prices clears, and descent stops anywhere
   in it. Lowering to the bottom makes prices depend on the market alone, not on the warm start.

Only steps 2 and 5 and the final amounts touch bids. All else works on cells, which are far fewer.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...schemas.values.defaults import MAX_SWEEPS
from ..kernels.arrays import Codes, Floats
from ..layout.problem import Problem
from .demand import amounts, appetite
from .descent import CONVERGED, Descent
from .flows import edge_flows
from .lowest import lowest_prices
from .scarcity import split

_NO_FLOW = np.empty(0)


class Equilibrium(NamedTuple):
    price: Floats
    """By cell. Infinite where no supply reaches."""
    flow: Floats
    """By edge of the zones' network."""
    amount: Floats
    limited_by: Codes
    virtual: Floats
    """By cell: the next round's warm start."""
    sweeps: int
    residual: float
    converged: bool


def solve(
    problem: Problem,
    warm: Floats | None = None,
    max_sweeps: int = MAX_SWEEPS,
    out_of_time: Callable[[], bool] = lambda: False,
) -> Equilibrium:
    """Stopped early, it gives amounts that fit the supply. The same `max_sweeps` stops at the same bits."""
    wants = appetite(problem)
    if not len(problem.zones.tails) and all(
        map(_suffices, supply := problem.supply.tolist(), wants.quantity.tolist())
    ):
        # Pools that stand alone and are not scarce leave nothing to descend on, or to convert.
        price = np.array([0.0 if chips else math.inf for chips in supply])
        return Equilibrium(price, _NO_FLOW, *amounts(problem, price), np.zeros(len(price)), 1, 0.0, True)
    scarcity = split(problem, wants.quantity)
    descent = Descent(problem, scarcity.status, wants.budget, warm)
    while not descent.settled and descent.sweeps < max_sweeps:
        descent.advance()
        if out_of_time():  # Only after a step, so that rounds which are cut short still get somewhere.
            break

    at, residual = descent.at, descent.residual
    converged = residual <= CONVERGED
    flow = edge_flows(problem, scarcity, at)
    price = lowest_prices(problem, at, residual, flow) if converged else at.price
    amount, limited_by = amounts(problem, price)
    if not converged:
        # Prices balance the virtual budgets, so a cell that spends no more than its own cannot oversell.
        share = np.divide(at.virtual, at.spend, out=np.ones(len(price)), where=at.spend > at.virtual)
        amount *= np.repeat(share, np.diff(problem.bids.cell_start))
    return Equilibrium(price, flow, amount, limited_by, at.virtual, descent.sweeps, residual, converged)


def _suffices(supply: float, wanted: float) -> bool:
    """With no supply there is no price to find either."""
    return wanted <= supply or not supply
