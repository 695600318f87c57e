"""The passes over the bids."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels import reuse
from ..kernels.arrays import Codes, Floats, kernel, part
from ..kernels.cores import in_halves
from ..layout.problem import Bids, Curves, Problem

LIMITS = ("cap", "curve", "budget", "no_budget", "no_supply", "limit")
CAP, CURVE, BUDGET, NO_BUDGET, NO_SUPPLY, LIMIT = range(6)

# Limits this close are a tie, which rounding must not be left to decide.
_TIE = 1 + 1e-11


class Appetite(NamedTuple):
    quantity: Floats
    """By cell: what its bids would take for nothing."""
    budget: Floats
    """By cell: what they would spend at any price."""


def appetite(problem: Problem) -> Appetite:
    wants = Appetite(np.zeros(problem.zones.cells), np.zeros(problem.zones.cells))
    _follow_curves(problem, price=wants.quantity)
    in_halves(_sum_appetite, problem.zones.cells, len(problem.bids.cap), problem.bids, *wants)
    return wants


def amounts(problem: Problem, price: Floats) -> tuple[Floats, Codes]:
    count = len(problem.bids.cap)
    amount, limited_by = reuse.empty(count), reuse.empty(count, np.int8)
    _follow_curves(problem, price)
    in_halves(_demand, len(price), count, problem.bids, price, amount, limited_by)
    return amount, limited_by


def _follow_curves(problem: Problem, price: Floats) -> None:
    if len(problem.curves.bid):
        _follow_all_curves(problem.curves, problem.bids, price)


@part
def spend_in(cell: int, bids: Bids, curves: Curves, price: float) -> tuple[float, float]:
    """What a cell's bids spend at a price, and how fast that grows with the price's logarithm."""
    bend = _follow_cell_curves(cell, curves, bids, price)
    capped, spent_out = 0.0, 0.0
    # Unsigned indices spare numba a check for negative ones.
    for bid in range(np.uint64(bids.cell_start[cell]), np.uint64(bids.cell_start[cell + 1])):
        most, budget = bids.most[bid], bids.budget[bid]
        affordable = price * most < budget
        capped += most if affordable else 0.0
        spent_out += 0.0 if affordable else budget
    return price * capped + spent_out, price * (capped + bend)


@part
def on_curve(curves: Curves, curve: int, price: float) -> tuple[float, float]:
    """The quantity at a price, and the slope there on log-log axes."""
    point, last = curves.start[curve], curves.start[curve + 1] - 1
    while point < last and curves.price[point + 1] <= price:
        point += 1
    if point == last or price <= curves.price[point]:
        return curves.quantity[point], 0.0
    rise = math.log(curves.quantity[point + 1] / curves.quantity[point])
    slope = rise / math.log(curves.price[point + 1] / curves.price[point])
    return curves.quantity[point] * (price / curves.price[point]) ** slope, slope


@part
def _follow_cell_curves(cell: int, curves: Curves, bids: Bids, price: float) -> float:
    """At a given price a curve is just a lower cap, but for its slope, whose effect is returned."""
    bend = 0.0
    if len(curves.bid):
        for curve in range(curves.cell_start[cell], curves.cell_start[cell + 1]):
            bid = curves.bid[curve]
            quantity, slope = on_curve(curves, curve, price)
            bids.most[bid] = min(quantity, bids.cap[bid])
            if quantity < bids.cap[bid] and price * quantity < bids.budget[bid]:
                bend += max(slope, -1.0) * quantity
    return bend


@kernel
def _follow_all_curves(curves: Curves, bids: Bids, price: Floats) -> None:
    for cell in range(len(price)):
        _follow_cell_curves(cell, curves, bids, price[cell])


@kernel
def _sum_appetite(start: int, end: int, bids: Bids, quantity: Floats, real: Floats) -> None:
    for cell in range(start, end):
        total, lost, credits = 0.0, 0.0, 0.0
        for bid in range(np.uint64(bids.cell_start[cell]), np.uint64(bids.cell_start[cell + 1])):
            most, budget = bids.most[bid], bids.budget[bid]
            # What each addition loses is kept, since this sum decides whether supply fits exactly.
            cap = min(most, 1e30) if budget > 0 else 0.0
            rough = total + cap
            lost += (total - (rough - (rough - total))) + (cap - (rough - total))
            total = rough
            credits += budget if cap > 0 else 0.0
        quantity[cell], real[cell] = total + lost, credits


@kernel
def _demand(start: int, end: int, bids: Bids, price: Floats, amount: Floats, limited_by: Codes) -> None:
    for cell in range(start, end):
        paid = price[cell]
        for bid in range(np.uint64(bids.cell_start[cell]), np.uint64(bids.cell_start[cell + 1])):
            cap, curve, budget = bids.cap[bid], bids.most[bid], bids.budget[bid]
            affordable = budget / paid
            limit = CURVE if curve <= affordable * _TIE else BUDGET
            quantity = curve if limit == CURVE else affordable
            capped = cap <= quantity * _TIE
            limit = NO_SUPPLY if paid == math.inf else CAP if capped else limit
            limited_by[bid] = limit if budget > 0 else NO_BUDGET
            amount[bid] = 0.0 if budget == 0 else cap if capped else quantity
