"""The lowest prices at which the same amounts and flows still clear.

Each price is scaled by a factor from 0 to 1. A cell's bids set a least factor, under which one of them
would want more. That least factor then holds up others: in full where money or goods pass between two
cells, and in proportion where a cell could convert to a cheaper one.
"""

import math

import numpy as np

from ..flow.max_flow import Network
from ..kernels.arrays import Flags, Floats, Ints, kernel, part
from ..kernels.cores import in_halves
from ..layout.problem import Bids, Curves, Problem
from .demand import on_curve
from .flows import EQUAL
from .harmonic import cap_by_suppliers
from .iterate import Iterate


def lowest_prices(problem: Problem, at: Iterate, residual: float, flow: Floats) -> Floats:
    zones, graph = problem.zones, problem.zones.graph
    price, cells = at.price, zones.cells
    # Amounts are only as exact as the sums of the whole market.
    slack = max(2e-13, 10 * residual) * problem.total_supply
    factor = np.zeros(cells)
    in_halves(
        _least_factors, cells, len(problem.bids.cap), problem.bids, problem.curves, price, slack, factor
    )
    queue, queued = np.empty(cells, np.int64), np.zeros(cells, np.bool_)
    _hold_up(zones.network, zones.conversion_edges, price, flow, factor, queue, queued)
    lowered = np.empty(cells)
    _scale(zones.parent, graph.tails, graph.heads, price, at.sigma, at.beta, factor, lowered)
    return lowered


@kernel
def _least_factors(
    first: int, last: int, bids: Bids, curves: Curves, price: Floats, slack: float, factor: Floats
) -> None:
    curve = 0
    for cell in range(first, last):
        paid, bid, end = price[cell], bids.cell_start[cell], bids.cell_start[cell + 1]
        least = 0.0
        while bid < end and least < paid < math.inf:
            while curve < len(curves.bid) and curves.bid[curve] < bid:
                curve += 1
            cap, budget = bids.cap[bid], bids.budget[bid]
            if budget > 0:
                has_curve = curve < len(curves.bid) and curves.bid[curve] == bid
                amount = min(cap, budget / paid, on_curve(curves, curve, paid)[0] if has_curve else cap)
                same = amount + min(slack, 1e-6 * amount)
                if cap > same:
                    least = max(least, _flat_from(curves, curve, same, paid) if has_curve else paid)
            bid += 1
        factor[cell] = least / paid if least else 0.0


@part
def _flat_from(curves: Curves, curve: int, quantity: float, price: float) -> float:
    """The lowest price, up to this one, at which the curve asks for no more than this quantity."""
    for point in range(curves.start[curve], curves.start[curve + 1]):
        if curves.quantity[point] <= quantity:
            return min(price, curves.price[point]) if point > curves.start[curve] else 0.0
    return price


@kernel
def _hold_up(
    network: Network,
    conversions: int,
    price: Floats,
    flow: Floats,
    factor: Floats,
    queue: Ints,
    queued: Flags,
) -> None:
    cells = len(price)
    front, size = 0, 0
    for cell in range(cells):
        if factor[cell] > 0:
            queue[size], queued[cell] = cell, True
            size += 1
    while size:
        cell = queue[front]
        front, size, queued[cell] = front + 1 if front + 1 < cells else 0, size - 1, False
        for arc in network.arcs[network.first[cell] : network.first[cell + 1]]:
            other, least = network.tail[arc], factor[cell]
            if factor[other] >= least or not 0 < price[other] < math.inf:
                continue
            if flow[arc >> 1] == 0:
                if arc & 1 or arc >> 1 >= conversions:
                    continue
                least *= price[cell] / price[other] if price[other] > price[cell] * EQUAL else 1.0
            if least > factor[other]:
                factor[other] = least
                if not queued[other]:
                    queue[(front + size) % cells], queued[other] = other, True
                    size += 1


@kernel
def _scale(
    parent: Ints,
    tails: Ints,
    heads: Ints,
    price: Floats,
    sigma: Floats,
    beta: Floats,
    factor: Floats,
    lowered: Floats,
) -> None:
    for cell in range(len(price)):
        idle = sigma[cell] == 0 and beta[cell] == 0 and price[cell] > 0
        lowered[cell] = math.inf if idle else price[cell] * factor[cell]
    for zone in range(len(parent)):
        cap_by_suppliers(zone, parent, tails, heads, lowered)
