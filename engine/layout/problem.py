"""A round's numbers, in the layout's order and in whole units."""

import math
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from ..kernels import reuse
from ..kernels.arrays import Floats, Ints, kernel, starts
from ..kernels.cores import in_halves
from ..state.snapshot import Snapshot
from .layout import Layout
from .zones import Zones

# A quantity this close to a whole unit is that unit: in floats, 0.3 / 0.1 is 2.9999999999999996.
_ROUNDING = 1e-15


class Unit(NamedTuple):
    """A unit as a fraction, so that three tenths come to 0.3. A numerator of 0 means divisible."""

    numerator: float
    denominator: float

    def units(self, quantity: Floats) -> Floats:
        return quantity if self == (1, 1) else quantity * self.denominator / self.numerator

    def quantity(self, count: Floats) -> Floats:
        return count if self == (1, 1) else count * self.numerator / self.denominator

    def counted(self, quantity: Floats) -> Floats:
        """Whole quantities as exact counts of units. Divisible ones stay as they are."""
        return np.rint(self.units(quantity)) if self.numerator and self != (1, 1) else quantity

    def rounded_down(self, quantity: Floats) -> Floats:
        return self.quantity(np.floor(self.units(quantity) * (1 + _ROUNDING))) if self.numerator else quantity

    def rounded_up(self, quantity: Floats) -> Floats:
        return self.quantity(np.ceil(self.units(quantity) * (1 - _ROUNDING))) if self.numerator else quantity


class Curves(NamedTuple):
    """The bids that have a curve, in order. Curve k has the points start[k] up to start[k + 1]."""

    bid: Ints
    cell_start: Ints
    start: Ints
    price: Floats
    quantity: Floats


class Bids(NamedTuple):
    cell_start: Ints
    cap: Floats
    budget: Floats
    most: Floats
    """Scratch: the lesser of cap and curve at the price last tried. Without curves it is `cap` itself."""


class Problem(NamedTuple):
    zones: Zones
    unit: Unit
    supply: Floats
    """By cell."""
    total_supply: float
    bids: Bids
    curves: Curves


_NO_CURVES = Curves(*(np.zeros(0, kind) for kind in (np.int64, np.int64, np.int64, float, float)))


def problem_of(snapshot: Snapshot, layout: Layout) -> Problem:
    unit = _as_fraction(snapshot.unit)
    supply = np.zeros(layout.zones.cells)
    total = _gather_supply(layout.supply_slot, layout.supply_cell, snapshot.supply, *unit, supply)
    cap, budget = reuse.empty(len(layout.slot)), reuse.empty(len(layout.slot))
    in_halves(
        _gather_bids, len(cap), len(cap), layout.slot, snapshot.cap, snapshot.budget, *unit, cap, budget
    )
    bids = Bids(layout.cell_start, cap, budget, cap.copy() if snapshot.curves else cap)
    curves = _curves(snapshot, layout) if snapshot.curves else _NO_CURVES
    return Problem(layout.zones, unit, supply, total, bids, curves)


@cache
def _as_fraction(unit: float | None) -> Unit:
    return Unit(*map(float, Fraction(repr(unit)).as_integer_ratio())) if unit else Unit(0.0, 1.0)


def _curves(snapshot: Snapshot, layout: Layout) -> Curves:
    bids = np.sort(layout.bid_of_slot[list(snapshot.curves)])
    bids = bids[bids >= 0]
    curves = [snapshot.curves[slot] for slot in layout.slot[bids].tolist()]
    price, quantity = np.array([point for curve in curves for point in curve]).reshape(-1, 2).T.copy()
    start = starts(np.array(list(map(len, curves)), int))
    return Curves(bids, np.searchsorted(bids, layout.cell_start), start, price, quantity)


@kernel
def _gather_supply(
    slot: Ints, cell: Ints, stated: Floats, numerator: float, denominator: float, supply: Floats
) -> float:
    for index in range(len(slot)):
        quantity = stated[slot[index]]
        if numerator:
            quantity = (
                np.floor(quantity * denominator / numerator * (1 + _ROUNDING)) * numerator / denominator
            )
        supply[cell[index]] = quantity
    total = 0.0
    for quantity in supply:
        total += quantity
    return total


@kernel
def _gather_bids(
    start: int,
    end: int,
    slot: Ints,
    caps: Floats,
    budgets: Floats,
    numerator: float,
    denominator: float,
    cap: Floats,
    budget: Floats,
) -> None:
    for bid in range(np.uint64(start), np.uint64(end)):
        most, credits = caps[np.uint64(slot[bid])], budgets[np.uint64(slot[bid])]
        cap[bid] = 0.0 if math.isnan(most) else most
        budget[bid] = 0.0 if math.isnan(credits) else credits
    if numerator:
        for bid in range(np.uint64(start), np.uint64(end)):
            cap[bid] = np.ceil(cap[bid] * denominator / numerator * (1 - _ROUNDING)) * numerator / denominator
