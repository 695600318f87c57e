"""The paper's Budget Descent as it is written: every node, no acceleration, any demand function.

It is slow and easy to believe, which makes it the oracle for the solver. It does not lower prices, so
where a range of prices clears, only its amounts are comparable.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from ...schemas.inputs.market import DemandRow, MarketFile, parents_first
from .flow import downstream, short_side

Cell = tuple[str, str]
"""A node and a resource."""
Demand = Callable[[float], float]
"""The quantity wanted at a price above 0. It never rises, and price times it never falls and is bounded."""

# These stand for the limits at a price of 0 and of infinity.
_CHEAP, _DEAR = 2.0**-100, 2.0**100


class Sweep(NamedTuple):
    """The prices after a sweep, and how far they are from clearing."""

    number: int
    prices: dict[Cell, float]
    """Infinite where no supply reaches."""
    amounts: dict[Cell, float]
    budget_ratio: tuple[float, float, float]
    """Virtual budget over spend, among the bids that pay: the least, the mean and the most."""
    payment_error: float
    """The gaps between virtual budgets and spends, over all budgets."""
    allocation_error: float
    """The gaps between what virtual budgets buy and what is demanded, over all supply."""


def budget_descent(market: MarketFile, demands: Mapping[Cell, Demand], delta: float = 0.0) -> Iterator[Sweep]:
    """Sweeps for ever. With `delta`, every bid spends that share of its budget on top of its demand."""
    parent = {row.node: row.parent for row in parents_first(market.nodes)}
    edges = [(row.resource, target) for row in market.resources for target in row.converts_to]
    supply = {(node, row.resource): 0.0 for node in parent for row in market.resources}
    for row in market.supply:
        supply[row.node, row.resource] = _whole(row.quantity, market.unit, math.floor)
    budgets = {cell: _DEAR * demand(_DEAR) for cell, demand in demands.items()}

    def wanted(cell: Cell, price: float) -> float:
        price = max(price, _CHEAP)
        return demands[cell](price) + delta * budgets[cell] / price if price < math.inf else 0.0

    fixed = _free_or_unreachable(parent, edges, supply, {cell: wanted(cell, 0.0) for cell in demands})
    virtual = {cell: (1 + delta) * budget for cell, budget in budgets.items() if budget and cell not in fixed}
    for number in count(1):
        prices = harmonic_prices(parent, edges, supply, virtual, fixed)
        amounts = {cell: wanted(cell, prices[cell]) for cell in demands}
        spend = {cell: prices[cell] * amounts[cell] for cell in virtual}
        ratios = [virtual[cell] / spend[cell] for cell in virtual] or [1.0]
        gaps = {cell: abs(virtual[cell] - spend[cell]) for cell in virtual}
        yield Sweep(
            number,
            prices,
            amounts,
            (min(ratios), sum(ratios) / len(ratios), max(ratios)),
            sum(gaps.values()) / (sum(budgets.values()) or 1),
            sum(gap / prices[cell] for cell, gap in gaps.items()) / (sum(supply.values()) or 1),
        )
        virtual = spend


def harmonic_prices(
    parent: Mapping[str, str | None],
    edges: list[tuple[str, str]],
    supply: Mapping[Cell, float],
    virtual: Mapping[Cell, float],
    fixed: Mapping[Cell, float],
) -> dict[Cell, float]:
    """Sums budgets up the tree, then prices each node from its parent's prices. Parents come first."""
    beta = dict.fromkeys(supply, 0.0) | dict(virtual)
    for node, resource in reversed(list(supply)):
        if (over := parent[node]) is not None:
            beta[over, resource] += beta[node, resource]

    resources = list(dict.fromkeys(resource for _, resource in supply))
    prices: dict[Cell, float] = {}
    for node, over in parent.items():
        above = {r: math.inf if over is None else prices[over, r] for r in resources}
        weights = {
            r: (Fraction(beta[node, r]), Fraction(supply[node, r] + beta[node, r] / above[r]))
            for r in resources
            if (node, r) not in fixed
        }
        own = above | isotonic(weights, edges) | {r: fixed[node, r] for r in resources if r not in weights}
        for resource in resources:
            for target in downstream([resource], edges):
                own[target] = min(own[target], own[resource], above[target])
        prices |= {(node, resource): price for resource, price in own.items()}
    return prices


