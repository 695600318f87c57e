"""Where every supply and bid stands in the arrays. Changes of numbers leave all of this as it is."""

from functools import cached_property

import numpy as np

from ..arrays import Ids, Ints, owners, positions, starts
from ..state.snapshot import Snapshot
from .graph import Graph
from .zones import Tree, Zones


class Layout:
    """Bids are ordered by cell, and within a cell by the name of their node."""

    def __init__(self, snapshot: Snapshot, last: "Layout | None" = None) -> None:
        self._topology, self._roster = snapshot.topology, snapshot.roster
        self._holding = (snapshot.supply > 0).tobytes()
        if last and last._topology is snapshot.topology:
            self.tree, self.graph = last.tree, last.graph
        else:
            self.tree, self.graph = Tree(snapshot), Graph(snapshot)
            last = None
        # Held entries may have named more nodes and resources than the tree knows of.
        self._rank = positions(self.tree.by_name, len(snapshot.node_names))
        self.resource_index = positions(self.graph.ids, len(snapshot.resource_names))

        self.supply_slot = self._live(snapshot.supply_node, snapshot.supply_resource, snapshot.supply > 0)
        holders = np.unique(snapshot.supply_node[self.supply_slot]).astype(np.int64)
        if last and not np.array_equal(last.zones.holders, holders):
            last = None
        self.zones: Zones = last.zones if last else Zones(self.tree, self.graph, holders)
        self.supply_cell = self._cell(snapshot.supply_node, snapshot.supply_resource, self.supply_slot)

        stated = ~(np.isnan(snapshot.cap) & np.isnan(snapshot.budget))
        live = self._live(snapshot.bid_node, snapshot.bid_resource, stated)
        self.slot: Ints = self._splice(snapshot, last, live) if last else self._sorted(snapshot, live)
        self.node: Ids = snapshot.bid_node[self.slot]
        cell = self._cell(snapshot.bid_node, snapshot.bid_resource, self.slot)
        self.cell_start = starts(np.bincount(cell, minlength=self.zones.cells))
        self._slots = len(snapshot.cap)

    def updated(self, snapshot: Snapshot) -> "Layout":
        """A layout for a later snapshot of the same market: this one, if it still fits."""
        same = snapshot.topology is self._topology and snapshot.roster == self._roster
        return self if same and (snapshot.supply > 0).tobytes() == self._holding else Layout(snapshot, self)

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

    def exists(self, node: Ids, resource: Ids) -> tuple[np.ndarray, np.ndarray]:
        return self._rank[node] >= 0, self.resource_index[resource] >= 0

    def _live(self, node: Ids, resource: Ids, stated: np.ndarray) -> Ints:
        has_node, has_resource = self.exists(node, resource)
        return np.flatnonzero(stated & has_node & has_resource)

    def _cell(self, node: Ids, resource: Ids, slots: Ints) -> Ints:
        return self.zones.of_node[node[slots]] * len(self.graph) + self.resource_index[resource[slots]]

    def _keys(self, snapshot: Snapshot, slots: Ints) -> Ints:
        cell = self._cell(snapshot.bid_node, snapshot.bid_resource, slots)
        return cell << 32 | self._rank[snapshot.bid_node[slots]]

    def _sorted(self, snapshot: Snapshot, slots: Ints) -> Ints:
        return slots[np.argsort(self._keys(snapshot, slots))]

    def _splice(self, snapshot: Snapshot, last: "Layout", live: Ints) -> Ints:
        """The last order, less the bids that went, and with the new ones put in."""
        unplaced = np.zeros(len(snapshot.cap), np.bool_)
        unplaced[live] = True
        kept = last.slot[unplaced[last.slot]]
        unplaced[kept] = False
        new = self._sorted(snapshot, np.flatnonzero(unplaced))
        return np.insert(kept, np.searchsorted(self._keys(snapshot, kept), self._keys(snapshot, new)), new)
