"""The Newton step on virtual budgets, with pools and caps held as they are.

Let `rise` be a price's relative change. A cell's virtual budget then changes by its gap plus
`pull * rise`, and a pool's price follows from its balance, sum(beta) / price = sum(sigma):

    sum(beta) * rise = sum((1 - share) * change of beta + share * beta * rise above)

where `share = price / price above` is the part of a cell's use that comes from the zone above.

Going up, each zone solves this for its rises in terms of those above, and hands its parent the change
of its `beta` as `offset + coupling @ rise above`. Going down, the rises are filled in. A leaf zone has no
coupling of its own, so each of its pools is one equation; an inner zone solves a dense system.

Where every bid is capped, spend follows price exactly and the step would be infinite. So each cell's
pull is damped, by more while its gap is wide and by more again each time it overshoots.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels import reuse
from ..kernels.arrays import Floats, Ints, part
from ..layout.zones import Zones
from .iterate import Cells, Iterate, gap_of

_NOISE = 2e-15
_LEAST_DAMPING = 1e-13
_DEEPEST_FALL = -0.98


class Step(NamedTuple):
    """By cell, up to `rise`."""

    caution: Floats
    """The damping of `pull`, for each unit of the gap."""
    last_gap: Floats
    pull: Floats
    """The change of the virtual budget for each unit of rise."""
    offset: Floats
    """The change of `beta` if this zone's prices stayed."""
    drift: Floats
    """What subtrees that stepped alone have added to `beta` since the zone was priced.

    They pull by their new budgets, so a gain must count, or a pivot could turn negative.
    """
    bought: Floats
    """share * beta"""
    pivot: Floats
    """Of the pool that this cell stands for."""
    rise: Floats
    """Likewise. Until the way down, it assumes that the prices above stay."""
    coupling: Floats
    """A matrix for each inner zone: the change of its `beta` from the zones below, by its own rises."""
    system: Floats
    response: Floats
    """Both scratch, for one inner zone at a time."""
    links: Ints
    """Scratch, for one leaf at a time: each pool's members as a linked list."""


def step_for(zones: Zones) -> Step:
    resources = zones.shape[1]
    by_cell = reuse.zeros(8 * zones.cells).reshape(8, zones.cells)
    matrices = np.zeros((zones.inner_count + 2, resources, resources))
    links = np.empty((2, resources), np.int64)
    return Step(*by_cell, coupling=matrices[2:], system=matrices[0], response=matrices[1], links=links)


@part
def eliminate(zone: int, cells: Cells, at: Iterate, step: Step, caution: float) -> None:
    """Solves a zone's pools as if the prices above stayed. The zones below must have been handed up."""
    resources = len(cells.upstream)
    start = zone * resources
    for cell in range(start, start + resources):
        step.pivot[cell] = step.rise[cell] = step.bought[cell] = step.pull[cell] = 0.0
    for cell in range(start, start + resources):
        if at.virtual[cell] > 0:
            _linearise(cell, at, step, caution)
        if at.beta[cell] > 0:
            share = at.price[cell] / at.price[cell + (cells.parent[zone] - zone) * resources] if zone else 0.0
            beta = at.beta[cell] + max(step.drift[cell], 0.0)
            step.bought[cell] = share * beta
            step.pivot[start + at.pool[cell]] += beta - (1 - share) * step.pull[cell]
            step.rise[start + at.pool[cell]] += (1 - share) * step.offset[cell]
    if cells.inner[zone] >= 0:
        _solve_inner(zone, resources, at, step, step.coupling[cells.inner[zone]])
    else:
        for cell in range(start, start + resources):
            step.rise[cell] = step.rise[cell] / step.pivot[cell] if step.pivot[cell] > 0 else 0.0


@part
def hand_up(zone: int, cells: Cells, at: Iterate, step: Step) -> None:
    resources = len(cells.upstream)
    start, end = zone * resources, (zone + 1) * resources
    above = step.coupling[cells.inner[cells.parent[zone]]]
    offset, rise, pull, pool = (
        step.offset[start:end],
        step.rise[start:end],
        step.pull[start:end],
        at.pool[start:end],
    )
    if cells.inner[zone] < 0:
        _couple_leaf(pool, pull, step.bought[start:end], step.pivot[start:end], step.links, above)
        for resource in range(resources):
            offset[resource] += pull[resource] * rise[pool[resource]]
    else:
        _couple_inner(pool, pull, rise, offset, step.coupling[cells.inner[zone]], step.response, above)
    for resource in range(resources):
        step.offset[cells.parent[zone] * resources + resource] += offset[resource]
        step.drift[cells.parent[zone] * resources + resource] += step.drift[start + resource]


@part
def count_drift(zone: int, cells: Cells, at: Iterate, step: Step, sign: float) -> None:
    """Called with -1 before a subtree's `beta` is summed anew, and with 1 after."""
    resources = len(cells.upstream)
    for resource in range(resources if zone else 0):
        above, beta = cells.parent[zone] * resources + resource, sign * at.beta[zone * resources + resource]
        step.offset[above] += beta
        step.drift[above] += beta


