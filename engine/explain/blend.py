"""Markets between two rounds: some of their parts as they were, and the rest as they are."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Flags, Floats, Ids, Ints
from ..plan.savings import NO_SAVINGS, Savings
from ..round.clearing import Clearing, clear
from ..round.memory import NO_MEMORY, Memory
from ..state.controls import Controls
from ..state.snapshot import Points, Snapshot, Topology
from ..state.topology import ABSENT, ROOT


class Entries(NamedTuple):
    """All that either round has. Values are then and now, with NaN where one had none that counted."""

    node: Ids
    resource: Ids
    values: Floats

    @property
    def differ(self) -> Flags:
        return _differ(self.values)

    def at(self, is_now: bool | Flags) -> Floats:
        return np.where(is_now, self.values[1], self.values[0])


class _Side(NamedTuple):
    """A round, and the shared id for each of its own. That is -1 for a name that did not exist."""

    clearing: Clearing
    node: Ints
    resource: Ints


class Blend:
    """The two rounds may number their names differently, so both are numbered anew.

    A node or resource of either round exists in every blend. With no demand or supply it changes nothing,
    so a new team counts as new demand.
    """

    def __init__(self, then: Clearing, now: Clearing, node: str) -> None:
        both = then, now
        self.nodes, nodes = _shared([(one.snapshot.node_names, one.layout.tree.preorder) for one in both])
        self.resources, resources = _shared(
            [(one.snapshot.resource_names, one.layout.graph.ids) for one in both]
        )
        self._sides = sides = [_Side(*side) for side in zip(both, nodes, resources, strict=True)]
        self._snapshots = snapshots = then.snapshot, now.snapshot
        said = [snapshot.controls for snapshot in snapshots]

        self.parent = np.array([self._parents(side) for side in sides])
        self._topologies = [self._topology(side) for side in (0, 1)]
        self.is_inside = _subtree(
            self._topologies[1].parent, self.nodes.index(node) if node in self.nodes else -1
        )

        self.supply = self._entries([(s.supply_node, s.supply_resource, s.supply) for s in snapshots])
        self.guarantee = self._entries([(c.guarantee_node, c.guarantee_resource, c.guarantee) for c in said])
        self.cap = self._entries([(s.bid_node, s.bid_resource, s.cap) for s in snapshots])
        self.budget = self._entries([(s.bid_node, s.bid_resource, s.budget) for s in snapshots])
        self._curves = [self._curves_of(side) for side in sides]
        self.shares = self._by_node([(c.node, c.shares) for c in said])
        self.limit = self._by_node([(c.node, c.limit) for c in said])

        # What comes or goes with a bid or a node is no cause of its own.
        _hold_still(self.budget.values, ~np.isnan(self.cap.values))
        for entries in self.shares, self.limit, self.guarantee:
            _hold_still(entries.values, self.parent[:, entries.node] != ABSENT)
        self._savings = [self._savings_of(side) for side in sides]
        self.balance = self.shares._replace(values=np.array([saved.balance for saved in self._savings]))

    def changed_parts(self) -> list[str]:
        (then, now), (was, stands) = self._snapshots, self._topologies
        demand, is_own = self.cap.differ, self.is_inside[self.cap.node]
        curves, others = self._curves
        demand[[slot for slot in curves | others if curves.get(slot) != others.get(slot)]] = True
        differs = {
            "own_demand": demand[is_own].any(),
            "others_demand": demand[~is_own].any(),
            "shares": self.shares.differ.any() or then.controls.plan != now.controls.plan,
            "budgets": self.budget.differ.any(),
            "guarantees": self.guarantee.differ.any(),
            "limits": self.limit.differ.any(),
            "savings": self.balance.differ.any() or any(np.not_equal(*(s.is_full for s in self._savings))),
            "supply": self.supply.differ.any(),
            "org_chart": then.unit != now.unit
            or was.targets != stands.targets
            or any(was.parent != stands.parent),
        }
        return [part for part, has_changed in differs.items() if has_changed]

    def amounts(self, new: Collection[str]) -> Floats:
        """What the node's subtree would get of each resource, with the `new` parts as they are now."""
        clearing = clear(*self._market(new))
        side = _Side(clearing, np.arange(len(self.nodes)), np.arange(len(self.resources)))
        return self._sums(side, clearing.equilibrium.amount)

    def _market(self, new: Collection[str]) -> tuple[Snapshot, Memory]:
        """It has no notice, which delays grants but moves no amount."""
        cap, supply, guarantee = self.cap, self.supply, self.guarantee
        is_new = np.where(self.is_inside[cap.node], "own_demand" in new, "others_demand" in new)
        caps = cap.at(is_new)
        controls = Controls(
            self._snapshots["shares" in new].controls.plan,
            node=self.shares.node,
            shares=self.shares.at("shares" in new),
            limit=self.limit.at("limits" in new),
            deposited=np.full(len(self.nodes), np.nan),
            guarantee_node=guarantee.node,
            guarantee_resource=guarantee.resource,
            guarantee=guarantee.at("guarantees" in new),
        )
        snapshot = self._snapshots["org_chart" in new]._replace(
            node_names=self.nodes,
            resource_names=self.resources,
            topology=self._topologies["org_chart" in new],
            supply_node=supply.node,
            supply_resource=supply.resource,
            supply=supply.at("supply" in new),
            bid_node=cap.node,
            bid_resource=cap.resource,
            cap=caps,
            budget=np.where(np.isnan(caps), np.nan, self.budget.at("budgets" in new)),
            curves={
                slot: curve
                for side, curves in enumerate(self._curves)
                for slot, curve in curves.items()
                if is_new[slot] == side
            },
            controls=controls,
        )
        savings = self._savings["savings" in new] if controls.saves else NO_SAVINGS
        return snapshot, NO_MEMORY._replace(savings=savings)

    def inside(self, side: int, by_bid: Floats) -> Floats:
        """A column of one of the two rounds, summed by resource over the node's subtree."""
        return self._sums(self._sides[side], by_bid)

    def _sums(self, side: _Side, by_bid: Floats) -> Floats:
        clearing, nodes, resources = side
        layout = clearing.layout
        bids = self.is_inside[nodes[layout.node]]
        resource = resources[clearing.snapshot.bid_resource[layout.slot[bids]]]
        return np.bincount(resource, by_bid[bids], len(self.resources)).astype(np.float64)

    def _parents(self, side: _Side) -> Ids:
        tree, parent = side.clearing.layout.tree, np.full(len(self.nodes), ABSENT, np.int32)
        parent[side.node[tree.preorder]] = side.node[tree.parent[tree.preorder]]
        parent[side.node[tree.preorder[:1]]] = ROOT
        return parent

    def _topology(self, side: int) -> Topology:
        own, other = self.parent[side], self.parent[1 - side]
        if ROOT in own:
            other = np.where(other == ROOT, np.argmax(own == ROOT), other)
        targets: dict[int, tuple[int, ...]] = {}
        for clearing, _, ids in self._sides[1 - side], self._sides[side]:
            for resource, others in clearing.snapshot.topology.targets.items():
                targets[int(ids[resource])] = tuple(sorted(int(ids[to]) for to in others if ids[to] >= 0))
        return Topology(np.where(own == ABSENT, other, own).astype(np.int32), targets)

    def _entries(self, tables: Sequence[tuple[Ids, Ids, Floats]]) -> Entries:
        keys = [self._keys(side, *table[:2]) for side, table in zip(self._sides, tables, strict=True)]
        either = np.union1d(*(key[key >= 0] for key in keys))
        values = np.full((2, len(either)), np.nan)
        for row, key, (*_, stated) in zip(values, keys, tables, strict=True):
            row[np.searchsorted(either, key[key >= 0])] = stated[key >= 0]
        return Entries((either >> 32).astype(np.int32), either.astype(np.int32), values)

    def _keys(self, side: _Side, node: Ids, resource: Ids) -> Ints:
        """Negative for a held entry."""
        return side.node[node] << 32 | side.resource[resource]

    def _by_node(self, tables: Sequence[tuple[Ids, Floats]]) -> Entries:
        values = np.full((2, len(self.nodes) + 1), np.nan)
        for row, side, (node, stated) in zip(values, self._sides, tables, strict=True):
            row[side.node[node]] = stated
        nodes = np.arange(len(self.nodes), dtype=np.int32)
        return Entries(nodes, np.full_like(nodes, -1), values[:, :-1])

    def _curves_of(self, side: _Side) -> dict[int, Points]:
        snapshot = side.clearing.snapshot
        slots = np.array(list(snapshot.curves), np.int64)
        keys = self._keys(side, snapshot.bid_node[slots], snapshot.bid_resource[slots])
        places = np.searchsorted(self.cap.node.astype(np.int64) << 32 | self.cap.resource, keys)
        found = zip(places.tolist(), keys.tolist(), snapshot.curves.values(), strict=True)
        return {place: curve for place, key, curve in found if key >= 0}

    def _savings_of(self, side: _Side) -> Savings:
        """A node that was not there counts as full, so that it earns nothing."""
        saved, count = side.clearing.savings, len(self.nodes)
        ids = side.clearing.layout.tree.preorder
        ids = ids[ids < len(saved.balance)]
        (balance, ceiling, zeros), is_full = np.zeros((3, count)), np.ones(count, np.bool_)
        for new, old in (balance, saved.balance), (ceiling, saved.ceiling), (is_full, saved.is_full):
            new[side.node[ids]] = old[ids]
        return Savings(0.0, balance, ceiling, zeros, zeros, zeros, is_full)


def _shared(sides: Sequence[tuple[Sequence[str], Ints]]) -> tuple[list[str], list[Ints]]:
    """The names that exist on either side, and each side's ids for them."""
    shared: dict[str, int] = {}
    tables = []
    for names, existing in sides:
        tables.append(np.full(len(names), -1))
        tables[-1][existing] = [shared.setdefault(names[int(each)], len(shared)) for each in existing]
    return list(shared), tables


def _subtree(parent: Ids, top: int) -> Flags:
    """Doubles its stride up the tree."""
    inside, above = np.arange(len(parent)) == top, np.where(parent < 0, np.arange(len(parent)), parent)
    for _ in range(len(parent).bit_length()):
        inside, above = inside | inside[above], above[above]
    return inside


def _differ(values: Floats) -> Flags:
    return (values[0] != values[1]) & ~np.isnan(values).all(axis=0)


def _hold_still(values: Floats, exists: Flags) -> None:
    values[:] = np.where(exists, values, np.where(exists[::-1], values[::-1], np.nan))
