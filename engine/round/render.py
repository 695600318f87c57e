"""A clearing as the documents of schemas/outputs/rounds.py, in plain dicts."""

import math
from collections import defaultdict
from collections.abc import Iterator
from operator import itemgetter
from typing import Any

import numpy as np

from ...schemas.values.fields import format_seconds
from ..kernels.arrays import Ints, positions
from ..solver.demand import LIMITS
from .clearing import Clearing
from .flows import conversions, edge_flows, flows

Document = dict[str, Any]
_BATCH = 20_000
_RESOURCE = itemgetter("resource")


def result(clearing: Clearing) -> Document:
    found = clearing.equilibrium
    stats = {"sweeps": found.sweeps, "residual": found.residual, "solve_seconds": solve_seconds(clearing)}
    return {
        "v": 1,
        "market": clearing.snapshot.market,
        "converged": found.converged,
        **tables(clearing),
        "stats": stats,
    }


def tables(clearing: Clearing) -> Document:
    flow = edge_flows(clearing)
    return {
        "prices": [
            {"node": zone_name(clearing, zone), "resource": resource, "price": price}
            for zone in range(len(clearing.layout.zones))
            for resource, price in zone_prices(clearing, zone).items()
        ],
        "allocations": allocations(clearing, clearing.layout.by_node),
        "flows": flows(clearing, flow),
        "conversions": conversions(clearing, flow),
        **({"shortfalls": shortfalls(clearing)} if has_guarantees(clearing) else {}),
        **(
            {"accounts": accounts(clearing)} if clearing.planning and clearing.snapshot.controls.saves else {}
        ),
    }


def has_guarantees(clearing: Clearing) -> bool:
    return bool(clearing.planning and clearing.planning.solved.guaranteed)


def shortfalls(clearing: Clearing, most: int | None = None) -> list[Document]:
    if not (clearing.planning and (first := clearing.planning.solved.guaranteed)):
        return []
    frame, names = clearing.planning.terms.frame, clearing.snapshot.node_names
    return [
        {
            "node": names[frame.chart.node[frame.guaranteed[entry]]],
            "resource": clearing.layout.graph.names[frame.guaranteed_resource[entry]],
            "claimed": float(first.claimed[entry]),
            "covered": max(float(first.covered[entry]), 0.0),
        }
        for entry in clearing.planning.shortfalls[:most].tolist()
    ]


def accounts(clearing: Clearing) -> list[Document]:
    if not clearing.planning:
        return []
    frame, savings, names = clearing.planning.terms.frame, clearing.savings, clearing.snapshot.node_names
    teams = frame.chart.node[frame.is_team]
    columns = (column[teams].tolist() for column in (savings.balance, savings.income, savings.charge))
    return [
        {"node": names[team], "balance": balance, "income": income, "charge": charge}
        for team, balance, income, charge in zip(teams.tolist(), *columns, strict=True)
    ]


def solve_seconds(clearing: Clearing) -> float:
    return clearing.seconds["layout"] + clearing.seconds["solve"]


def zone_name(clearing: Clearing, zone: int) -> str:
    return clearing.snapshot.node_names[clearing.layout.zones.node[zone]]


def zone_prices(clearing: Clearing, zone: int) -> dict[str, float | None]:
    graph = clearing.layout.graph
    prices = clearing.equilibrium.price[zone * len(graph) : (zone + 1) * len(graph)].tolist()
    return {graph.names[index]: on_offer(prices[index]) for index in graph.by_name}


def on_offer(price: float) -> float | None:
    return None if price == math.inf else price


def allocations(clearing: Clearing, bids: Ints) -> list[Document]:
    found, layout, names = clearing.equilibrium, clearing.layout, clearing.snapshot.node_names
    columns = layout.node[bids].tolist(), found.amount[bids].tolist(), found.price[layout.cell[bids]].tolist()
    rows = [
        {
            "node": names[node],
            "resource": resource,
            "amount": amount,
            "price": on_offer(price),
            "spend": amount and amount * price,
            "limited_by": limited_by,
            "granted": granted,
            "placement": placement,
        }
        for node, amount, price, (resource, granted, limited_by, placement) in zip(
            *columns, _grants(clearing, bids), strict=True
        )
    ]
    if planning := clearing.planning:
        solved = planning.solved
        sure = solved.guaranteed.bid[bids].tolist() if solved.guaranteed else [0.0] * len(rows)
        for row, bought, budget, guaranteed in zip(
            rows, solved.bought[bids].tolist(), solved.budget[bids].tolist(), sure, strict=True
        ):
            row["spend"], row["budget"], row["guaranteed"] = (
                bought and bought * row["price"],
                budget,
                min(guaranteed, row["amount"]),
            )
        for index, fall in _falls(clearing, bids):
            rows[index] |= fall
    return rows


