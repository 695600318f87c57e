"""What happens when the root cannot meet the claims that reach it."""

import numpy as np

from ..flow.max_flow import empty_flow, mark_feeders, network_of, route
from ..kernels.arrays import Floats
from ..layout.graph import Graph
from .chart import Chart
from .claims import Claims
from .filling import DUST


def shrunk_alike(graph: Graph, supply: Floats, claimed: Floats) -> Floats:
    """By column. Those that compete for the same supply get the same part of their claims, and no less."""
    network, given, is_open = graph.network, np.zeros(len(graph)), claimed > 0
    part, tightest = 1.0, is_open
    # Each pass either lowers the part to what a bottleneck allows, or settles that bottleneck.
    for _ in range(len(graph) * (len(graph) + 2)):
        asked = np.where(is_open, part * claimed, given)
        unmet, flow = asked.copy(), empty_flow(network, supply.copy())
        route(network, flow, network.vertices, network.vertices, unmet)
        unmet[unmet <= DUST * asked.sum()] = 0
        feeds = np.zeros(len(graph), np.bool_)
        mark_feeders(network, flow, network.vertices, unmet, feeds)
        if (feeds & is_open).any():
            tightest = feeds & is_open
            part = max(supply[feeds].sum() - given[feeds].sum(), 0.0) / claimed[tightest].sum()
            continue
        given[tightest], is_open = asked[tightest], is_open & ~tightest
        if not is_open.any():
            break
        part, tightest = 1.0, is_open
    return given


def better_absorbed(graph: Graph, chart: Chart, supply: Floats, limit: Floats, claims: Claims) -> Floats:
    """A unit's supply may have gone to a claim that the root could meet, in place of one that it cannot.

    This is one max-flow over two layers with a vertex for each node and column: supply, where it converts,
    and claims, which pass down the tree. It returns what each node's supply should absorb.
    """
    nodes, columns = claims.claim.shape
    cell = np.arange(nodes * columns).reshape(nodes, columns)
    claim_cell, base = cell + cell.size, cell[:, :1]
    tails = cell.ravel(), claim_cell[chart.parent[1:]].ravel(), (base + graph.tails).ravel()
    heads = claim_cell.ravel(), claim_cell[1:].ravel(), (base + graph.heads).ravel()
    network = network_of(2 * cell.size, np.concatenate(tails), np.concatenate(heads))
    held = np.where(chart.zone[:, None] >= 0, supply[chart.zone], 0.0)
    flow = empty_flow(network, np.concatenate([held.ravel(), np.zeros(cell.size)]))

    down = slice(cell.size, 2 * cell.size - columns)
    flow.is_open[down] = False
    route(network, flow, network.vertices, claim_cell.ravel(), claims.absorbed.flatten())
    flow.is_open[down] = True
    flow.room[::2][down] = np.repeat(np.where(limit[1:] < np.inf, 0.0, np.inf), columns)
    flow.room[1::2][down] = np.maximum(claims.claim - claims.direct - claims.converted, 0.0)[1:].ravel()
    route(network, flow, network.vertices, claim_cell[0].copy(), claims.claim[0].copy())
    absorbed = flow.room[1::2][: cell.size].reshape(nodes, columns).copy()
    absorbed[0] = np.inf
    return absorbed