def isotonic(
    weights: Mapping[str, tuple[Fraction, Fraction]], edges: list[tuple[str, str]]
) -> dict[str, float]:
    """Maximises sum(beta * log p - sigma * p), with no price under one that it converts to."""
    prices: dict[str, float] = {}
    for group in (groups := [list(weights)]):
        beta, sigma = (sum(weights[resource][side] for resource in group) for side in (0, 1))
        dearer = short_side({r: weights[r][1] * beta - weights[r][0] * sigma for r in group}, edges)
        if dearer:
            groups += [[r for r in group if r in dearer], [r for r in group if r not in dearer]]
        else:
            prices |= {r: float(beta / sigma) if sigma else math.inf for r in group if any(weights[r])}
    return prices


def _free_or_unreachable(
    parent: Mapping[str, str | None],
    edges: list[tuple[str, str]],
    supply: Mapping[Cell, float],
    wanted: Mapping[Cell, float],
) -> dict[Cell, float]:
    arcs = [((node, source), (node, target)) for node in parent for source, target in edges]
    arcs += [((over, r), (node, r)) for node, r in supply if (over := parent[node]) is not None]
    surplus = {
        cell: Fraction(repr(held)) - Fraction(f"{wanted.get(cell, 0):.15g}") for cell, held in supply.items()
    }
    sources, scarce = {cell for cell, held in supply.items() if held}, short_side(surplus, arcs)
    unreachable = supply.keys() - downstream(sources, arcs)
    return dict.fromkeys(unreachable, math.inf) | dict.fromkeys(downstream(sources - scarce, arcs), 0.0)


def broken_assumption(demand: Demand) -> str | None:
    """What a sample of prices shows to be wrong with a demand function, if anything."""
    samples = [(price, demand(price)) for price in (2.0**power for power in range(-100, 101))]
    if not all(0 <= quantity < math.inf for _, quantity in samples):
        return "must give a finite quantity of at least 0 at every price above 0"
    for (price, quantity), (dearer, less) in pairwise(samples):
        if less > quantity * (1 + 1e-9):
            return f"the quantity must never rise, and does from price {price:g} to {dearer:g}"
        if dearer * less < price * quantity * (1 - 1e-9):
            return f"price times quantity must never fall, and does from price {price:g} to {dearer:g}"
    if 2 * samples[-1][1] > samples[-2][1] * (1 + 1e-6):
        return "price times quantity must be bounded; take the lesser of the quantity and budget / price"
    return None


def stated_demands(market: MarketFile) -> dict[Cell, Demand]:
    """Rows of one cell add up. Only a market that a plan gave has such."""
    parts: dict[Cell, list[Demand]] = {}
    for row in market.demand:
        parts.setdefault((row.node, row.resource), []).append(_demand_of(row, market.unit))
    return {cell: lambda price, each=each: sum(part(price) for part in each) for cell, each in parts.items()}


def _demand_of(row: DemandRow, unit: float | None) -> Demand:
    cap = math.inf if isinstance(row.cap, str) else _whole(row.cap, unit, math.ceil)
    budget = row.budget or 0.0
    if not row.curve:
        return lambda price: min(cap, budget / price)
    prices, quantities = np.log(row.curve).T
    return lambda price: min(cap, budget / price, math.exp(np.interp(math.log(price), prices, quantities)))


def _whole(quantity: float, unit: float | None, rounding: Callable[[Fraction], int]) -> float:
    if unit is None:
        return quantity
    size = Fraction(repr(unit))
    return float(rounding(Fraction(f"{quantity:.15g}") / size) * size)
