"""What a round changes from the one before."""

from typing import NamedTuple

import numpy as np

from ..grants import Columns, Grants, named
from ..kernels.arrays import Flags, Floats, Ints, kernel, part
from ..layout.layout import Layout
from ..plan.notice import Notices, spread_over_bids
from .memory import Recalled

# A price is published again when it moves by more than the solver's own error.
_STEADY = 1 + 1e-11


class Changes(NamedTuple):
    bids: Flags
    zones: Flags
    gone_slots: Ints
    gone_zones: Ints
    moved: float
    """The supply that one bid gave up and another took."""
    published_price: Floats


def changes_since(last: Recalled, grants: Grants, price: Floats, zones: int) -> Changes:
    bids, repriced = np.empty(len(grants.granted), np.bool_), np.empty(zones, np.bool_)
    published = last.price.copy()
    scratch, both = np.zeros((3, len(price) + 1)), (last.grants.columns(), grants.columns())
    moved = _compare(price, published, repriced, *both, last.freed, scratch, bids)
    return Changes(bids, repriced, last.gone_slots, last.gone_zones, moved, published)


def mark_new_notices(changes: Changes, layout: Layout, before: Notices, after: Notices) -> None:
    """A grant is also published again when it is told of a fall, or that there will be none."""
    if len(before.slot) or len(after.slot):
        none = np.full(len(changes.bids), np.nan)
        for column in "falls_to", "falls_at", "falls_on_to":
            old, new = (
                spread_over_bids(each.slot, getattr(each, column), layout, none) for each in (before, after)
            )
            changes.bids[:] |= (old != new) & ~(np.isnan(old) & np.isnan(new))


@kernel
def _compare(
    price: Floats,
    published: Floats,
    repriced: Flags,
    before: Columns,
    after: Columns,
    freed: Floats,
    scratch: Floats,
    changed: Flags,
) -> float:
    _compare_prices(price, published, repriced)
    return _compare_grants(named(before), named(after), freed, scratch, changed)


@part
def _compare_prices(price: Floats, published: Floats, changed: Flags) -> None:
    resources = len(price) // max(len(changed), 1)
    for zone in range(len(changed)):
        same = True
        for cell in range(zone * resources, (zone + 1) * resources):
            same &= price[cell] <= published[cell] * _STEADY and published[cell] <= price[cell] * _STEADY
        changed[zone] = not same
        for cell in range(zone * resources, (zone + 1) * resources):
            published[cell] = published[cell] if same else price[cell]


@part
def _compare_grants(before: Grants, after: Grants, freed: Floats, scratch: Floats, changed: Flags) -> float:
    """The scratch rows go by source, with one more place at the end for those that are gone."""
    net, gained, lost = scratch[0], scratch[1], scratch[2]
    for bid in range(len(changed)):
        differs = before.granted[bid] != after.granted[bid] or before.limited_by[bid] != after.limited_by[bid]
        for pieces, sign in (before.pieces, -1.0), (after.pieces, 1.0):
            for piece in range(pieces.start[bid], pieces.start[bid + 1]):
                net[pieces.source[piece]] += sign * pieces.quantity[piece]
        for pieces in before.pieces, after.pieces:
            for piece in range(pieces.start[bid], pieces.start[bid + 1]):
                source = pieces.source[piece]
                if net[source] != 0:
                    gained[source] += max(net[source], 0.0)
                    lost[source] += max(-net[source], 0.0)
                    net[source], differs = 0.0, True
        changed[bid] = differs
    moved = 0.0
    for source in range(len(freed)):
        moved += min(gained[source], lost[source] + freed[source])
    return moved
