"""What flows down the org chart and along conversions, as the rows of a result."""

from collections import defaultdict
from typing import Any

import numpy as np

from ..flow.max_flow import empty_flow, route
from ..kernels.arrays import Floats
from .clearing import Clearing


def edge_flows(clearing: Clearing) -> Floats:
    """A plan's solve knows nothing of guaranteed or idle chips, so its amounts are routed afresh."""
    planning, zones, amount = clearing.planning, clearing.layout.zones, clearing.equilibrium.amount
    if not planning:
        return clearing.equilibrium.flow
    if not planning.solved.guaranteed and np.allclose(amount, planning.solved.bought, rtol=1e-10, atol=0):
        return planning.solved.equilibrium.flow
    demand = np.bincount(clearing.layout.cell, amount, zones.cells).astype(float)
    flow = empty_flow(
        zones.network, planning.terms.frame.outlets.own_supply_first(demand, clearing.problem.supply)
    )
    route(zones.network, flow, zones.network.vertices, zones.sites_by_zone, demand[zones.sites_by_zone])
    return np.where(flow.room[1::2] > 1e-13 * clearing.problem.total_supply, flow.room[1::2], 0.0)


def flows(clearing: Clearing, flow: Floats) -> list[dict[str, Any]]:
    """A zone's inflow is solved for. Any other node receives just what it and those below it take."""
    layout, found, names = clearing.layout, clearing.equilibrium, clearing.snapshot.node_names
    zones, resources = layout.zones, layout.graph.names
    parent, zone_nodes = layout.tree.parent.tolist(), zones.node.tolist()
    holders = set(zone_nodes)
    received: defaultdict[int, dict[int, float]] = defaultdict(dict)
    for node, cell, amount in zip(
        layout.node.tolist(), layout.cell.tolist(), found.amount.tolist(), strict=True
    ):
        if amount and node not in holders:
            received[node][cell % len(resources)] = amount
    for cell, quantity in enumerate(flow[zones.conversion_edges :].tolist(), len(resources)):
        if quantity:
            received[zone_nodes[cell // len(resources)]][cell % len(resources)] = quantity
    for node in layout.tree.preorder[:0:-1].tolist():
        if parent[node] not in holders and node in received:
            above = received[parent[node]]
            for resource, quantity in received[node].items():
                above[resource] = above.get(resource, 0.0) + quantity
    return [
        {"node": names[node], "resource": resources[resource], "quantity": received[node][resource]}
        for node in layout.tree.preorder.tolist()
        if node in received
        for resource in sorted(received[node], key=resources.__getitem__)
    ]


def conversions(clearing: Clearing, flow: Floats) -> list[dict[str, Any]]:
    zones, names = clearing.layout.zones, clearing.snapshot.node_names
    resources = zones.graph.names
    return [
        {
            "node": names[zones.node[zones.tails[edge] // len(resources)]],
            "from": resources[zones.tails[edge] % len(resources)],
            "to": resources[zones.heads[edge] % len(resources)],
            "quantity": float(flow[edge]),
        }
        for edge in flow[: zones.conversion_edges].nonzero()[0].tolist()
    ]
