"""What is claimed, and the certificate's own reading of the market that it is claimed of."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Flags, Floats, Ids, Ints, part
from ..state.snapshot import Snapshot

TOLERANCE = 1e-9
RULES: tuple[str, ...] = ("demand", "flow", "money", "arbitrage", "grants", "placement")
PLAN_RULES: tuple[str, ...] = ("guarantee", "limit", "notice")
DEMAND, FLOW, MONEY, ARBITRAGE, GRANTS, PLACEMENT, GUARANTEE, LIMIT, NOTICE = range(9)
_ABSENT, _UNKNOWN = -2, -3


class Claim(NamedTuple):
    """A result. Cell `zone * len(resource) + r` is resource id `resource[r]` at node id `zone_node[zone]`."""

    zone_node: Ints
    resource: Ints
    price: Floats
    tail: Ints
    head: Ints
    flow: Floats
    """From cell `tail` to cell `head`: a conversion within a zone, or a flow to a zone below."""
    slot: Ints
    amount: Floats
    granted: Floats
    piece_start: Ints
    piece_source: Ints
    piece_quantity: Floats
    converged: bool
    """If not, it claims only that nothing is oversold and that nobody gets more than they demand."""


class Verdict(NamedTuple):
    errors: dict[str, float]
    """The worst relative error under each rule."""
    failure: str | None


class Found(NamedTuple):
    error: Floats
    cell: Ints


class Market(NamedTuple):
    zone: Ints
    """By node id."""
    column: Ints
    """By resource id."""
    converts: Flags
    serves: Flags
    above: Ints
    supply: Floats
    unit: float
    floor: Floats
    """One number. Sums over the market round at about 1e-13 of it, which no small cell can be blamed for."""


def nothing_found() -> Found:
    return Found(np.zeros(NOTICE + 1), np.zeros(NOTICE + 1, np.int64))


def blank_market(snapshot: Snapshot, claim: Claim) -> Market:
    """For `read_market` to fill in. It has only the conversions yet."""
    ids = claim.resource.tolist()
    index, converts = dict(zip(ids, range(len(ids)), strict=True)), np.zeros((len(ids), len(ids)), np.bool_)
    for source, targets in snapshot.topology.targets.items():
        for target in targets:
            if target in index:
                converts[index[source], index[target]] = True
    return Market(
        np.empty(len(snapshot.node_names), np.int64),
        np.empty(len(snapshot.resource_names), np.int64),
        converts,
        converts.copy(),
        np.empty(len(claim.zone_node), np.int64),
        np.zeros(len(claim.price)),
        float(snapshot.unit or 0),
        np.empty(1),
    )


def verdict_of(snapshot: Snapshot, claim: Claim, found: Found, rules: tuple[str, ...]) -> Verdict:
    errors = dict(zip(rules, found.error.tolist(), strict=False))
    if max(errors.values()) <= TOLERANCE:
        return Verdict(errors, None)
    rule, name = next(each for each in enumerate(rules) if errors[each[1]] > TOLERANCE)
    place = _place(snapshot, claim, found.cell[rule])
    return Verdict(errors, f"the {name} rule is off by {errors[name]:.2g}{place}")


def _place(snapshot: Snapshot, claim: Claim, cell: int) -> str:
    if cell < 0:
        return ""
    zone, resource = divmod(cell, len(claim.resource))
    node, name = snapshot.node_names[claim.zone_node[zone]], snapshot.resource_names[claim.resource[resource]]
    return f" for {name!r} at {node!r}"


@part
def note(found: Found, rule: int, error: float, cell: int) -> None:
    if not error <= found.error[rule]:
        found.error[rule], found.cell[rule] = math.inf if math.isnan(error) else error, cell


@part
def misfit(value: float, bound: float, equal: bool, floor: float) -> float:
    """By what share `value` is over `bound`, or either side of it if they should be equal."""
    if value == bound or (value < bound and not equal):
        return 0.0
    return abs(value - bound) / (max(abs(value), abs(bound)) + floor)


@part
def read_market(
    parent: Ids, node: Ids, resource: Ids, supply: Floats, claim: Claim, market: Market, found: Found
) -> None:
    """Finds whose prices each node pays, what can serve as what, and each cell's supply."""
    zone, count = market.zone, len(claim.resource)
    zone[:], market.column[:] = _UNKNOWN, -1
    for number in range(count):
        market.column[claim.resource[number]] = number
    for number in range(len(claim.zone_node)):
        zone[claim.zone_node[number]] = number
    for start in range(len(zone)):
        top = start
        if start >= len(parent) or parent[start] == _ABSENT:
            zone[start] = _ABSENT
        while zone[top] == _UNKNOWN and parent[top] >= 0:
            top = parent[top]
        if zone[top] == _UNKNOWN:
            note(found, FLOW, 1.0, -1)  # The root has no prices.
            zone[top] = _ABSENT
        below = start
        while below != top:
            zone[below], below = zone[top], parent[below]
    for number in range(len(claim.zone_node)):
        over = parent[claim.zone_node[number]]
        market.above[number] = zone[over] if over >= 0 else -1

    for middle in range(count):
        market.serves[middle, middle] = True
        for source in range(count):
            for target in range(count if market.serves[source, middle] else 0):
                market.serves[source, target] |= market.serves[middle, target]

    total, unit = 0.0, market.unit
    for slot in range(len(supply)):
        if supply[slot] > 0 and zone[node[slot]] >= 0 and market.column[resource[slot]] >= 0:
            cell = zone[node[slot]] * count + market.column[resource[slot]]
            note(found, FLOW, claim.zone_node[zone[node[slot]]] != node[slot], cell)
            market.supply[cell] = np.floor(supply[slot] / unit * (1 + 1e-15)) * unit if unit else supply[slot]
            total += market.supply[cell]
    market.floor[0] = total * 1e-3
