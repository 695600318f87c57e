"""The rules of guarantees: each is met unless a limit is reached, or all shrink alike for lack of supply."""

from collections.abc import Mapping

import numpy as np

from ..kernels.arrays import Flags, Floats, Ids, Ints, kernel
from ..state.snapshot import Snapshot
from .marks import Marks, whole_units
from .reading import GUARANTEE, Claim, Found, Market
from .rules import curves_of, demand_at

_NEARLY = 1 - 1e-9


def check_guarantees(
    snapshot: Snapshot,
    claim: Claim,
    guaranteed: Floats,
    short: Mapping[int, float],
    cell: Ids,
    marks: Marks,
    limit: Floats,
    market: Market,
    found: Found,
) -> None:
    said, columns = snapshot.controls, len(claim.resource)
    mark, column = marks.number[said.guarantee_node], market.column[said.guarantee_resource]
    entry = np.flatnonzero((said.guarantee > 0) & (mark > 0) & (column >= 0))
    if not len(entry):
        return
    mark, column, serves = mark[entry], column[entry], market.serves[column[entry]]
    # By mark and column, over its subtree: what is asked for, the amounts, their guaranteed part, and supply.
    sums = np.zeros((4, len(marks.node), columns))
    sums[3, marks.of_zone] = market.supply.reshape(-1, columns)
    _sum_bids(snapshot.cap, *curves_of(snapshot), market.unit, claim, guaranteed, cell, marks, sums)
    asked, amount, sure, supply = sums
    # Room under a limit may also be held by a guarantee that supply cannot cover.
    near_limit = _near(marks, limit < np.inf if short else amount.sum(axis=1) >= limit * _NEARLY)

    owed = np.minimum(whole_units(said.guarantee[entry], market.unit, np.ceil), asked[mark, column])
    covered = (
        np.array([short.get(each, np.inf) for each in entry.tolist()])
        if short
        else np.full(len(entry), np.inf)
    )
    errors = [
        _share_over(np.minimum(owed, covered), (amount[mark] * serves).sum(axis=1), market)
        * ~near_limit[mark]
    ]

    if short and not near_limit[0]:
        # All that the root holds and that could serve it must be gone to guarantees.
        feeds = market.serves[:, np.unique(column[covered < np.inf])].T
        root = market.supply.reshape(-1, columns)[marks.of_zone.argmin()]
        takers = (feeds[:, :, None] & market.serves & (root > 0)[:, None]).any(axis=1)
        errors.append(_share_over((feeds * root).sum(axis=1), (takers * sure[0]).sum(axis=1), market))

        # Siblings are compared where nothing but the shortage could set them apart.
        is_alone = np.bincount(mark, minlength=len(limit))[mark] == 1
        is_plain = is_alone & ~np.isin(mark, marks.parent) & ~supply[mark].any(axis=1) & (owed > 0)
        is_plain &= ((asked[mark] > 0) & serves).sum(axis=1) == 1
        family = (
            snapshot.topology.parent[marks.node[mark[is_plain]]].astype(np.int64) * columns + column[is_plain]
        )
        family = np.unique(family, return_inverse=True)[1]
        part, best = np.minimum(sure[mark, column][is_plain] / owed[is_plain], 1.0), np.zeros(len(family))
        np.maximum.at(best, family, part)
        errors.append(_share_over(best[family] * owed[is_plain], part * owed[is_plain], market))
    found.error[GUARANTEE], found.cell[GUARANTEE] = np.concatenate(errors).max(), -1


def _share_over(value: Floats, bound: Floats, market: Market) -> Floats:
    return np.maximum(value - bound, 0.0) / (value + market.floor[0] + 1e-300)


def _near(marks: Marks, is_reached: Flags) -> Flags:
    """Whether a limit is reached at, above or below each mark."""
    below, above = is_reached.copy(), is_reached.copy()
    _pass_flags(marks.parent, marks.upwards, below, above)
    return below | above


@kernel
def _pass_flags(parent: Ints, upwards: Ints, below: Flags, above: Flags) -> None:
    for index in range(len(upwards) - 1):
        rising, falling = upwards[index], upwards[len(upwards) - 2 - index]
        below[parent[rising]] |= below[rising]
        above[falling] |= above[parent[falling]]


@kernel
def _sum_bids(
    cap: Floats,
    first_point: Ints,
    points: Floats,
    unit: float,
    claim: Claim,
    guaranteed: Floats,
    cell: Ids,
    marks: Marks,
    sums: Floats,
) -> None:
    for bid in range(len(cell)):
        slot, mark, column = claim.slot[bid], marks.of_bid[bid], cell[bid] % len(claim.resource)
        curve = points[first_point[slot] : first_point[slot + 1]] if len(first_point) else points
        sums[0, mark, column] += demand_at(cap[slot], 1.0, curve, unit, 0.0)
        sums[1, mark, column] += claim.amount[bid]
        sums[2, mark, column] += guaranteed[bid] if len(guaranteed) else 0.0
    for mark in marks.upwards[:-1]:
        for row in range(len(sums)):
            for column in range(sums.shape[2]):
                sums[row, marks.parent[mark], column] += sums[row, mark, column]
