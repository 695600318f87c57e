"""Checks a result against the market's rules. Allocations are unique, so passing proves it right.

This shares no code with the solver or the layout. It reads the snapshot for itself: its own walk up
the tree, its own whole units, its own demand function. A fault in theirs cannot hide here.
"""

import math
from typing import NamedTuple

import numpy as np

from .kernels.arrays import Flags, Floats, Ids, Ints, kernel, part
from .state.snapshot import Snapshot

TOLERANCE = 1e-9
RULES: tuple[str, ...] = ("demand", "flow", "money", "arbitrage", "grants", "placement")
_DEMAND, _FLOW, _MONEY, _ARBITRAGE, _GRANTS, _PLACEMENT = range(6)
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


class _Found(NamedTuple):
    error: Floats
    cell: Ints


class _Market(NamedTuple):
    zone: Ints
    """By node id."""
    column: Ints
    """By resource id."""
    converts: Flags
    serves: Flags
    above: Ints
    supply: Floats
    unit: float


def certify(snapshot: Snapshot, claim: Claim) -> Verdict:
    resources, cells = claim.resource.tolist(), len(claim.price)
    index = np.full(len(snapshot.resource_names), -1)
    index[claim.resource] = np.arange(len(resources))
    if sorted(resources) != sorted(snapshot.topology.targets):
        return Verdict(dict.fromkeys(RULES, 1.0), "the result prices other resources than the market has")
    converts = np.zeros((len(resources), len(resources)), np.bool_)
    for source, targets in snapshot.topology.targets.items():
        for target in targets:
            if index[target] >= 0:
                converts[index[source], index[target]] = True

    zone, above = np.full(len(snapshot.node_names), _UNKNOWN), np.empty(len(claim.zone_node), np.int64)
    market = _Market(
        zone, index, converts, converts.copy(), above, np.zeros(cells), float(snapshot.unit or 0)
    )
    found = _Found(np.zeros(len(RULES)), np.zeros(len(RULES), np.int64))
    total = _read_market(
        snapshot.topology.parent,
        snapshot.supply_node,
        snapshot.supply_resource,
        snapshot.supply,
        claim,
        market,
        found,
    )
    used, sums = np.zeros(cells), np.zeros((5, cells))
    bids = snapshot.bid_node, snapshot.bid_resource, snapshot.cap, snapshot.budget
    _check_bids(
        *bids, *_curves(snapshot), claim, market, np.zeros(len(snapshot.cap), np.bool_), used, sums[0], found
    )
    # Sums over the whole market round at about 1e-13 of it, which a small cell cannot be blamed for.
    _check_cells(claim, market, used, sums, total * 1e-3, found)

    errors = dict(zip(RULES, found.error.tolist(), strict=True))
    for rule, (name, error) in enumerate(errors.items()):
        if error > TOLERANCE:
            return Verdict(
                errors, f"the {name} rule is off by {error:.2g}{_place(snapshot, claim, found.cell[rule])}"
            )
    return Verdict(errors, None)


def _place(snapshot: Snapshot, claim: Claim, cell: int) -> str:
    if cell < 0:
        return ""
    zone, resource = divmod(cell, len(claim.resource))
    node, name = snapshot.node_names[claim.zone_node[zone]], snapshot.resource_names[claim.resource[resource]]
    return f" for {name!r} at {node!r}"


def _curves(snapshot: Snapshot) -> tuple[Ints, Floats]:
    """Where each slot's points begin, if any has a curve, and all the points on log-log axes."""
    if not snapshot.curves:
        return np.empty(0, np.int64), np.empty((0, 2))
    slots, lengths = sorted(snapshot.curves), np.zeros(len(snapshot.cap) + 1, np.int64)
    lengths[np.array(slots) + 1] = [len(snapshot.curves[slot]) for slot in slots]
    return np.cumsum(lengths), np.log([point for slot in slots for point in snapshot.curves[slot]])


@part
def _note(found: _Found, rule: int, error: float, cell: int) -> None:
    if not error <= found.error[rule]:
        found.error[rule], found.cell[rule] = math.inf if math.isnan(error) else error, cell


@part
def _misfit(value: float, bound: float, equal: bool, floor: float) -> float:
    """By what share `value` is over `bound`, or either side of it if they should be equal."""
    if value == bound or (value < bound and not equal):
        return 0.0
    return abs(value - bound) / (max(abs(value), abs(bound)) + floor)


@kernel
def _read_market(
    parent: Ids, node: Ids, resource: Ids, supply: Floats, claim: Claim, market: _Market, found: _Found
) -> float:
    """Finds whose prices each node pays, what can serve as what, and each cell's supply. Returns its sum."""
    zone, count = market.zone, len(claim.resource)
    for number in range(len(claim.zone_node)):
        zone[claim.zone_node[number]] = number
    for start in range(len(zone)):
        top = start
        if start >= len(parent) or parent[start] == _ABSENT:
            zone[start] = _ABSENT
        while zone[top] == _UNKNOWN and parent[top] >= 0:
            top = parent[top]
        if zone[top] == _UNKNOWN:
            _note(found, _FLOW, 1.0, -1)  # The root has no prices.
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
            _note(found, _FLOW, claim.zone_node[zone[node[slot]]] != node[slot], cell)
            market.supply[cell] = np.floor(supply[slot] / unit * (1 + 1e-15)) * unit if unit else supply[slot]
            total += market.supply[cell]
    return total


