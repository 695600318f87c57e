"""The harmonic step: the prices at which every cell spends exactly its virtual budget."""

import math

from ..kernels.arrays import part
from ..layout.spread import spreading
from .iterate import Cells, Iterate
from .pooling import Cuts, pool_by_cuts, pool_forest
from .scarcity import FREE, PRICED

cap_by_suppliers = spreading(min)
"""No cell is dearer than the zone above or than what converts into it. That prices the idle ones."""


@part
def sum_budgets(top: int, cells: Cells, at: Iterate) -> None:
    """Over the subtree of zone `top`."""
    resources = len(cells.upstream)
    for cell in range(top * resources, cells.end[top] * resources):
        at.beta[cell] = at.virtual[cell]
    for zone in range(cells.end[top] - 1, top, -1):
        for resource in range(resources):
            above = cells.parent[zone] * resources + resource
            at.beta[above] += at.beta[zone * resources + resource] if cells.status[above] == PRICED else 0.0


@part
def price_zone(zone: int, cells: Cells, cuts: Cuts | None, at: Iterate) -> None:
    """From the zone's `beta` and the prices above it."""
    resources = len(cells.upstream)
    start, end = zone * resources, (zone + 1) * resources
    beta, sigma, price, pool = (
        at.beta[start:end],
        at.sigma[start:end],
        at.price[start:end],
        at.pool[start:end],
    )
    supply, status = cells.supply[start:end], cells.status[start:end]
    for resource in range(resources):
        above = at.price[cells.parent[zone] * resources + resource] if zone else math.inf
        sigma[resource] = supply[resource] + beta[resource] / above if status[resource] == PRICED else 0.0
    if cuts is None:
        pool_forest(cells.upstream, beta, sigma, price, pool)
    else:
        pool_by_cuts(cuts, beta, sigma, price, pool)
    for resource in range(resources):
        price[resource] = 0.0 if status[resource] == FREE else price[resource]
    cap_by_suppliers(zone, cells.parent, cells.tails, cells.heads, at.price)
