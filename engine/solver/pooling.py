"""One zone's prices: the isotonic regression of `beta / sigma`, weighted by `sigma`, on the conversion graph.

Resources that convert into each other at the optimum form a pool, priced at sum(beta) / sum(sigma).
A resource with neither takes no part, but constraints pass through it. Its price is left infinite.
"""

import math
from typing import NamedTuple

import numpy as np

from ..flow.max_flow import Flow, Network, empty_flow, mark_feeders, route
from ..kernels.arrays import Flags, Floats, Ints, part
from ..layout.graph import Graph

# Supply counts as this much more in a cut, so that rounding in a large pool never hides a small shortage.
_GENEROUS = 1 + 2e-15


class Cuts(NamedTuple):
    """A graph that is no forest, and the scratch space to cut it."""

    network: Network
    flow: Flow
    part_start: Ints
    order: Ints
    end: Ints
    wanted: Floats
    dearer: Flags


def cuts_of(graph: Graph) -> Cuts:
    count = len(graph)
    flow = empty_flow(graph.network, np.zeros(count))
    order, end = np.empty((2, count), np.int64)
    return Cuts(graph.network, flow, graph.part_start, order, end, np.empty(count), np.empty(count, np.bool_))


@part
def pool_forest(upstream: Ints, beta: Floats, sigma: Floats, price: Floats, pool: Ints) -> None:
    """Each resource in turn pools with whatever upstream is cheaper than the pool.

    On a star this is the paper's greedy pooling. It needs no sort: pooling all that is under the current
    level gives a lower level, and a few such passes reach the least.
    """
    for resource in range(len(beta)):
        level = beta[resource] / sigma[resource] if sigma[resource] > 0 else math.inf
        if beta[resource] > 0 and upstream[resource] < resource:
            while True:
                credits, quantity = beta[resource], sigma[resource]
                for source in range(upstream[resource], resource):
                    cheaper = price[source] < level
                    credits += beta[source] * cheaper
                    quantity += sigma[source] * cheaper
                if not credits / quantity < level:
                    break
                level = credits / quantity
            for source in range(upstream[resource], resource):
                pool[source] = resource if price[source] <= level else pool[source]
                price[source] = max(price[source], level)
        price[resource], pool[resource] = level, resource


@part
def pool_by_cuts(cuts: Cuts, beta: Floats, sigma: Floats, price: Floats, pool: Ints) -> None:
    """Tries one price for a group. If conversions cannot balance it, a minimum cut splits it in two."""
    for index in range(len(beta)):
        cuts.order[index] = index
    for index in range(len(cuts.part_start) - 1):
        cuts.end[cuts.part_start[index]] = cuts.part_start[index + 1]
    for edge in range(len(cuts.flow.is_open)):
        cuts.flow.is_open[edge] = True

    start = 0
    while start < len(beta):
        end = cuts.end[start]
        group = cuts.order[start:end]
        credits, quantity = 0.0, 0.0
        for resource in group:
            credits += beta[resource]
            quantity += sigma[resource]
        level = credits / quantity if quantity > 0 else math.inf
        dearer = _cut(cuts, group, beta, sigma, level) if len(group) > 1 and 0 < level < math.inf else 0
        if 0 < dearer < len(group):
            cuts.end[start], cuts.end[start + dearer] = start + dearer, end
        else:
            for resource in group:
                price[resource] = level if beta[resource] > 0 or sigma[resource] > 0 else math.inf
                pool[resource] = group[0]
            start = end


@part
def _cut(cuts: Cuts, group: Ints, beta: Floats, sigma: Floats, level: float) -> int:
    """Moves the resources that must be dearer than `level` to the front of the group, and counts them."""
    network, flow, wanted = cuts.network, cuts.flow, cuts.wanted[: len(group)]
    for index in range(len(group)):
        resource = group[index]
        surplus = sigma[resource] * _GENEROUS - beta[resource] / level
        flow.spare[resource], wanted[index] = max(surplus, 0.0), max(-surplus, 0.0)
        cuts.dearer[resource] = False
        for arc in network.arcs[network.first[resource] : network.first[resource + 1]]:
            flow.room[arc | 1] = 0.0
    route(network, flow, group, group, wanted)
    mark_feeders(network, flow, group, wanted, cuts.dearer)

    count = 0
    for index in range(len(group)):
        resource = group[index]
        if cuts.dearer[resource]:
            for arc in network.arcs[network.first[resource] : network.first[resource + 1]]:
                flow.is_open[arc >> 1] &= cuts.dearer[network.tail[arc]]
            group[index], group[count] = group[count], resource
            count += 1
    return count
