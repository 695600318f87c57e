"""Lets a team keep the chips that it is using until its due has been lower for the time of notice.

A bid's *due* is the grant that it would have without notice. Each fall of it makes a *step*: a level, and
the time until which that is kept. A step is never put off, so no notice can be renewed.
"""

from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats, Ints, kernel
from ..layout.layout import Layout
from ..layout.problem import Problem
from .terms import Terms

_HAIR = 1 + 1e-9


class Notices(NamedTuple):
    """Bids go by slot, which lasts from round to round."""

    step_slot: Ints
    step_level: Floats
    step_until: Floats
    slot: Ints
    """The bids whose grant is not their due: those under notice, and those that wait for their chips."""
    due: Floats
    falls_to: Floats
    falls_at: Floats
    """These two are NaN for one that waits."""

    @property
    def falls_on_to(self) -> Floats:
        """Where the next fall is not the last that notice has been given of. Otherwise NaN."""
        return np.where(self.due < self.falls_to, self.due, np.nan)


_SLOTS, _NUMBERS = np.empty(0, np.int64), np.empty(0)
NO_NOTICES = Notices(_SLOTS, _NUMBERS, _NUMBERS, _SLOTS, _NUMBERS, _NUMBERS, _NUMBERS)


def dues(notices: Notices, layout: Layout, granted: Floats) -> Floats:
    return spread_over_bids(notices.slot, notices.due, layout, granted) if len(notices.slot) else granted


def spread_over_bids(slots: Ints, values: Floats, layout: Layout, others: Floats) -> Floats:
    bids, result = layout.bid_of_slot[slots], others.copy()
    result[bids[bids >= 0]] = values[bids >= 0]
    return result


def steps_of(
    last: Notices, layout: Layout, in_use: Floats, was_due: Floats, due: Floats, now: float, notice: float
) -> tuple[Ints, Floats, Floats]:
    """Their bids, levels and ends, oldest first."""
    room = len(last.step_slot) + len(due)
    bid, level, until = np.empty(room, np.int64), np.empty(room), np.empty(room)
    count = _list_steps(layout.bid_of_slot, last, in_use, was_due, due, now, notice, bid, level, until)
    return bid[:count], level[:count], until[:count]


def under_notice(
    terms: Terms,
    problem: Problem,
    layout: Layout,
    steps: tuple[Ints, Floats, Floats],
    due: Floats,
    sure: Floats,
) -> tuple[Floats, Notices]:
    """`sure` is what no notice delays. Kept chips come out of the rest, as far as there is supply."""
    (bid, level, until), unit, outlets = steps, problem.unit, terms.frame.outlets
    count, is_whole = unit.counted, bool(unit.numerator)
    kept = np.zeros(len(due))
    np.maximum.at(kept, bid, count(level) - count(due[bid]))
    flow, granted = outlets.empty(count(problem.supply), count(terms.limit)), count(sure).copy()
    outlets.load(flow, outlets.sums(granted))

    keepers = np.flatnonzero(kept)
    kept[keepers] = outlets.draw_alike(flow, layout.cell[keepers], kept[keepers], is_whole)
    if len(outlets.limited):  # A lowered limit gives notice too, but its room is not given out twice.
        outlets.load(flow, outlets.sums(kept), limits_only=True)
    gainers = np.flatnonzero(due > sure)
    gain = count(due[gainers]) - granted[gainers]
    granted[gainers] += outlets.draw_alike(flow, outlets.group[gainers], gain, is_whole)
    granted = unit.quantity(granted + kept) if is_whole else granted + kept
    if not is_whole:  # Sums of slices must not make a grant that stands still seem to move.
        highest = due.copy()
        np.maximum.at(highest, bid, level)
        for exact in sure, highest, due:
            granted = np.where(
                np.abs(granted - exact) <= 1e-11 * exact + 1e-14 * problem.total_supply, exact, granted
            )

    level = np.minimum(level, granted[bid])
    bid, level, until = (column[level > due[bid]] for column in (bid, level, until))
    falls_to, falls_at = due.copy(), np.full(len(due), np.nan)
    _find_falls(bid, level, until, granted, falls_to, falls_at)
    apart = np.flatnonzero(granted != due)
    to = np.where(np.isnan(falls_at[apart]), np.nan, falls_to[apart])
    return granted, Notices(
        layout.slot[bid], level, until, layout.slot[apart], due[apart], to, falls_at[apart]
    )


@kernel
def _list_steps(
    bid_of_slot: Ints,
    last: Notices,
    in_use: Floats,
    was_due: Floats,
    due: Floats,
    now: float,
    notice: float,
    bids: Ints,
    levels: Floats,
    ends: Floats,
) -> int:
    count, old = 0, len(last.step_slot)
    for step in range(old + len(due)):
        bid = bid_of_slot[last.step_slot[step]] if step < old else step - old
        if bid >= 0:
            level = min(last.step_level[step] if step < old else was_due[bid], in_use[bid])
            until = min(last.step_until[step], now + notice) if step < old else now + notice
            bids[count], levels[count], ends[count] = bid, level, until
            count += level > due[bid] * _HAIR + 1e-12 and until > now
    return count


@kernel
def _find_falls(
    bids: Ints, levels: Floats, ends: Floats, granted: Floats, falls_to: Floats, falls_at: Floats
) -> None:
    for step in range(len(bids)):
        bid = bids[step]
        if levels[step] == granted[bid]:
            falls_at[bid] = ends[step]
    for step in range(len(bids)):
        bid = bids[step]
        if ends[step] > falls_at[bid]:
            falls_to[bid] = max(falls_to[bid], levels[step])
