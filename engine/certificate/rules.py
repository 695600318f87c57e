"""The rules of an equilibrium: demand, flow, money and no arbitrage."""

import math

import numpy as np

from ..kernels.arrays import Flags, Floats, Ids, Ints, part
from ..state.snapshot import Snapshot
from .reading import ARBITRAGE, DEMAND, FLOW, MONEY, Claim, Found, Market, misfit, note

_NO_CURVES = np.empty(0, np.int64), np.empty((0, 2))


def curves_of(snapshot: Snapshot) -> tuple[Ints, Floats]:
    """Where each slot's points begin, if any has a curve, and all the points on log-log axes."""
    if not snapshot.curves:
        return _NO_CURVES
    slots, lengths = sorted(snapshot.curves), np.zeros(len(snapshot.cap) + 1, np.int64)
    lengths[np.array(slots) + 1] = [len(snapshot.curves[slot]) for slot in slots]
    return np.cumsum(lengths), np.log([point for slot in slots for point in snapshot.curves[slot]])


@part
def demand_at(cap: float, budget: float, points: Floats, unit: float, price: float) -> float:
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


@part
def check_demand(
    node: Ids,
    resource: Ids,
    cap: Floats,
    budget: Floats,
    first_point: Ints,
    points: Floats,
    claim: Claim,
    market: Market,
    at_any_price: bool,
    listed: Flags,
    used: Floats,
    cells: Ids,
    found: Found,
) -> None:
    """`at_any_price` asks only that no amount is more than its bid would take for nothing."""
    for bid in range(len(claim.slot)):
        slot, amount = claim.slot[bid], claim.amount[bid]
        zone, index = market.zone[node[slot]], market.column[resource[slot]]
        if zone < 0 or index < 0 or listed[slot] or not (amount >= 0 and claim.granted[bid] >= 0):
            note(found, DEMAND, 1.0, -1)
            cells[bid] = -1
            continue
        cell = cells[bid] = zone * len(claim.resource) + index
        listed[slot] = True
        curve = points[first_point[slot] : first_point[slot + 1]] if len(first_point) else points
        credits, price = (1.0, 0.0) if at_any_price else (budget[slot], claim.price[cell])
        demand = demand_at(cap[slot], credits, curve, market.unit, price)
        note(found, DEMAND, misfit(amount, demand, claim.converged and not at_any_price, 0.0), cell)
        used[cell] += amount

    for slot in range(len(cap)):
        stated = not (math.isnan(cap[slot]) and math.isnan(budget[slot]))
        if (
            stated
            and not listed[slot]
            and market.zone[node[slot]] >= 0
            and market.column[resource[slot]] >= 0
        ):
            note(found, DEMAND, 1.0, -1)


@part
def check_cells(claim: Claim, market: Market, used: Floats, sums: Floats, found: Found) -> None:
    count, price, exact = len(claim.resource), claim.price, claim.converged
    received, sent_down, converted_in, converted_out, floor = (
        sums[0],
        sums[1],
        sums[2],
        sums[3],
        market.floor[0],
    )
    for edge in range(len(claim.flow)):
        tail, head, flow = claim.tail[edge], claim.head[edge], claim.flow[edge]
        if flow == 0:
            continue
        if tail // count == head // count and market.converts[tail % count, head % count] and flow > 0:
            converted_out[tail] += flow
            converted_in[head] += flow
            note(found, ARBITRAGE, misfit(price[tail], price[head], True, 0.0), tail)
        elif tail == market.above[head // count] * count + head % count and flow > 0:
            sent_down[tail] += flow
            received[head] += flow
        else:
            note(found, FLOW, 1.0, tail)

    for zone in range(len(claim.zone_node)):
        for index in range(count):
            cell, supply = zone * count + index, market.supply[zone * count + index]
            passed_on, binding = used[cell] + sent_down[cell], exact and price[cell] > 0
            has = supply + received[cell] + converted_in[cell]
            note(found, FLOW, misfit(passed_on + converted_out[cell], has, binding, floor), cell)
            note(found, MONEY, not price[cell] >= 0, cell)
            if market.above[zone] >= 0:
                above = price[market.above[zone] * count + index]
                note(found, MONEY, misfit(price[cell], above, False, 0.0), cell)
                if exact and above > 0:
                    bought = passed_on * price[cell] / above if above < math.inf else 0.0
                    note(found, MONEY, misfit(received[cell], bought, True, floor), cell)
            for target in range(count):
                if market.converts[index, target]:
                    note(
                        found,
                        ARBITRAGE,
                        misfit(price[zone * count + target], price[cell], False, 0.0),
                        cell,
                    )
