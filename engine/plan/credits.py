"""Hands the plan's credits down the chart, and splits each team's over its bids."""

from typing import NamedTuple

import numpy as np

from ..kernels import reuse
from ..kernels.arrays import Flags, Floats, Ints, kernel
from .chart import Chart
from .filling import fair_share
from .terms import Terms, by_node

# A unit with no shares still has its own chips to share out, and a bid with no budget gets nothing.
_TOKEN = 1e-13


class Asks(NamedTuple):
    """What the planned bids ask for, as the guarantees and limits have left it."""

    cell_start: Ints
    bidder: Ints
    is_planned: Flags
    cap: Floats
    reach: Floats
    worth: Floats
    """These two by cell."""


class Valued(NamedTuple):
    """By node: the worth of its own planned bids."""

    asked: Floats
    attainable: Floats
    """Each cap counted only as far as the supply that can reach it."""


def valued(asks: Asks, nodes: int) -> Valued:
    sums = Valued(*np.zeros((2, nodes)))
    _sum_worth(asks, sums)
    return sums


def by_filling(terms: Terms, credits: float, wanted: Floats, supply: Floats) -> Floats:
    """By member. `supply` is each zone's worth."""
    chart = terms.frame.chart
    own = by_node(chart, supply)
    given = fair_share(chart, wanted, own, np.full(len(own), np.inf), terms.weight, 0.0).given
    return _handed_down(terms, credits, wanted > 0, given, own)


def by_shares(terms: Terms, credits: float, takes_part: Flags, supply: Floats) -> Floats:
    own = by_node(terms.frame.chart, supply)
    return _handed_down(terms, credits, takes_part, np.zeros(2 * len(own)), own)


def budgets(asks: Asks, asked: Floats, credits: Floats, stated: Floats) -> Floats:
    """`credits` and `asked` go by node."""
    budget = reuse.empty(len(stated))
    _split(asks, np.divide(credits, asked, out=np.zeros(len(asked)), where=asked > 0), stated, budget)
    return budget


def _handed_down(terms: Terms, credits: float, takes_part: Flags, given: Floats, own: Floats) -> Floats:
    out = np.zeros(len(given))
    out[0] = credits
    _hand_down(
        terms.frame.chart, terms.weight, takes_part, given, own, np.zeros((2, len(given)), np.bool_), out
    )
    return out


@kernel
def _sum_worth(asks: Asks, sums: Valued) -> None:
    for cell in range(len(asks.worth)):
        worth, reach = asks.worth[cell] if asks.reach[cell] > 0 else 0.0, asks.reach[cell]
        for bid in range(np.uint64(asks.cell_start[cell]), np.uint64(asks.cell_start[cell + 1])):
            if asks.is_planned[bid]:
                cap, node = asks.cap[bid], np.uint64(asks.bidder[bid])
                sums.asked[node] += worth * (reach if cap == np.inf else cap)
                sums.attainable[node] += worth * min(cap, reach)


@kernel
def _split(asks: Asks, rate: Floats, stated: Floats, budget: Floats) -> None:
    for cell in range(len(asks.worth)):
        worth, reach = asks.worth[cell] if asks.reach[cell] > 0 else 0.0, asks.reach[cell]
        for bid in range(np.uint64(asks.cell_start[cell]), np.uint64(asks.cell_start[cell + 1])):
            cap = reach if asks.cap[bid] == np.inf else asks.cap[bid]
            budget[bid] = (
                rate[np.uint64(asks.bidder[bid])] * worth * cap if asks.is_planned[bid] else stated[bid]
            )


@kernel
def _hand_down(
    chart: Chart,
    weight: Floats,
    takes_part: Flags,
    given: Floats,
    own: Floats,
    scratch: Flags,
    credits: Floats,
) -> None:
    """A member gets the larger of two parts: its shares among the active, and what the filling gave it."""
    count, is_active, holds = len(own), scratch[0], scratch[1]
    for node in range(count - 1, -1, -1):
        is_active[count + node] = takes_part[node]
        is_active[node] |= takes_part[node]
        holds[node] |= own[node] > 0
        if node:
            is_active[chart.parent[node]] |= is_active[node]
            holds[chart.parent[node]] |= holds[node]
    for node in range(count):
        members = chart.members[chart.first[node] : chart.first[node + 1]]
        weights, active, chips = 0.0, 0, given[node] + own[node]
        for member in members:
            weights += weight[member] if is_active[member] else 0.0
            active += is_active[member]
        for member in members:
            if is_active[member]:
                part = weight[member] / weights if weights else 1 / active
                part = max(part, given[member] / chips if chips else 0.0)
                credits[member] = credits[node] * (_TOKEN if part == 0 and holds[member] else part)
