"""Goes through the rules in one kernel, since a call costs a small market more than its checks do."""

from typing import Any

import numpy as np

from ..kernels.arrays import Flags, Floats, Ids, Ints, kernel
from ..state.snapshot import Snapshot
from .grants import check_grants, check_supply
from .reading import DEMAND, Claim, Found, Market, read_market
from .rules import check_cells, check_demand, curves_of

READING, CLEARING, GRANTING = 1, 2, 4
"""The steps. Without CLEARING, an amount need not fit its price, and supply that has a price may be idle."""


def examine(steps: int, snapshot: Snapshot, claim: Claim, due: Floats, market: Market, found: Found) -> Ids:
    """Returns each bid's cell, or -1 for one that the market does not have."""
    supplies = snapshot.topology.parent, snapshot.supply_node, snapshot.supply_resource, snapshot.supply
    bids = snapshot.bid_node, snapshot.bid_resource, snapshot.cap, snapshot.budget, *curves_of(snapshot)
    listed, cell = np.zeros(len(snapshot.cap), np.bool_), np.empty(len(claim.slot), np.int32)
    # numba takes twice as long to recognise a named tuple as a plain one.
    plain = claim[:], market[:], found[:]
    _examine(steps, supplies, bids, plain, due, listed, np.zeros((6, len(claim.price))), cell)
    return cell


@kernel
def _examine(
    steps: int,
    supplies: tuple[Ids, Ids, Ids, Floats],
    bids: tuple[Ids, Ids, Floats, Floats, Ints, Floats],
    plain: Any,
    due: Floats,
    listed: Flags,
    sums: Floats,
    cell: Ids,
) -> None:
    claim, market, found = Claim(*plain[0]), Market(*plain[1]), Found(*plain[2])
    used, placed, clears = sums[4], sums[5], steps & CLEARING != 0
    if steps & READING:
        read_market(*supplies, claim, market, found)
    if steps & (CLEARING | GRANTING):
        check_demand(*bids, claim, market, not clears, listed, used, cell, found)
    if clears:
        check_cells(claim, market, used, sums, found)
    if steps & GRANTING and (clears or found.error[DEMAND] < 1):
        check_grants(claim, due, cell, market, placed, found)
        check_supply(claim.price, market, placed, clears and claim.converged, found)
