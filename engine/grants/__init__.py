"""From amounts to grants: whole units, at real sites, moved no more than they must be."""

from typing import NamedTuple

import numpy as np

from ..arrays import Codes, Floats
from ..layout.layout import Layout
from ..layout.problem import Problem
from .pieces import Pieces
from .placement import place
from .rounding import round_to_units

UNLISTED = -1
"""The `limited_by` of a bid that the last round did not have."""

# A divisible grant stays as it was if it differs by no more than the solver's own error.
_STEADY = 1e-11


class Grants(NamedTuple):
    """By bid."""

    granted: Floats
    limited_by: Codes
    pieces: Pieces


def no_grants(bids: int) -> Grants:
    pieces = Pieces(np.zeros(bids + 1, np.int64), np.empty(0, np.int64), np.empty(0))
    return Grants(np.zeros(bids), np.full(bids, UNLISTED, np.int8), pieces)


def grant(
    problem: Problem, layout: Layout, amount: Floats, limited_by: Codes, last: Grants, margin: float
) -> Grants:
    unit = problem.unit
    if not unit.numerator:
        granted = np.where(np.abs(amount - last.granted) <= _STEADY * amount, last.granted, amount)
        return Grants(
            granted, limited_by, place(problem.zones, layout.cell, problem.supply, granted, last.pieces)
        )

    supply = np.rint(unit.units(problem.supply))
    units = round_to_units(
        problem.zones, layout.cell, supply, unit.units(amount), unit.units(last.granted), margin
    )
    held = last.pieces._replace(quantity=np.floor(unit.units(last.pieces.quantity) + 1e-6))
    pieces = place(problem.zones, layout.cell, supply, units, held, whole=True)
    return Grants(unit.quantity(units), limited_by, pieces._replace(quantity=unit.quantity(pieces.quantity)))
