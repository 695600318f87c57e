"""Entries that name a node or resource which does not exist, and so do not count yet."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Ints
from ..layout.layout import Layout
from ..state.controls import NO_CONTROLS
from ..state.snapshot import Snapshot


class Held(NamedTuple):
    total: int
    first: list[dict[str, Any]]


NOTHING_HELD = Held(0, [])


def held_entries(snapshot: Snapshot, layout: Layout, node: int | None = None, shown: int = 20) -> Held:
    """Of the whole market, or of one node."""
    names, targets = snapshot.resource_names, snapshot.topology.targets
    if (
        snapshot.controls is NO_CONTROLS
        and len(layout.slot) + len(layout.supply_slot) == len(snapshot.cap) + len(snapshot.supply)
        and len(targets) == len(names)
    ):
        return NOTHING_HELD
    edges = [
        (source, to) for source in targets for to in targets[source] if to not in targets and node is None
    ]
    said, kinds = snapshot.controls, []
    for kind, nodes, resources, values, live in (
        ("supply", snapshot.supply_node, snapshot.supply_resource, snapshot.supply, layout.supply_slot),
        ("demand", snapshot.bid_node, snapshot.bid_resource, snapshot.cap, layout.slot),
        ("budget", snapshot.bid_node, snapshot.bid_resource, snapshot.budget, layout.slot),
        ("guarantee", said.guarantee_node, said.guarantee_resource, said.guarantee, ()),
    ):
        if len(live) < len(values):
            has_node, has_resource = layout.exists(nodes, resources)
            waiting = ~(has_node & has_resource | np.isnan(values))
            slots: Ints = np.flatnonzero(waiting if node is None else waiting & (nodes == node))
            kinds.append((kind, nodes[slots], resources[slots], has_node[slots]))
    if len(said.node):
        is_absent = (
            ~layout.has_node(said.node) if node is None else ~layout.has_node(said.node) & (said.node == node)
        )
        for kind, values in ("shares", said.shares), ("limit", said.limit), ("deposit", said.deposited):
            holders = said.node[is_absent & ~np.isnan(values)]
            kinds.append((kind, holders, [None] * len(holders), [False] * len(holders)))

    def entries() -> Iterator[dict[str, Any]]:
        for kind, *columns in kinds:
            for holder, resource, has_node in zip(*columns, strict=True):
                name = snapshot.node_names[holder]
                yield {
                    "kind": kind,
                    "node": name,
                    "resource": None if resource is None else names[resource],
                    "missing": names[resource] if has_node and resource is not None else name,
                }
        for source, target in edges:
            yield {"kind": "conversion", "node": None, "resource": names[source], "missing": names[target]}

    return Held(len(edges) + sum(len(nodes) for _, nodes, _, _ in kinds), list(islice(entries(), shown)))
