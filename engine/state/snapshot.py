"""A market at one moment."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats, Ids
from .controls import NO_CONTROLS, Controls

Points = tuple[tuple[float, float], ...]


class Topology(NamedTuple):
    """A market's snapshots share this object for as long as its topology stays the same."""

    parent: Ids
    """By node id: the parent's id, ROOT or ABSENT. Ids past its end are absent too."""
    targets: Mapping[int, tuple[int, ...]]
    """By the id of each resource that exists: the ids of what it converts to."""


class Snapshot(NamedTuple):
    """Nothing in it changes, so it can be cleared in one thread while events are applied in another.

    Nodes and resources go by id, supplies and bids by slot. NaN is a number that has not been stated.
    """

    market: str
    unit: float | None
    node_names: list[str]
    resource_names: list[str]
    topology: Topology
    supply_node: Ids
    supply_resource: Ids
    supply: Floats
    bid_node: Ids
    bid_resource: Ids
    cap: Floats
    budget: Floats
    curves: Mapping[int, Points]
    roster: int
    """Rises whenever an entry is first stated or is removed, and when the topology changes."""
    controls: Controls = NO_CONTROLS


def empty_snapshot(market: str) -> Snapshot:
    ids, numbers = np.empty(0, np.int32), np.empty(0)
    return Snapshot(
        market, None, [], [], Topology(ids, {}), ids, ids, numbers, ids, ids, numbers, numbers, {}, 0
    )
