"""What one round hands to the next: the warm start, and what has been published."""

from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints, owners, positions, starts
from .grants import Grants, no_grants
from .grants.holdings import Pieces
from .layout.layout import Layout


class Memory(NamedTuple):
    """Cells and bids go by the layout of its own round, which the first three fields describe."""

    zone_node: Ints
    resource: Ints
    slot: Ints
    virtual: Floats
    price: Floats
    grants: Grants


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


def recall(memory: Memory, layout: Layout) -> Recalled:
    zones, cells = layout.zones, layout.zones.cells
    if memory.slot is layout.slot:
        return Recalled(memory.virtual, memory.price, memory.grants, _NONE, _NONE, np.zeros(cells))

    zone = positions(zones.node, max(len(zones.of_node), memory.zone_node.max(initial=0) + 1))[
        memory.zone_node
    ]
    resource = layout.resource_index[memory.resource]
    stays = ((zone[:, None] >= 0) & (resource >= 0)).ravel()
    cell = np.where(stays, (zone[:, None] * len(zones.graph) + resource).ravel(), -1)
    virtual, price = np.zeros(cells), np.full(cells, np.nan)
    virtual[cell[stays]] = memory.virtual[stays]
    if (resource >= 0).all():  # Otherwise every zone's list of prices has changed.
        price[cell[stays]] = memory.price[stays]

    bid, last = layout.bid_of_slot[memory.slot], memory.grants
    listed = bid >= 0
    granted, limited_by, _ = no_grants(len(layout.slot))
    granted[bid[listed]], limited_by[bid[listed]] = last.granted[listed], last.limited_by[listed]

    holder, source = bid[owners(last.pieces.start)], cell[last.pieces.source]
    order = np.argsort(holder, kind="stable")[np.count_nonzero(holder < 0) :]
    start = starts(np.bincount(holder[order], minlength=len(granted)))
    grants = Grants(granted, limited_by, Pieces(start, source[order], last.pieces.quantity[order]))
    orphaned = (holder < 0) & (source >= 0)
    freed = np.bincount(source[orphaned], last.pieces.quantity[orphaned], cells).astype(float)
    return Recalled(virtual, price, grants, memory.slot[~listed], memory.zone_node[zone < 0], freed)
