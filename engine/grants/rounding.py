"""Whole units: every bid's floor, then the spare ones by largest remainder wherever a route is left."""

import numpy as np

from ..arrays import Floats, Ints, kernel
from ..layout.zones import Zones
from ..network import empty_flow, route

# Claims are compared in steps this fine, so that the solver's last digits never break a tie.
_STEPS = 2**29
_BID = 2**32 - 1


def round_to_units(
    zones: Zones, cell: Ints, supply: Floats, amount: Floats, held: Floats, margin: float
) -> Floats:
    """All in units. A bid that `held` its marginal unit has `margin` added to its claim on it."""
    units, floors, claims = np.empty(len(amount)), np.zeros(zones.cells), np.empty(len(amount), np.int64)
    if count := _floors(cell, amount, held, margin, units, floors, claims):
        claimants = np.sort(claims[:count]) & _BID
        at = np.concatenate([zones.choosiest_first, cell[claimants]])
        wanted = np.concatenate([floors[zones.choosiest_first], np.ones(count)])
        route(zones.network, empty_flow(zones.network, supply.copy()), zones.network.vertices, at, wanted)
        units[claimants] += 1 - wanted[zones.cells :]
    return units


@kernel
def _floors(
    cell: Ints, amount: Floats, held: Floats, margin: float, units: Floats, floors: Floats, claims: Ints
) -> int:
    """Each claim is one integer, which sorts by strength and then by bid."""
    count = 0
    for bid in range(len(amount)):
        noise = 1e-9 + 1e-14 * amount[bid]
        units[bid] = np.floor(amount[bid] + min(noise, 0.5))
        floors[cell[bid]] += units[bid]
        remainder = amount[bid] - units[bid]
        strength = remainder + (margin if held[bid] > units[bid] + 0.5 else 0.0)
        claims[count] = -int(strength * _STEPS + 0.5) << 32 | bid
        count += remainder > noise
    return count
