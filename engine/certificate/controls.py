"""The rules of a planned round: the market that the plan gave clears, and limits and notice are kept."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Flags, Floats, Ids, Ints, kernel
from ..state.snapshot import Snapshot
from . import wrong_resources
from .guarantees import check_guarantees
from .marks import Marks, marks_of, whole_units
from .reading import (
    DEMAND,
    LIMIT,
    NOTICE,
    PLAN_RULES,
    RULES,
    Claim,
    Found,
    Market,
    Verdict,
    blank_market,
    misfit,
    note,
    nothing_found,
    verdict_of,
)
from .steps import CLEARING, GRANTING, READING, examine


class PlanClaim(NamedTuple):
    """The arrays go by the bids of the stated market's claim."""

    market: Snapshot
    """What the plan gave the solver."""
    equilibrium: Claim
    bought: Floats
    """Each bid's amount there."""
    guaranteed: Floats
    """Empty if there is no guarantee."""
    short: Mapping[int, float]
    """The guarantees that supply cannot cover, by their entry, and how much of each it does."""
    due: Floats
    """The grant that it would have without notice."""
    last: Floats
    noticed: Ints
    """The slots of the bids that are told of a fall to come."""


def certify_planned(snapshot: Snapshot, claim: Claim, plan: PlanClaim) -> Verdict:
    if verdict := wrong_resources(snapshot, claim):
        return verdict
    found, market = nothing_found(), blank_market(snapshot, claim)
    examine(READING, snapshot, claim, plan.due, market, found)
    solved = market._replace(supply=plan.market.supply, unit=0.0)
    examine(CLEARING, plan.market, plan.equilibrium, plan.due, solved, found)
    cell = examine(GRANTING, snapshot, claim, plan.due, market, found)
    if not found.error[DEMAND] < 1:
        return verdict_of(snapshot, claim, found, RULES + PLAN_RULES)
    _check_parts(claim.amount, plan.bought, plan.guaranteed, cell, market.floor[0], found)

    said = snapshot.controls
    has_limits = bool(len(said.limit)) and not np.isnan(said.limit).all()
    if plan.due is not claim.granted:
        is_told = np.zeros(len(snapshot.cap), np.bool_)
        is_told[plan.noticed] = said.notice > 0
        _check_notice(claim, plan.due, plan.last, is_told, cell, has_limits, market.floor[0], found)
    if has_limits or len(said.guarantee):
        marks = marks_of(snapshot, claim, market)
        limit = np.full(len(marks.node), np.inf)
        stated = ~np.isnan(said.limit) & (marks.number[said.node] > 0)
        limit[marks.number[said.node[stated]]] = whole_units(said.limit[stated], market.unit, np.floor)
        if has_limits:
            _check_limits(claim, plan.due, marks, limit, market, np.zeros(len(limit)), found)
        check_guarantees(snapshot, claim, plan.guaranteed, plan.short, cell, marks, limit, market, found)
    return verdict_of(snapshot, claim, found, RULES + PLAN_RULES)


@kernel
def _check_parts(
    amount: Floats, bought: Floats, guaranteed: Floats, cell: Ids, floor: float, found: Found
) -> None:
    """An amount is what the bid bought and what it is guaranteed, and may have idle chips besides."""
    for bid in range(len(amount)):
        parts = bought[bid] + (guaranteed[bid] if len(guaranteed) else 0.0)
        note(found, DEMAND, misfit(parts, amount[bid], False, floor), cell[bid])


@kernel
def _check_notice(
    claim: Claim,
    due: Floats,
    last: Floats,
    is_told: Flags,
    cell: Ids,
    has_limits: bool,
    floor: float,
    found: Found,
) -> None:
    """A grant is over its due only under notice, and under it only while it waits for kept chips."""
    kept, waiting = 0.0, 0.0
    for bid in range(len(due)):
        granted = claim.granted[bid]
        note(
            found,
            NOTICE,
            misfit(granted, last[bid] if is_told[claim.slot[bid]] else due[bid], False, floor),
            cell[bid],
        )
        note(found, NOTICE, misfit(min(due[bid], last[bid]), granted, False, floor), cell[bid])
        kept, waiting = kept + max(granted - due[bid], 0.0), waiting + max(due[bid] - granted, 0.0)
    # Under a limit, a kept chip can hold up both a sibling's room and a stranger's supply.
    if not (has_limits and kept):
        note(found, NOTICE, misfit(waiting, kept, False, 100 * floor), -1)


@kernel
def _check_limits(
    claim: Claim, due: Floats, marks: Marks, limit: Floats, market: Market, taken: Floats, found: Found
) -> None:
    """A piece counts for every node between its bid and its holder. What is kept under notice does not."""
    count = len(claim.resource)
    for bid in range(len(due)):
        mark = marks.of_bid[bid]
        for piece in range(claim.piece_start[bid], claim.piece_start[bid + 1] if mark > 0 else 0):
            taken[mark] += claim.piece_quantity[piece]
            taken[marks.of_zone[claim.piece_source[piece] // count]] -= claim.piece_quantity[piece]
        taken[mark] -= max(claim.granted[bid] - due[bid], 0.0)
    for mark in marks.upwards[:-1]:
        taken[marks.parent[mark]] += taken[mark]
        note(found, LIMIT, misfit(taken[mark], limit[mark], False, 100 * market.floor[0]), -1)
