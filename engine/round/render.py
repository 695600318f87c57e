"""A clearing as the documents of schemas/outputs/rounds.py: as JSON, or in plain dicts."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import orjson

from ..kernels.arrays import Ints
from .clearing import Clearing
from .flows import edge_flows
from .rows import Rows

Document = dict[str, Any]


def result(clearing: Clearing) -> Document:
    return orjson.loads(b"".join(result_json(clearing)))


def result_json(clearing: Clearing) -> Iterator[bytes]:
    """In pieces."""
    found = clearing.equilibrium
    stats = {"sweeps": found.sweeps, "residual": found.residual, "solve_seconds": solve_seconds(clearing)}
    yield orjson.dumps({"v": 1, "market": clearing.snapshot.market, "converged": found.converged})[:-1]
    yield from tables_json(clearing)
    yield b',"stats":%b}' % orjson.dumps(stats)


def tables_json(clearing: Clearing) -> Iterator[bytes]:
    """Fields of an object, each after a comma."""
    rows = Rows(clearing)
    yield from rows.tables(edge_flows(clearing))
    yield rows.end()
    if has_guarantees(clearing):
        yield b',"shortfalls":' + orjson.dumps(shortfalls(clearing))
    if clearing.planning and clearing.snapshot.controls.saves:
        frame = clearing.planning.terms.frame
        yield from rows.accounts(frame.chart.node[frame.is_team])
        yield rows.end()


def allocations(clearing: Clearing, bids: Ints) -> list[Document]:
    rows = Rows(clearing)
    fields = b"".join([*rows.allocations(np.ascontiguousarray(bids, np.int64)), rows.end()])
    return orjson.loads(b"{%b}" % fields[1:])["allocations"]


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


def changed_prices(clearing: Clearing) -> Iterator[tuple[str, bytes]]:
    """The node of each of the round's `prices` records, and its fields as a JSON object."""
    zones, graph, names = clearing.layout.zones, clearing.layout.graph, clearing.snapshot.node_names
    resources, table = sorted(graph.names), clearing.equilibrium.price.reshape(zones.shape)[:, graph.order]
    for zone in np.flatnonzero(clearing.changes.zones).tolist():
        # orjson writes an infinite price as null.
        name, prices = names[zones.node[zone]], dict(zip(resources, table[zone].tolist(), strict=True))
        yield name, orjson.dumps({"node": name, "prices": prices})
    for node in clearing.changes.gone_zones.tolist():
        prices = zone_prices(clearing, zones.of_node[node]) if zones.of_node[node] >= 0 else {}
        yield names[node], orjson.dumps({"node": names[node], "prices": prices, "inherited": True})


def changed_allocations(clearing: Clearing) -> Iterator[tuple[str, bytes]]:
    """The same for its `allocations` records."""
    for nodes, text, start in allocation_batches(clearing):
        yield from zip(nodes, (text[first:end] for first, end in pairwise(start.tolist())), strict=True)


def allocation_batches(clearing: Clearing) -> Iterator[tuple[list[str], bytes, Ints]]:
    """Some of those nodes, their objects laid end to end, and where each begins and the last one ends."""
    names = clearing.snapshot.node_names
    for nodes, text, start in Rows(clearing).changed_allocations():
        yield [names[node] for node in nodes.tolist()], text, start
