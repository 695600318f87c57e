"""The org chart, cut down to its *marks*: the root, and the nodes with supply, a limit or a guarantee."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats, Ids, Ints, kernel
from ..state.snapshot import Snapshot
from .reading import Claim, Market

_UNKNOWN = -2


class Marks(NamedTuple):
    """Mark 0 is the root."""

    node: Ints
    number: Ints
    """By node id: its own mark, or -1."""
    parent: Ints
    upwards: Ints
    """All marks, each before its parent."""
    of_bid: Ints
    """The nearest at or above it."""
    of_zone: Ints


def marks_of(snapshot: Snapshot, claim: Claim, market: Market) -> Marks:
    said, parent = snapshot.controls, snapshot.topology.parent
    is_marked = np.zeros(len(market.zone), np.bool_)
    is_marked[said.node[~np.isnan(said.limit)]] = is_marked[said.guarantee_node] = is_marked[
        claim.zone_node
    ] = True
    node = np.flatnonzero(is_marked & (market.zone >= 0))
    node = node[np.argsort(parent[node] >= 0, kind="stable")]
    number = np.full(len(is_marked), -1)
    number[node] = np.arange(len(node))
    nearest = np.where(number >= 0, number, np.where(market.zone >= 0, _UNKNOWN, -1))
    _climb(parent, nearest)
    above, depth = np.where(parent[node] >= 0, nearest[parent[node]], -1), np.full(len(node), -1)
    _count_depths(above, depth)
    of_bid = nearest[snapshot.bid_node[claim.slot]]
    return Marks(node, number, above, np.argsort(-depth, kind="stable"), of_bid, number[claim.zone_node])


def whole_units(quantity: Floats, unit: float, rounding: Callable[[Floats], Floats]) -> Floats:
    return rounding(np.round(quantity / unit, 9)) * unit if unit else quantity


@kernel
def _climb(parent: Ids, nearest: Ints) -> None:
    for start in range(len(nearest)):
        top = start
        while nearest[top] == _UNKNOWN:
            top = parent[top]
        while start != top:
            nearest[start], start = nearest[top], parent[start]


@kernel
def _count_depths(parent: Ints, depth: Ints) -> None:
    depth[0] = 0
    for start in range(len(parent)):
        top, steps = start, 0
        while depth[top] < 0:
            top, steps = parent[top], steps + 1
        while start != top:
            depth[start], start, steps = depth[top] + steps, parent[start], steps - 1
