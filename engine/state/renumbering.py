"""A snapshot without the names and slots that removals have left behind. The rest keep their order."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Flags, Ints
from .controls import NO_CONTROLS
from .snapshot import Snapshot, Topology
from .topology import ABSENT


class Kept(NamedTuple):
    """The numbers that last from round to round, and whether each is still needed."""

    node: Flags
    resource: Flags
    bid: Flags


def size_of(snapshot: Snapshot) -> int:
    """In names and slots."""
    said = snapshot.controls
    lists = snapshot.node_names, snapshot.resource_names, snapshot.cap, snapshot.supply
    return sum(map(len, (*lists, said.node, said.guarantee)))


def nothing_of(snapshot: Snapshot) -> Kept:
    lists = snapshot.node_names, snapshot.resource_names, snapshot.cap
    return Kept(*(np.zeros(len(each), np.bool_) for each in lists))


def keep_stated(snapshot: Snapshot, kept: Kept) -> None:
    """Marks what it needs. `kept` may be that of a later snapshot."""
    said, (parent, targets) = snapshot.controls, snapshot.topology
    is_stated = ~(np.isnan(snapshot.cap) & np.isnan(snapshot.budget))
    if len(said.usage):
        is_stated |= ~np.isnan(said.usage)
    # An export tells a unit that has stopped bidding of its zero.
    is_unit = np.bincount(parent[parent >= 0], minlength=len(kept.node)) > 0
    is_stated |= is_unit[snapshot.bid_node] & _declared(snapshot)[snapshot.bid_resource]
    keep_bids(snapshot, is_stated.nonzero()[0], kept)

    supplies, nodes, guarantees = _other_slots(snapshot)
    kept.node[: len(parent)] |= parent != ABSENT
    for ids in snapshot.supply_node[supplies], said.node[nodes], said.guarantee_node[guarantees]:
        kept.node[ids] = True
    conversions = [resource for source, others in targets.items() for resource in (source, *others)]
    for ids in snapshot.supply_resource[supplies], said.guarantee_resource[guarantees], conversions:
        kept.resource[ids] = True


def keep_bids(snapshot: Snapshot, slots: Ints, kept: Kept) -> None:
    kept.bid[slots] = kept.node[snapshot.bid_node[slots]] = kept.resource[snapshot.bid_resource[slots]] = True


def size_after(snapshot: Snapshot, kept: Kept) -> int:
    return int(sum(map(np.count_nonzero, (*kept, *_other_slots(snapshot)))))


def new_numbers(is_kept: Flags) -> Ints:
    return np.cumsum(is_kept) - 1


def only(values: Any, is_kept: Flags) -> Any:
    """Of an array that may end before the newest numbers."""
    return values[is_kept[: len(values)]]


def renumbered(snapshot: Snapshot, kept: Kept) -> Snapshot:
    node, resource = (new_numbers(each).astype(np.int32) for each in kept[:2])
    said, slot = snapshot.controls, new_numbers(kept.bid)
    supplies, nodes, guarantees = _other_slots(snapshot)
    parent = only(snapshot.topology.parent, kept.node)
    parent[parent >= 0] = node[parent[parent >= 0]]
    targets = {
        resource.item(source): tuple(map(resource.item, others))
        for source, others in snapshot.topology.targets.items()
    }
    controls = said._replace(
        node=node[said.node[nodes]],
        shares=said.shares[nodes],
        limit=said.limit[nodes],
        deposited=said.deposited[nodes],
        guarantee_node=node[said.guarantee_node[guarantees]],
        guarantee_resource=resource[said.guarantee_resource[guarantees]],
        guarantee=said.guarantee[guarantees],
        usage=only(said.usage, kept.bid),
    )
    return snapshot._replace(
        node_names=list(compress(snapshot.node_names, kept.node.tolist())),
        resource_names=list(compress(snapshot.resource_names, kept.resource.tolist())),
        topology=Topology(parent, targets),
        supply_node=node[snapshot.supply_node[supplies]],
        supply_resource=resource[snapshot.supply_resource[supplies]],
        supply=snapshot.supply[supplies],
        bid_node=node[only(snapshot.bid_node, kept.bid)],
        bid_resource=resource[only(snapshot.bid_resource, kept.bid)],
        cap=only(snapshot.cap, kept.bid),
        budget=only(snapshot.budget, kept.bid),
        curves={slot.item(old): points for old, points in snapshot.curves.items()},
        controls=said if said is NO_CONTROLS else controls,
    )


def _other_slots(snapshot: Snapshot) -> tuple[Flags, Flags, Flags]:
    """Which are needed: of supply, of what is said of nodes, and of guarantees. No round remembers these."""
    said, resource, supplies = snapshot.controls, snapshot.supply_resource, ~np.isnan(snapshot.supply)
    # An export also gives a zero for a resource that once had supply, so one slot stays to tell of that.
    is_empty = _declared(snapshot)
    is_empty[resource[supplies]] = False
    once = is_empty[resource].nonzero()[0]
    supplies[once[np.unique(resource[once], return_index=True)[1]]] = True
    return supplies, ~np.isnan([said.shares, said.limit, said.deposited]).all(0), ~np.isnan(said.guarantee)


def _declared(snapshot: Snapshot) -> Flags:
    is_declared = np.zeros(len(snapshot.resource_names), np.bool_)
    is_declared[list(snapshot.topology.targets)] = True
    return is_declared
