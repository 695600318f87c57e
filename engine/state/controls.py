"""What a planner has said of a market, beside its supply and its bids."""

from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats, Ids

_IDS, _NUMBERS = np.empty(0, np.int32), np.empty(0)


class Plan(NamedTuple):
    credits: float
    """Minted each minute."""
    save_for: float | None = None
    """Seconds of income that a team can save. None: there are no savings."""
    leverage: float | None = None


class Controls(NamedTuple):
    """As in the snapshot, NaN is a number that has not been stated, and an entry may be held."""

    plan: Plan | None = None
    notice: float = 0.0
    frozen: bool = False
    node: Ids = _IDS
    shares: Floats = _NUMBERS
    limit: Floats = _NUMBERS
    deposited: Floats = _NUMBERS
    """The sum of all deposits so far. These three go with `node`."""
    guarantee_node: Ids = _IDS
    guarantee_resource: Ids = _IDS
    guarantee: Floats = _NUMBERS
    usage: Floats = _NUMBERS
    """By bid slot. Empty until some usage is reported."""

    @property
    def saves(self) -> bool:
        return bool(self.plan and self.plan.save_for)


NO_CONTROLS = Controls()
