"""What flows down the org chart and along conversions."""

import numpy as np

from ..flow.max_flow import empty_flow, route
from ..kernels.arrays import Floats, Ids, Ints, kernel
from .clearing import Clearing

Received = tuple[Ints, Ints, Floats]
"""Nodes, resources and quantities."""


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


def received(clearing: Clearing, flow: Floats) -> Received:
    """What each node has from its parent: in preorder, and then by the resource's name."""
    layout, zones = clearing.layout, clearing.layout.zones
    tree = layout.tree.preorder, layout.tree.parent, zones.of_node, zones.node
    bids = layout.by_node, layout.node, layout.cell, clearing.equilibrium.amount
    inflow, order = flow[zones.conversion_edges :], layout.graph.order
    room = len(layout.slot) + zones.cells
    while True:
        nodes, resources, quantities = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room)
        scratch = np.empty((5, len(layout.tree.parent) + 1), np.int64), np.zeros(len(order))
        if (first := _add_up(*tree, *bids, inflow, order, *scratch, nodes, resources, quantities)) >= 0:
            return nodes[first:], resources[first:], quantities[first:]
        room *= 2  # A deep chart has more rows than bids.


@kernel
def _add_up(
    preorder: Ints,
    parent: Ids,
    zone_of: Ints,
    zone_node: Ints,
    by_node: Ints,
    bidder: Ids,
    cell: Ints,
    amount: Floats,
    inflow: Floats,
    order: Ints,
    links: Ints,
    sums: Floats,
    nodes: Ints,
    resources: Ints,
    quantities: Floats,
) -> int:
    """A zone's inflow is solved for. Any other node receives just what it and those below it take.

    It fills the last three from their ends. Returns where their rows begin, or -1 if they are too short.
    """
    links[:] = -1
    last_child, elder, first_bid, first_row, end_row = links[0], links[1], links[2], links[3], links[4]
    for node in preorder:
        elder[node], last_child[parent[node]] = last_child[parent[node]], node
    for place in range(len(by_node) - 1, -1, -1):
        first_bid[bidder[by_node[place]]] = place
    row, count = len(nodes), len(order)
    for index in range(len(preorder) - 1, 0, -1):
        node = preorder[index]
        zone, place, child = zone_of[node], first_bid[node], last_child[node]
        if zone_node[zone] == node:
            place = child = -1
            for resource in range(count):
                sums[resource] = inflow[(zone - 1) * count + resource]
        while 0 <= place < len(by_node) and bidder[by_node[place]] == node:
            sums[cell[by_node[place]] - zone * count] = amount[by_node[place]]
            place += 1
        while child >= 0:
            for below in range(first_row[child], end_row[child]):
                sums[resources[below]] += quantities[below]
            child = elder[child]
        end_row[node] = row
        for rank in range(count - 1, -1, -1):
            resource = order[rank]
            if sums[resource]:
                if not row:
                    return -1
                row -= 1
                nodes[row], resources[row], quantities[row] = node, resource, sums[resource]
                sums[resource] = 0.0
        first_row[node] = row
    return row
