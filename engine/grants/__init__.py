"""From amounts to grants: whole units, at real sites, moved no more than they must be."""

from typing import NamedTuple

import numpy as np

from ..kernels import reuse
from ..kernels.arrays import Codes, Floats, Ints, kernel, part
from ..layout.layout import Layout
from ..layout.problem import Problem
from .holdings import Pieces
from .placement import place, place_on_one
from .rounding import Choose, round_to_units

UNLISTED = -1
"""The `limited_by` of a bid that the last round did not have."""

# A divisible grant stays as it was if it differs by no more than the solver's own error.
_STEADY = 1e-11
# From this many cells, waves place the grants. They break ties their own way, so this is part of a revision.
_LARGE_MARKET = 4_096


class Grants(NamedTuple):
    """By bid."""

    granted: Floats
    limited_by: Codes
    pieces: Pieces

    def columns(self) -> "Columns":
        """For a kernel that a small market calls in every round: a named tuple costs more than its work."""
        return self.granted, self.limited_by, *self.pieces


Columns = tuple[Floats, Codes, Ints, Ints, Floats]


@part
def named(columns: Columns) -> Grants:
    return Grants(columns[0], columns[1], Pieces(columns[2], columns[3], columns[4]))


def no_grants(bids: int) -> Grants:
    pieces = Pieces(reuse.zeros(bids + 1, np.int64), np.empty(0, np.int64), np.empty(0))
    return Grants(reuse.zeros(bids), np.full(bids, UNLISTED, np.int8), pieces)


def round_grants(
    problem: Problem,
    layout: Layout,
    amount: Floats,
    last: Floats,
    margin: float,
    choose: Choose | None = None,
) -> Floats:
    unit = problem.unit
    if not unit.numerator:
        granted = reuse.empty(len(amount))
        _hold_steady(amount, last, granted)
        return granted
    quantities = unit.counted(problem.supply), unit.units(amount), unit.units(last)
    return unit.quantity(round_to_units(problem.zones, layout.cell, *quantities, margin, choose))


def place_grants(problem: Problem, layout: Layout, granted: Floats, last: Pieces, revision: int) -> Pieces:
    unit, zones = problem.unit, problem.zones
    if len(sources := problem.supply.nonzero()[0]) == 1:
        return place_on_one(sources, unit.quantity(unit.counted(granted)) if unit.numerator else granted)
    in_waves = revision >= 2 and zones.cells >= _LARGE_MARKET
    if not unit.numerator:
        return place(zones, layout.cell, problem.supply, granted, last, whole=False, in_waves=in_waves)
    held = Pieces(last.start, last.source, _round_down(unit.units(last.quantity)))
    counts = unit.counted(problem.supply), unit.counted(granted)
    pieces = place(zones, layout.cell, *counts, held, whole=True, in_waves=in_waves)
    return Pieces(pieces.start, pieces.source, unit.quantity(pieces.quantity))


def _round_down(units: Floats) -> Floats:
    """They are whole already, unless the market's unit has changed."""
    result = np.add(units, 1e-6, out=reuse.empty(len(units)))
    return np.floor(result, out=result)


@kernel
def _hold_steady(amount: Floats, last: Floats, granted: Floats) -> None:
    for bid in range(len(amount)):
        granted[bid] = last[bid] if abs(amount[bid] - last[bid]) <= _STEADY * amount[bid] else amount[bid]