@part
def follow_parent(zone: int, cells: Cells, at: Iterate, step: Step) -> None:
    resources = len(cells.upstream)
    start, parent = zone * resources, cells.parent[zone] * resources
    for resource in range(resources):
        above, pool = step.rise[parent + at.pool[parent + resource]], start + at.pool[start + resource]
        if cells.inner[zone] >= 0:
            for row in range(resources):
                step.rise[start + row] += step.coupling[cells.inner[zone], row, resource] * above
        elif step.pivot[pool] > 0:
            step.rise[pool] += step.bought[start + resource] * above / step.pivot[pool]


@part
def take_step(zone: int, cells: Cells, at: Iterate, step: Step) -> None:
    """Each virtual budget becomes the spend expected at the new price. The scratch is left clean."""
    resources = len(cells.upstream)
    start = zone * resources
    for cell in range(start, start + resources):
        step.offset[cell] = step.drift[cell] = 0.0
        if at.virtual[cell] > 0:
            rise = step.rise[start + at.pool[cell]]
            rise = max(rise, _DEEPEST_FALL) if math.isfinite(rise) else 0.0
            pull = step.pull[cell] * max(1.0, at.spend[cell] / at.virtual[cell])
            at.virtual[cell] = min(at.spend[cell] + pull * rise, cells.real[cell])
    for row in range(resources if cells.inner[zone] >= 0 else 0):
        for column in range(resources):
            step.coupling[cells.inner[zone], row, column] = 0.0


@part
def _linearise(cell: int, at: Iterate, step: Step, caution: float) -> None:
    gap, last = gap_of(at, cell), step.last_gap[cell]
    gap = gap if abs(gap) > _NOISE else 0.0
    overshot = gap * last < 0 and abs(gap) > abs(last) / 2
    caution = max(step.caution[cell] * (4 if overshot else 2 / 3), caution)
    step.caution[cell], step.last_gap[cell] = caution, gap
    damping = 1 + max(caution * abs(gap), _LEAST_DAMPING)
    step.pull[cell] = at.responsive[cell] * (1 - max(gap, 0.0)) / damping
    step.offset[cell] += gap * at.virtual[cell]


@part
def _solve_inner(zone: int, count: int, at: Iterate, step: Step, coupling: Floats) -> None:
    """Gauss-Jordan, which leaves in `response` how each pool follows the rises above."""
    start = zone * count
    system, response, rise = step.system, step.response, step.rise[start : start + count]
    for row in range(count):
        for column in range(count):
            system[row, column] = response[row, column] = 0.0
        system[row, row] = step.pivot[start + row]
    for resource in range(count):
        cell = start + resource
        if at.beta[cell] > 0:
            response[at.pool[cell], resource] = step.bought[cell]
            kept = 1 - step.bought[cell] / (at.beta[cell] + max(step.drift[cell], 0.0))
            for other in range(count):
                system[at.pool[cell], at.pool[start + other]] -= kept * coupling[resource, other]

    width = count if zone else 0
    for lead in range(count):  # The diagonal dominates, so no rows need swapping.
        scale = 1 / system[lead, lead] if system[lead, lead] > 0 else 0.0
        rise[lead] *= scale
        for column in range(lead + 1, count):
            system[lead, column] *= scale
        for column in range(width):
            response[lead, column] *= scale
        for row in range(count):
            factor = system[row, lead]
            if factor != 0 and row != lead:
                rise[row] -= factor * rise[lead]
                for column in range(lead + 1, count):
                    system[row, column] -= factor * system[lead, column]
                for column in range(width):
                    response[row, column] -= factor * response[lead, column]


@part
def _couple_leaf(pool: Ints, pull: Floats, bought: Floats, pivot: Floats, links: Ints, above: Floats) -> None:
    first, following = links[0], links[1]
    for resource in range(len(pool)):
        first[resource] = -1
    for resource in range(len(pool)):
        if bought[resource] > 0:
            following[resource], first[pool[resource]] = first[pool[resource]], resource
    for resource in range(len(pool)):
        if pull[resource] > 0 and pivot[pool[resource]] > 0:
            weight, member = pull[resource] / pivot[pool[resource]], first[pool[resource]]
            while member >= 0:
                above[resource, member] += weight * bought[member]
                member = following[member]


@part
def _couple_inner(
    pool: Ints, pull: Floats, rise: Floats, offset: Floats, own: Floats, response: Floats, above: Floats
) -> None:
    """Then keeps `response` in `own`, for the way down."""
    for resource in range(len(pool)):
        own[resource, resource] += pull[resource]
        for other in range(len(pool)):
            weight = own[resource, other]
            if weight != 0:
                offset[resource] += weight * rise[pool[other]]
                for column in range(len(pool)):
                    above[resource, column] += weight * response[pool[other], column]
    for row in range(len(pool)):
        for column in range(len(pool)):
            own[row, column] = response[row, column]
