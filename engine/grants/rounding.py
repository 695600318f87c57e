"""Whole units: every bid's floor, then the spare ones by largest remainder wherever a route is left."""

from collections.abc import Callable

import numpy as np

from ..flow.max_flow import empty_flow, route
from ..kernels import reuse
from ..kernels.arrays import Flags, Floats, Ids, Ints, kernel, part
from ..layout.zones import Zones

# Claims are compared in steps this fine, so that the solver's last digits never break a tie.
_STEPS = 2**29

Choose = Callable[[Floats, Floats, Ints], Flags]
"""From the floors by bid and by cell, and the claimants, strongest first: which of them win."""


def round_to_units(
    zones: Zones,
    cell: Ints,
    supply: Floats,
    amount: Floats,
    held: Floats,
    margin: float,
    choose: Choose | None = None,
) -> Floats:
    """All in units. A bid that `held` its marginal unit has `margin` added to its claim on it."""
    units, floors = reuse.empty(len(amount)), reuse.zeros(zones.cells)
    strengths, bids, cells = (reuse.empty(len(amount), np.int32) for _ in range(3))
    if count := _floors(cell, amount, held, margin, units, floors, strengths, bids, cells):
        order, won = _strongest_first(strengths[:count]), np.empty(count, np.bool_)
        won[order] = (
            choose(units, floors, bids[order]) if choose else meet_claims(zones, supply, floors, cells[order])
        )
        units[bids[:count]] += won
    return units


@kernel
def _floors(
    cell: Ints,
    amount: Floats,
    held: Floats,
    margin: float,
    units: Floats,
    floors: Floats,
    strengths: Ids,
    bids: Ids,
    cells: Ids,
) -> int:
    """Lists the claims on one more unit, and counts them."""
    count = 0
    for bid in range(len(amount)):
        noise = 1e-9 + 1e-14 * amount[bid]
        units[bid] = np.floor(amount[bid] + min(noise, 0.5))
        floors[cell[bid]] += units[bid]
        remainder = amount[bid] - units[bid]
        strength = remainder + (margin if held[bid] > units[bid] + 0.5 else 0.0)
        strengths[count], bids[count], cells[count] = int(strength * _STEPS + 0.5), bid, cell[bid]
        count += remainder > noise
    return count


def _strongest_first(strengths: Ids) -> Ints:
    """Ties stay in order. numpy sorts 16-bit keys in linear time, so this goes by their two halves."""
    weakness = ~strengths.view(np.uint32)
    return np.lexsort([weakness.astype(np.uint16), (weakness >> 16).astype(np.uint16)])


def meet_claims(zones: Zones, supply: Floats, floors: Floats, claims: Ids) -> Flags:
    return (meet_in_forest if zones.graph.is_forest else meet_by_flow)(zones, supply, floors, claims)


def meet_by_flow(zones: Zones, supply: Floats, floors: Floats, claims: Ids) -> Flags:
    """Whether each of these cells in turn can have one more unit, once all have their floors."""
    at = np.concatenate([zones.choosiest_first, claims])
    wanted = np.concatenate([floors[zones.choosiest_first], np.ones(len(claims))])
    route(zones.network, empty_flow(zones.network, supply.copy()), zones.network.vertices, at, wanted)
    return wanted[zones.cells :] == 0


def meet_in_forest(zones: Zones, supply: Floats, floors: Floats, claims: Ids) -> Flags:
    """The same answers with no search, where each resource converts to at most one other.

    A cell's balance is what it has over what it needs. It hands a surplus on to what it converts to, and
    a shortage to the zone above. So a further unit comes along one chain of cells, and is to be had just
    if that chain ends in a surplus.
    """
    met = reuse.empty(len(claims), np.bool_)
    _follow_balances(zones.parent, zones.graph.target, supply - floors, claims, met)
    return met


@kernel
def _follow_balances(parent: Ints, target: Ints, balance: Floats, claims: Ids, met: Flags) -> None:
    resources = len(target)
    for zone in range(len(parent) - 1, -1, -1):  # In this order a cell comes after all that hand to it.
        for resource in range(resources):
            own = balance[zone * resources + resource]
            next_zone, next_resource = _hands_to(parent, target, zone, resource, own)
            if next_zone >= 0 and next_resource >= 0:
                balance[next_zone * resources + next_resource] += own
    for claim in range(len(claims)):
        zone, resource = divmod(claims[claim], resources)
        met[claim] = _draw_along(parent, target, balance, zone, resource, units=0.0)
        if met[claim]:
            _draw_along(parent, target, balance, zone, resource, units=1.0)


@part
def _draw_along(parent: Ints, target: Ints, balance: Floats, zone: int, resource: int, units: float) -> bool:
    """Whether the chain ends in a surplus, and not above the root. Drawing 0 only asks."""
    while zone >= 0 and resource >= 0:
        own = balance[zone * len(target) + resource]
        balance[zone * len(target) + resource] = own - units
        zone, resource = _hands_to(parent, target, zone, resource, own)
    return zone >= 0


@part
def _hands_to(parent: Ints, target: Ints, zone: int, resource: int, balance: float) -> tuple[int, int]:
    return (zone, target[resource]) if balance > 0 else (parent[zone], resource)
