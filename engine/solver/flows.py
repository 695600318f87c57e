"""What flows down the tree and along conversions."""

import math

import numpy as np

from ..flow.max_flow import empty_flow, route
from ..kernels.arrays import Codes, Flags, Floats, Ints, kernel, part
from ..layout.problem import Problem
from .iterate import Iterate
from .scarcity import FREE, Scarcity

EQUAL = 1 + 1e-13
"""Prices within this ratio are one price."""
_DUST = 1e-12


def edge_flows(problem: Problem, scarcity: Scarcity, at: Iterate) -> Floats:
    """By edge. In a pool, the cells with more than they need convert to those with less."""
    zones, network = problem.zones, problem.zones.network
    converted = np.zeros(0)
    if zones.conversion_edges:
        flow, wanted = empty_flow(network, np.empty(zones.cells)), np.empty(zones.cells)
        _imbalances(at, zones.conversion_edges, zones.tails, zones.heads, flow.spare, wanted, flow.is_open)
        route(network, flow, network.vertices, network.vertices, wanted)
        converted = flow.room[1 : 2 * zones.conversion_edges : 2].copy()
    _combine(at, scarcity.status, zones.tails, zones.heads, converted, problem.total_supply, scarcity.flow)
    return scarcity.flow


@kernel
def _imbalances(
    at: Iterate, conversions: int, tails: Ints, heads: Ints, spare: Floats, wanted: Floats, is_open: Flags
) -> None:
    price = at.price
    for cell in range(len(price)):
        surplus = at.sigma[cell] - at.beta[cell] / price[cell] if price[cell] > 0 else 0.0
        spare[cell], wanted[cell] = max(surplus, 0.0), max(-surplus, 0.0)
    for edge in range(len(tails)):
        is_open[edge] = edge < conversions and price[tails[edge]] <= price[heads[edge]] * EQUAL


@kernel
def _combine(
    at: Iterate, status: Codes, tails: Ints, heads: Ints, converted: Floats, total: float, flow: Floats
) -> None:
    """`flow` comes in right for the free cells. This fills in the rest."""
    for edge in range(len(tails)):
        source, target = tails[edge], heads[edge]
        if status[target] == FREE:
            continue
        if edge >= len(converted):
            flow[edge] = at.beta[target] / at.price[source]
        else:
            # Rounding leaves dust between cells of equal price, which must not tie their prices together.
            size = min(_throughput(at, source), _throughput(at, target), 1e-3 * total)
            flow[edge] = converted[edge] if converted[edge] > _DUST * size else 0.0


@part
def _throughput(at: Iterate, cell: int) -> float:
    """Infinite for an idle cell, which may pass on anything."""
    return max(at.sigma[cell], at.beta[cell] / at.price[cell]) or math.inf
