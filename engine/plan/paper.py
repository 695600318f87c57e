"""The paper's market that is left once the guarantees are met, and what its prices make things worth."""

from typing import NamedTuple

import numpy as np

from ..flow.max_flow import empty_flow, mark_fed, route
from ..kernels.arrays import Flags, Floats, Ints, kernel, starts
from ..layout.problem import Bids, Problem
from ..layout.zones import Zones
from .filling import DUST

_LEAST_WORTH = 1e-9
# With less than this part of it left, a supply is taken for gone: a price for the crumb would be absurd.
_CRUMB = 1e-9


class Remainder(NamedTuple):
    supply: Floats
    firm: Floats
    """By cell: guaranteed chips that several sites could give. They bid, so that the cheapest does."""


def remainder(zones: Zones, supply: Floats, drawn: Floats) -> Remainder:
    left = Remainder(supply.copy(), np.zeros(len(supply)))
    _take_without_choice(zones.graph.serves, supply, drawn, left)
    left.supply[left.supply <= 10 * DUST * supply] = 0.0
    if left.firm.any():
        flow = empty_flow(zones.network, left.supply.copy())
        flow.is_open[zones.conversion_edges :] = False
        route(zones.network, flow, zones.network.vertices, zones.network.vertices, left.firm.copy())
        flow.room[flow.room <= DUST * left.firm.max()] = 0.0
        has_slack = flow.spare > _CRUMB * supply
        mark_fed(zones.network, flow, has_slack)
        left.supply[~has_slack] = left.firm[~has_slack] = 0.0
    return left


def reach_of(zones: Zones, supply: Floats) -> Floats:
    """By cell: all the supply that can serve it."""
    reach = np.zeros(zones.cells)
    _sum_reach(zones.parent, zones.graph.serves, supply, reach)
    return reach


def firm_bids(problem: Problem, left: Remainder) -> Ints:
    """Before which of the real bids each goes: at the end of its cell."""
    return problem.bids.cell_start[np.flatnonzero(left.firm) + 1]


def paper_problem(problem: Problem, left: Remainder, cap: Floats, budget: Floats) -> Problem:
    cell_start, curves = problem.bids.cell_start, problem.curves
    if len(places := firm_bids(problem, left)):
        undeterred = (float(budget.sum()) or 1.0) / _CRUMB
        cap, budget = np.insert(cap, places, left.firm[left.firm > 0]), np.insert(budget, places, undeterred)
        cell_start = cell_start + starts(left.firm > 0)
        curves = curves._replace(bid=curves.bid + np.searchsorted(places, curves.bid, "right"))
    bids = Bids(cell_start, cap, budget, cap.copy() if len(curves.bid) else cap)
    total = problem.total_supply if left.supply is problem.supply else float(left.supply.sum())
    return Problem(problem.zones, problem.unit, left.supply, total, bids, curves)


def warm_start(virtual: Floats, left: Remainder, budget: Floats) -> Floats:
    """Left at 0, a firm bid's cell would start from its budget, in which all others are lost."""
    is_cold = (virtual == 0) & (left.firm > 0)
    if not is_cold.any():
        return virtual
    return np.where(is_cold, (float(budget.sum()) or 1.0) * left.firm / left.supply.sum(), virtual)


def worth_at(zones: Zones, price: Floats, last: Floats) -> Floats:
    """By cell: its resource's highest price over the highest of all. What is free there counts for little.

    A pass goes about half of the way that is left, so the step from `last` is made half as long again.
    """
    price = np.where(price < np.inf, price, 0.0).reshape(zones.shape)
    highest = price.max(axis=0)
    if not highest.any():
        return np.ones(zones.cells)
    worth, before = highest / highest.max(), last.reshape(zones.shape).max(axis=0)
    worth *= np.sqrt(np.clip(worth / before, 0.25, 4.0))
    return np.maximum(np.where(price > 0, worth, 0.0), _LEAST_WORTH).ravel()


@kernel
def _take_without_choice(serves: Flags, supply: Floats, drawn: Floats, left: Remainder) -> None:
    resources = len(serves)
    for cell in range(len(drawn)):
        base, sources, source = cell - cell % resources, 0, 0
        for site in range(resources if drawn[cell] > 0 else 0):
            if supply[base + site] > 0 and serves[site, cell - base]:
                sources, source = sources + 1, base + site
        if sources == 1:
            left.supply[source] -= drawn[cell]
        elif sources:
            left.firm[cell] = drawn[cell]


@kernel
def _sum_reach(parent: Ints, serves: Flags, supply: Floats, reach: Floats) -> None:
    resources = len(serves)
    for zone in range(len(parent)):
        base = zone * resources
        for site in range(resources):
            reach[base + site] += reach[parent[zone] * resources + site] if zone else 0.0
            for served in range(resources if supply[base + site] > 0 else 0):
                reach[base + served] += supply[base + site] if serves[site, served] else 0.0
