"""Rounds and places a plan's amounts, so that whole chips and real sites keep its guarantees and limits."""

from functools import partial

import numpy as np

from ..grants import place_grants, round_grants
from ..grants.holdings import Pieces
from ..grants.rounding import meet_claims
from ..kernels.arrays import Flags, Floats, Ints, kernel, owners
from ..layout.layout import Layout
from ..layout.problem import Problem
from .chart import Branches, Chart
from .terms import Terms


def rounded(
    terms: Terms, problem: Problem, layout: Layout, amount: Floats, last: Floats, margin: float
) -> Floats:
    frame = terms.frame
    is_bound = frame.under_limits or frame.under_guarantees
    choose = partial(_choose, terms, problem, layout, amount) if is_bound else None
    return round_grants(problem, layout, amount, last, margin, choose)


def placed(
    terms: Terms, problem: Problem, layout: Layout, granted: Floats, last: Pieces, revision: int
) -> Pieces:
    """A placement may leave a unit's own chips idle. Where that passes its limit, they are put to use."""
    pieces = place_grants(problem, layout, granted, last, revision)
    frame, zones, count = terms.frame, problem.zones, problem.unit.counted
    if not (frame.under_limits and frame.outlets.has_inner_supply):
        return pieces
    outlets, supply, dust = frame.outlets, count(problem.supply), 1e-13 * problem.total_supply
    used = np.bincount(pieces.source, count(pieces.quantity), zones.cells)
    by_zone = np.append(0.0, np.cumsum(used.reshape(zones.shape).sum(axis=1)))
    by_node = np.append(0.0, np.cumsum(np.bincount(frame.bidder, count(granted), len(terms.limit))))
    taken = by_node[frame.chart.end[frame.limited]] - by_node[frame.limited]
    taken -= by_zone[outlets.end_zone] - by_zone[outlets.first_zone]
    over = taken > count(terms.limit[frame.limited]) * (1 + 1e-10) + dust
    if not over.any():
        return pieces

    depth = np.bincount(outlets.first_zone[over], minlength=len(zones) + 1)
    depth -= np.bincount(outlets.end_zone[over], minlength=len(zones) + 1)
    first = np.where(np.repeat(np.cumsum(depth)[:-1] > 0, len(zones.graph)), supply, 0.0)
    offers = np.maximum([first, used - first, supply - np.maximum(first, used)], 0.0)[:, ::-1].ravel()
    sources = zones.cells - 1 - np.flatnonzero(offers) % zones.cells
    used = outlets.supply_used(
        np.bincount(layout.cell, count(granted), zones.cells), sources, offers[offers > 0]
    )
    used = problem.unit.quantity(used) if problem.unit.numerator else np.where(used > dust, used, 0.0)
    return place_grants(problem._replace(supply=used), layout, granted, last, revision)


def _choose(
    terms: Terms, problem: Problem, layout: Layout, amount: Floats, units: Floats, floors: Floats, bids: Ints
) -> Flags:
    """Which of these claims on one more unit are met. They come strongest first."""
    frame, count = terms.frame, problem.unit.counted
    exact, rank = problem.unit.units(amount), np.zeros(len(bids), np.int8)
    if branches := frame.under_guarantees:
        rank -= 2 * _owed(branches, len(layout.graph), exact, units, bids).astype(np.int8)
    if branches := frame.under_limits:  # Or rounding could leave room under a limit beside idle chips.
        rank -= _owed(branches, 1, exact, units, bids)
    order = np.argsort(rank, kind="stable")
    won = np.empty(len(bids), np.bool_)
    if frame.under_limits:
        outlets = frame.outlets
        meet = outlets.meet_in_forest if layout.graph.is_forest else outlets.meet_by_flow
        bounds = count(problem.supply), count(terms.limit)
        won[order] = meet(*bounds, outlets.sums(units), outlets.group[bids[order]])
    else:
        cells = layout.cell[bids[order]].astype(np.int32)
        won[order] = meet_claims(problem.zones, count(problem.supply), floors, cells)
    return won


def _owed(branches: Branches, columns: int, amount: Floats, units: Floats, bids: Ints) -> Flags:
    """In these branches, a node is owed the floor of its subtree's amount, and not just its bids' floors."""
    index = np.full(len(amount), -1, np.int32)
    index[branches.bids] = np.arange(len(branches.bids))
    node, column = owners(branches.bid_first), branches.cell % columns
    remainders = amount[branches.bids] - units[branches.bids]
    owed = np.bincount(node * columns + column, remainders, len(branches.place) * columns)
    owed = owed.astype(float, copy=False).reshape(-1, columns)
    is_owed = np.zeros(len(bids), np.bool_)
    _pick_owed(branches.chart, branches.is_inside, owed, node, column, index[bids], is_owed)
    return is_owed


@kernel
def _pick_owed(
    chart: Chart, is_inside: Flags, owed: Floats, node_of: Ints, column_of: Ints, claims: Ints, is_owed: Flags
) -> None:
    """Remainders rise through the chart, and each whole unit that they make is owed where it is made."""
    for node in range(len(is_inside) - 1, 0, -1):
        for column in range(owed.shape[1]):
            whole = np.floor(owed[node, column] + 1e-8)
            owed[chart.parent[node], column] += owed[node, column] - whole
            owed[node, column] = whole
    for claim in range(len(claims)):
        if claims[claim] >= 0:
            node, column = node_of[claims[claim]], column_of[claims[claim]]
            while is_inside[node] and owed[node, column] < 1:
                node = chart.parent[node]
            is_owed[claim] = is_inside[node]
            owed[node, column] -= is_inside[node]
