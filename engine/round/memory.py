"""What one round hands to the next: the warm start, and what has been published."""

from typing import NamedTuple

import numpy as np

from ..grants import UNLISTED, Grants, no_grants
from ..grants.holdings import Pieces
from ..kernels import reuse
from ..kernels.arrays import Codes, Floats, Ids, Ints, accumulate, kernel, positions
from ..layout.layout import Layout
from ..plan.notice import NO_NOTICES, Notices
from ..plan.savings import NO_SAVINGS, Savings
from ..state.renumbering import Kept, keep_bids, new_numbers, only
from ..state.snapshot import Snapshot


class Memory(NamedTuple):
    """Cells and bids go by the layout of its own round, which the first three fields describe."""

    zone_node: Ints
    resource: Ints
    slot: Ints
    virtual: Floats
    """Of each pass, end to end."""
    price: Floats
    grants: Grants
    savings: Savings = NO_SAVINGS
    notices: Notices = NO_NOTICES

    def keep(self, snapshot: Snapshot, kept: Kept) -> None:
        """Marks what it names, which the next round may have to take back."""
        for slots in self.slot, self.notices.slot, self.notices.step_slot:
            keep_bids(snapshot, slots, kept)
        kept.node[self.zone_node] = kept.resource[self.resource] = True
        kept.node[: len(self.savings.balance)] |= np.any(self.savings[1:], axis=0)

    def renumbered(self, kept: Kept) -> "Memory":
        (node, resource, slot), savings, notices = map(new_numbers, kept), self.savings, self.notices
        if savings is not NO_SAVINGS:
            savings = Savings(savings.time, *(only(column, kept.node) for column in savings[1:]))
        if notices is not NO_NOTICES:
            notices = notices._replace(step_slot=slot[notices.step_slot], slot=slot[notices.slot])
        places = node[self.zone_node], resource[self.resource], slot[self.slot]
        return Memory(*places, self.virtual, self.price, self.grants, savings, notices)


class Recalled(NamedTuple):
    """A memory in the present layout, and what no longer has a place in it."""

    virtual: Floats
    price: Floats
    """NaN where none has been published."""
    grants: Grants
    gone_slots: Ints
    gone_zones: Ints
    """By node id."""
    freed: Floats
    """By cell: the supply that the bids which are gone held."""


_NONE = np.empty(0, np.int64)
NO_MEMORY = Memory(_NONE, _NONE, _NONE, np.empty(0), np.empty(0), no_grants(0))
NO_ONE_SOURCE = -1


def recall(memory: Memory, layout: Layout) -> Recalled:
    zones, freed = layout.zones, reuse.zeros(layout.zones.cells)
    if memory.slot is layout.slot:
        return Recalled(memory.virtual, memory.price, memory.grants, _NONE, _NONE, freed)

    nodes = max(len(zones.of_node), memory.zone_node.max(initial=0) + 1)
    zone, resource = positions(zones.node, nodes)[memory.zone_node], layout.resource_index[memory.resource]
    stays = ((zone[:, None] >= 0) & (resource >= 0)).ravel()
    new_cell = np.where(stays, (zone[:, None] * len(zones.graph) + resource).ravel(), -1)
    passes = len(memory.virtual) // len(stays) if len(stays) else 1
    virtual, price = np.zeros((passes, zones.cells)), np.full(zones.cells, np.nan)
    virtual[:, new_cell[stays]] = memory.virtual.reshape(passes, len(stays))[:, stays]
    if (resource >= 0).all():  # Otherwise every zone's list of prices has changed.
        price[new_cell[stays]] = memory.price[stays]

    grants, gone_slots = _recall_grants(memory, layout, new_cell, freed)
    return Recalled(virtual.ravel(), price, grants, gone_slots, memory.zone_node[zone < 0], freed)


def _recall_grants(memory: Memory, layout: Layout, new_cell: Ints, freed: Floats) -> tuple[Grants, Ints]:
    """And the slots of the bids that are gone, whose pieces are added to `freed`."""
    grants = no_grants(len(layout.slot))
    if not len(memory.slot):
        return grants, _NONE
    new_bid = reuse.empty(len(memory.slot), np.int64)
    layout.bid_of_slot.take(memory.slot, out=new_bid, mode="wrap")  # None wraps, but the default copies.
    most = len(memory.grants.pieces.source)
    start, source, quantity = grants.pieces.start, reuse.empty(most, np.int64), reuse.empty(most)
    with_room = grants._replace(pieces=Pieces(start, source, quantity))
    _carry_over(memory.grants, new_bid, new_cell, with_room, freed)
    pieces = Pieces(start, source[: start[-1]], quantity[: start[-1]])
    return grants._replace(pieces=pieces), memory.slot[new_bid < 0]


def grants_by_slot(memory: Memory, slots: int) -> tuple[Floats, Codes, Ids, Ints]:
    """What is granted, its limit, and its source if it is one piece. And the bids that have more pieces."""
    columns = reuse.empty(slots), reuse.empty(slots, np.int8), reuse.empty(slots, np.int32)
    split = reuse.empty(len(memory.slot), np.int64)
    return *columns, split[: _spread_over_slots(memory.slot, memory.grants, *columns, split)]


@kernel
def _spread_over_slots(
    slot: Ints, grants: Grants, granted: Floats, limited_by: Codes, source: Ids, split: Ints
) -> int:
    granted[:], limited_by[:], source[:], count = 0.0, UNLISTED, NO_ONE_SOURCE, 0
    for bid in range(len(slot)):
        granted[slot[bid]], limited_by[slot[bid]] = grants.granted[bid], grants.limited_by[bid]
        first, end = grants.pieces.start[bid], grants.pieces.start[bid + 1]
        if end - first == 1:
            source[slot[bid]] = grants.pieces.source[first]
        split[count] = bid
        count += end - first > 1
    return count


@kernel
def _carry_over(old: Grants, new_bid: Ints, new_cell: Ints, new: Grants, freed: Floats) -> None:
    for was in range(len(new_bid)):
        bid = new_bid[was]
        if bid >= 0:
            new.granted[bid], new.limited_by[bid] = old.granted[was], old.limited_by[was]
            new.pieces.start[bid + 1] = old.pieces.start[was + 1] - old.pieces.start[was]
    accumulate(new.pieces.start)
    for was in range(len(new_bid)):
        bid, first = new_bid[was], old.pieces.start[was]
        for piece in range(first, old.pieces.start[was + 1]):
            source, quantity = new_cell[old.pieces.source[piece]], old.pieces.quantity[piece]
            if bid >= 0:
                place = new.pieces.start[bid] + piece - first
                new.pieces.source[place], new.pieces.quantity[place] = source, quantity
            elif source >= 0:
                freed[source] += quantity
