"""Where every supply and bid stands in the arrays. Changes of numbers leave all of this as it is."""

import math
from functools import cached_property

import numpy as np

from ..kernels import reuse
from ..kernels.arrays import Flags, Floats, Ids, Ints, accumulate, kernel, owners, part, positions
from ..state.snapshot import Snapshot
from .graph import Graph
from .zones import Tree, Zones


class Layout:
    """Bids are ordered by cell, and within a cell by the name of their node."""

    def __init__(self, snapshot: Snapshot, last: "Layout | None" = None) -> None:
        self._topology, self._roster = snapshot.topology, snapshot.roster
        self._supply, self._holding = snapshot.supply.tobytes(), (snapshot.supply > 0).tobytes()
        if last and last._topology is snapshot.topology:
            self.tree, self.graph = last.tree, last.graph
        else:
            self.tree, self.graph = Tree(snapshot), Graph(snapshot)
            last = None
        # Held entries may have named more nodes and resources than the tree knows of.
        self._rank = positions(self.tree.by_name, len(snapshot.node_names))
        self.resource_index = positions(self.graph.ids, len(snapshot.resource_names))

        has_node, has_resource = self.exists(snapshot.supply_node, snapshot.supply_resource)
        self.supply_slot: Ints = np.flatnonzero((snapshot.supply > 0) & has_node & has_resource)
        holder, resource = snapshot.supply_node[self.supply_slot], snapshot.supply_resource[self.supply_slot]
        holders = np.flatnonzero(np.bincount(holder))
        same_zones = last and np.array_equal(last.zones.holders, holders)
        self.zones: Zones = last.zones if last and same_zones else Zones(self.tree, self.graph, holders)
        self.supply_cell: Ints = self.zones.of_node[holder] * len(self.graph) + self.resource_index[resource]

        self._slots = slots = len(snapshot.cap)
        self.cell_start: Ints = np.zeros(self.zones.cells + 1, np.int64)
        entries = snapshot.bid_node, snapshot.bid_resource, snapshot.cap, snapshot.budget
        places = self._rank, self.zones.of_node, self.resource_index, len(self.graph)
        scratch = np.zeros(len(self.tree.by_name) + 1, np.int64), reuse.empty(slots, np.int32)
        slot, node = reuse.empty(slots, np.int64), reuse.empty(slots, np.int32)
        count = _sort_bids(*entries, *places, *scratch, self.cell_start, slot, node)
        self.slot: Ints = slot[:count]
        self.node: Ids = node[:count]

    def updated(self, snapshot: Snapshot) -> "Layout":
        """A layout for a later snapshot of the same market: this one, if it still fits."""
        same = snapshot.topology is self._topology and snapshot.roster == self._roster
        if same and (
            snapshot.supply.tobytes() == self._supply or (snapshot.supply > 0).tobytes() == self._holding
        ):
            return self
        return Layout(snapshot, self)

    @cached_property
    def cell(self) -> Ints:
        return owners(self.cell_start)

    @cached_property
    def bid_of_slot(self) -> Ints:
        return positions(self.slot, self._slots)

    @cached_property
    def by_node(self) -> Ints:
        """The bids by the name of their node, and then of their resource."""
        resources = max(len(self.graph), 1)
        resource_rank = np.argsort(self.graph.by_name)[self.cell % resources]
        return np.argsort(self._rank[self.node] * resources + resource_rank)

    def exists(self, node: Ids, resource: Ids) -> tuple[Flags, Flags]:
        return self.has_node(node), self.resource_index[resource] >= 0

    def has_node(self, node: Ids) -> Flags:
        return self._rank[node] >= 0


@kernel
def _sort_bids(
    bid_node: Ids,
    bid_resource: Ids,
    cap: Floats,
    budget: Floats,
    rank: Ints,
    zone: Ints,
    index: Ints,
    resources: int,
    rank_end: Ints,
    by_rank: Ids,
    cell_start: Ints,
    slots: Ints,
    nodes: Ids,
) -> int:
    """Two counting sorts of the entries that count: by node, then by cell. Returns how many there are."""
    for slot in range(len(cap)):
        node, resource = bid_node[slot], index[bid_resource[slot]]
        if _counts(rank[node], resource, cap[slot], budget[slot]):
            rank_end[rank[node]] += 1
            cell_start[zone[node] * resources + resource] += 1
    accumulate(rank_end)
    accumulate(cell_start)
    for slot in range(len(cap)):
        node = bid_node[slot]
        if _counts(rank[node], index[bid_resource[slot]], cap[slot], budget[slot]):
            rank_end[rank[node]] -= 1
            by_rank[rank_end[rank[node]]] = slot
    for place in range(cell_start[-1] - 1, -1, -1):
        slot = by_rank[place]
        cell = zone[bid_node[slot]] * resources + index[bid_resource[slot]]
        cell_start[cell] -= 1
        slots[cell_start[cell]], nodes[cell_start[cell]] = slot, bid_node[slot]
    return cell_start[-1]


@part
def _counts(rank: int, resource: int, cap: float, budget: float) -> bool:
    return rank >= 0 and resource >= 0 and not (math.isnan(cap) and math.isnan(budget))