@part
def _demand(cap: float, budget: float, points: Floats, unit: float, price: float) -> float:
    if not (cap > 0 and budget > 0):
        return 0.0
    most = min(np.ceil(cap / unit * (1 - 1e-15)) * unit if unit else cap, budget / price)
    if len(points):
        level, height = math.log(price) if price else -math.inf, points[0, 1]
        for point in range(1, len(points)):
            along = (level - points[point - 1, 0]) / (points[point, 0] - points[point - 1, 0])
            height += min(max(along, 0.0), 1.0) * (points[point, 1] - points[point - 1, 1])
        most = min(most, math.exp(height))
    return most


@kernel
def _check_bids(
    node: Ids,
    resource: Ids,
    cap: Floats,
    budget: Floats,
    first_point: Ints,
    points: Floats,
    claim: Claim,
    market: _Market,
    listed: Flags,
    used: Floats,
    placed: Floats,
    found: _Found,
) -> None:
    count, unit = len(claim.resource), market.unit
    for bid in range(len(claim.slot)):
        slot, amount, granted = claim.slot[bid], claim.amount[bid], claim.granted[bid]
        zone, index = market.zone[node[slot]], market.column[resource[slot]]
        if zone < 0 or index < 0 or listed[slot] or not (amount >= 0 and granted >= 0):
            _note(found, _DEMAND, 1.0, -1)
            continue
        cell, listed[slot] = zone * count + index, True
        curve = points[first_point[slot] : first_point[slot + 1]] if len(first_point) else points
        demand = _demand(cap[slot], budget[slot], curve, unit, claim.price[cell])
        _note(found, _DEMAND, _misfit(amount, demand, claim.converged, 0.0), cell)
        used[cell] += amount

        if unit:
            units = np.rint(granted / unit)
            _note(
                found,
                _GRANTS,
                abs(units - amount / unit) >= 1 or _misfit(granted, units * unit, True, 0.0) > 1e-12,
                cell,
            )
        else:
            _note(found, _GRANTS, _misfit(granted, amount, True, 0.0), cell)
        behind = 0.0
        for piece in range(claim.piece_start[bid], claim.piece_start[bid + 1]):
            source, quantity = claim.piece_source[piece], claim.piece_quantity[piece]
            holder, over = source // count, zone
            while over >= 0 and over != holder:
                over = market.above[over]
            whole = unit == 0 or _misfit(quantity, np.rint(quantity / unit) * unit, True, 0.0) <= 1e-12
            if over < 0 or not (market.serves[source - holder * count, index] and quantity > 0 and whole):
                _note(found, _PLACEMENT, 1.0, cell)
                continue
            behind += quantity
            placed[source] += quantity
        _note(found, _PLACEMENT, _misfit(behind, granted, True, 0.0), cell)

    for slot in range(len(cap)):
        stated = not (math.isnan(cap[slot]) and math.isnan(budget[slot]))
        if (
            stated
            and not listed[slot]
            and market.zone[node[slot]] >= 0
            and market.column[resource[slot]] >= 0
        ):
            _note(found, _DEMAND, 1.0, -1)


@kernel
def _check_cells(
    claim: Claim, market: _Market, used: Floats, sums: Floats, floor: float, found: _Found
) -> None:
    count, price, exact = len(claim.resource), claim.price, claim.converged
    placed, received, sent_down, converted_in, converted_out = sums[0], sums[1], sums[2], sums[3], sums[4]
    for edge in range(len(claim.flow)):
        tail, head, flow = claim.tail[edge], claim.head[edge], claim.flow[edge]
        if flow == 0:
            continue
        if tail // count == head // count and market.converts[tail % count, head % count] and flow > 0:
            converted_out[tail] += flow
            converted_in[head] += flow
            _note(found, _ARBITRAGE, _misfit(price[tail], price[head], True, 0.0), tail)
        elif tail == market.above[head // count] * count + head % count and flow > 0:
            sent_down[tail] += flow
            received[head] += flow
        else:
            _note(found, _FLOW, 1.0, tail)

    for zone in range(len(claim.zone_node)):
        for index in range(count):
            cell, supply = zone * count + index, market.supply[zone * count + index]
            passed_on, binding = used[cell] + sent_down[cell], exact and price[cell] > 0
            has = supply + received[cell] + converted_in[cell]
            _note(found, _FLOW, _misfit(passed_on + converted_out[cell], has, binding, floor), cell)
            _note(found, _MONEY, not price[cell] >= 0, cell)
            if market.above[zone] >= 0:
                above = price[market.above[zone] * count + index]
                _note(found, _MONEY, _misfit(price[cell], above, False, 0.0), cell)
                if exact and above > 0:
                    bought = passed_on * price[cell] / above if above < math.inf else 0.0
                    _note(found, _MONEY, _misfit(received[cell], bought, True, floor), cell)
            for target in range(count):
                if market.converts[index, target]:
                    _note(
                        found,
                        _ARBITRAGE,
                        _misfit(price[zone * count + target], price[cell], False, 0.0),
                        cell,
                    )
            if market.unit:
                spare = np.rint((supply - placed[cell]) / market.unit)
                _note(found, _PLACEMENT, spare < 0 or (binding and spare > 0), cell)
            else:
                # Divisible grants and pieces stand still within 1e-11, and any one supply may bear that.
                _note(found, _PLACEMENT, _misfit(placed[cell], supply, binding, 100 * floor), cell)
