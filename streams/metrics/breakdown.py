"""Sums a clearing by resource, for the root and for the business units: the root's children."""

from typing import NamedTuple

import numpy as np

from ...engine.kernels.arrays import Floats, Ints
from ...engine.layout.zones import Tree
from ...engine.round.clearing import Clearing
from ...engine.solver.demand import LIMITS

QUANTITIES = "supply", "demand", "granted", "idle"
PLAN_QUANTITIES = "used", "guaranteed"
"""Only a market that reports usage, or has guarantees, has these."""
CREDITS = "balance", "income", "charge"

# What is left of a supply after adding up its pieces in floats.
_DUST = 1e-9


class Breakdown(NamedTuple):
    """The tables go by node and resource. Both are ranked, so any top left corner is the one to show."""

    nodes: list[str]
    """The root, and then business units."""
    resources: list[str]
    price: Floats
    quantities: dict[str, Floats]
    totals: dict[str, float]
    """Of the whole market, with what the tables leave out."""
    all_units: int
    all_resources: int
    bids: dict[str, int]
    """By what limits them."""
    unlimited_bids: int
    credits: dict[str, Floats]
    """By node. Empty without savings."""
    plan: dict[str, float]


def breakdown_of(clearing: Clearing, most_units: int, most_resources: int) -> Breakdown:
    """The ranks ignore prices and quantities, so that the same series go on from round to round."""
    layout, grants = clearing.layout, clearing.grants
    zones, width = layout.zones, max(len(layout.graph), 1)
    nodes, row_of_node, all_units = _rank_nodes(layout.tree, most_units)
    bid_resource, (supply_zone, supply_resource) = layout.cell % width, np.divmod(layout.supply_cell, width)
    resources, column = _rank_resources(layout.graph.by_name, bid_resource, supply_resource, most_resources)

    # Row 0 collects all that is under no unit shown, and the last column the resources not shown.
    shape = max(len(nodes), 1), len(resources) + 1
    of_bid = row_of_node[layout.node] * shape[1] + column[bid_resource]
    of_supply = row_of_node[zones.node[supply_zone]] * shape[1] + column[supply_resource]

    def table(place: Ints, values: Floats) -> Floats:
        sums = np.bincount(place, values, shape[0] * shape[1]).astype(float).reshape(shape)
        sums[0] = sums.sum(axis=0)
        return sums

    supply, wanted = clearing.problem.supply[layout.supply_cell], _wanted(clearing)
    idle = supply - np.bincount(grants.pieces.source, grants.pieces.quantity, zones.cells)[layout.supply_cell]
    unlimited = np.isinf(wanted)
    tables = {
        "supply": table(of_supply, supply),
        "demand": table(of_bid, np.maximum(np.where(unlimited, 0, wanted), grants.granted)),
        "granted": table(of_bid, grants.granted),
        "idle": table(of_supply, np.where(idle > _DUST * supply, idle, 0)),
    }
    if len(clearing.snapshot.controls.usage):
        tables["used"] = table(of_bid, clearing.used)
    if clearing.planning and (first := clearing.planning.solved.guaranteed):
        tables["guaranteed"] = table(of_bid, first.bid)
    credits = {}
    for name in CREDITS if clearing.planning and clearing.snapshot.controls.saves else ():
        by_id = getattr(clearing.savings, name)[: len(row_of_node)]
        credits[name] = np.bincount(row_of_node, by_id, shape[0])
        credits[name][0] = by_id.sum()
    return Breakdown(
        [clearing.snapshot.node_names[int(node)] for node in nodes],
        [layout.graph.names[resource] for resource in resources.tolist()],
        clearing.equilibrium.price.reshape(zones.shape)[np.ix_(zones.of_node[nodes], resources)],
        {name: sums[:, :-1] for name, sums in tables.items()},
        {name: float(sums[0].sum()) for name, sums in tables.items()},
        all_units,
        len(layout.graph),
        dict(zip(LIMITS, np.bincount(grants.limited_by, minlength=len(LIMITS)).tolist(), strict=True)),
        int(np.count_nonzero(unlimited)),
        credits,
        _plan_totals(clearing),
    )


def _plan_totals(clearing: Clearing) -> dict[str, float]:
    totals: dict[str, float] = dict.fromkeys(("short_guarantees", "guarantee_shortfall", "under_notice"), 0.0)
    if planning := clearing.planning:
        totals["under_notice"] = float(np.maximum(clearing.grants.granted - planning.due, 0.0).sum())
        if first := planning.solved.guaranteed:
            totals["short_guarantees"] = len(planning.shortfalls)
            totals["guarantee_shortfall"] = float((first.claimed - first.covered).sum())
    return totals


def _wanted(clearing: Clearing) -> Floats:
    """What each bid would take for nothing."""
    bids, curves = clearing.problem.bids, clearing.problem.curves
    is_planned = (
        clearing.planning.terms.frame.is_planned
        if clearing.planning and clearing.snapshot.controls.plan
        else False
    )
    wanted = np.where((bids.budget > 0) | is_planned, bids.cap, 0.0)
    wanted[curves.bid] = np.minimum(wanted[curves.bid], curves.quantity[curves.start[:-1]])
    return wanted


def _rank_nodes(tree: Tree, most: int) -> tuple[Ints, Ints, int]:
    """The root and the units with the most nodes; each node's row; and how many units there are."""
    order, row_of_node = tree.preorder, np.zeros(len(tree.parent), np.int64)
    # In preorder, each unit's subtree lasts until the next unit, and units come by name.
    first = np.flatnonzero(tree.parent[order] == order[:1])
    size = np.diff(first, append=len(order))
    shown = np.argsort(-size, kind="stable")[:most]
    row_of_unit = np.zeros(len(first), np.int64)
    row_of_unit[shown] = np.arange(1, len(shown) + 1)
    row_of_node[order[1:]] = np.repeat(row_of_unit, size)
    return np.concatenate([order[:1], order[first[shown]]]), row_of_node, len(first)


def _rank_resources(by_name: list[int], of_bids: Ints, of_supply: Ints, most: int) -> tuple[Ints, Ints]:
    """Those with the most bids and holders, and each resource's column."""
    order, count = np.array(by_name, np.int64), len(by_name)
    entries = np.bincount(of_bids, minlength=count) + np.bincount(of_supply, minlength=count)
    shown = order[np.argsort(-entries[order], kind="stable")[:most]]
    column = np.full(count, len(shown))
    column[shown] = np.arange(len(shown))
    return shown, column