def _falls(clearing: Clearing, bids: Ints) -> Iterator[tuple[int, Document]]:
    """Which of these bids are under notice, and what they are told."""
    notices = clearing.notices
    if len(told := np.flatnonzero(~np.isnan(notices.falls_at))):
        entry = positions(notices.slot[told], len(clearing.snapshot.cap))[clearing.layout.slot[bids]]
        indices = np.flatnonzero(entry >= 0)
        columns = (column[told[entry[indices]]].tolist() for column in (notices.falls_to, notices.falls_at))
        for index, falls_to, falls_at in zip(indices.tolist(), *columns, strict=True):
            yield index, {"falls_to": falls_to, "falls_at": format_seconds(falls_at)}


def changed_prices(clearing: Clearing) -> Iterator[Document]:
    """The fields of the round's `prices` records."""
    for zone in np.flatnonzero(clearing.changes.zones).tolist():
        yield {"node": zone_name(clearing, zone), "prices": zone_prices(clearing, zone)}
    for node in clearing.changes.gone_zones.tolist():
        zone = clearing.layout.zones.of_node[node]
        prices = zone_prices(clearing, zone) if zone >= 0 else {}
        yield {"node": clearing.snapshot.node_names[node], "prices": prices, "inherited": True}


def changed_allocations(clearing: Clearing) -> Iterator[Document]:
    """The fields of the round's `allocations` records: all the grants of each node where one changed."""
    snapshot, layout, gone = clearing.snapshot, clearing.layout, clearing.changes.gone_slots
    lost: defaultdict[str, list[Document]] = defaultdict(list)
    has_node, has_resource = layout.exists(snapshot.bid_node[gone], snapshot.bid_resource[gone])
    for slot, withdrawn in zip(gone.tolist(), (has_node & has_resource).tolist(), strict=True):
        resource = snapshot.resource_names[snapshot.bid_resource[slot]]
        row = _grant_row(resource, 0.0, "no_budget" if withdrawn else "no_supply", [])
        lost[snapshot.node_names[snapshot.bid_node[slot]]].append(row)

    changed = np.zeros(len(snapshot.node_names), np.bool_)
    changed[layout.node[clearing.changes.bids]] = changed[snapshot.bid_node[gone]] = True
    for name, rows in grants_by_node(clearing, layout.by_node[changed[layout.node[layout.by_node]]]):
        yield {
            "node": name,
            "allocations": sorted(rows + lost.pop(name), key=_RESOURCE) if name in lost else rows,
        }
    for name in sorted(lost):
        yield {"node": name, "allocations": sorted(lost[name], key=_RESOURCE)}


def grants_by_node(clearing: Clearing, bids: Ints) -> Iterator[tuple[str, list[Document]]]:
    """`bids` are in the order of `by_node`."""
    names, current, rows = clearing.snapshot.node_names, -1, []
    for start in range(0, len(bids), _BATCH):
        batch = bids[start : start + _BATCH]
        grants = [_grant_row(*grant) for grant in _grants(clearing, batch)]
        for index, fall in _falls(clearing, batch):
            grants[index] |= fall
        for node, grant in zip(clearing.layout.node[batch].tolist(), grants, strict=True):
            if node != current and rows:
                yield names[current], rows
                rows = []
            current = node
            rows.append(grant)
    if rows:
        yield names[current], rows


def _grant_row(resource: str, granted: float, limited_by: str, placement: list[Document]) -> Document:
    return {"resource": resource, "granted": granted, "limited_by": limited_by, "placement": placement}


def _grants(clearing: Clearing, bids: Ints) -> Iterator[tuple[str, float, str, list[Document]]]:
    layout, names = clearing.layout, clearing.snapshot.node_names
    (granted, limited_by, pieces), resources = clearing.grants, layout.graph.names
    first = pieces.start[bids]
    counts = pieces.start[bids + 1] - first
    ends = np.cumsum(counts)
    chosen = np.repeat(first + counts - ends, counts) + np.arange(ends[-1] if len(ends) else 0)
    zone, index = np.divmod(pieces.source[chosen], len(resources) or 1)
    placements = [
        {"node": names[node], "resource": resources[resource], "quantity": quantity}
        for node, resource, quantity in zip(
            layout.zones.node[zone].tolist(), index.tolist(), pieces.quantity[chosen].tolist(), strict=True
        )
    ]
    start = 0
    for cell, quantity, limit, end in zip(
        layout.cell[bids].tolist(),
        granted[bids].tolist(),
        limited_by[bids].tolist(),
        ends.tolist(),
        strict=True,
    ):
        yield resources[cell % len(resources)], quantity, LIMITS[limit], placements[start:end]
        start = end
