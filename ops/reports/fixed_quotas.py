"""What a market is compared with: quotas in proportion to budget, which take no notice of demand.

A bid's quota is what it would be granted if every bid wanted all that it could get. With one pool that is
its share of the budgets. Otherwise it also keeps exclusive supply exclusive, and lets conversions even out
the sites. Idle quota goes to no other team, but serves the team's other bids where it can.
"""

import numpy as np

from ...engine.flow.max_flow import empty_flow, network_of, route
from ...engine.kernels.arrays import Floats, owners
from ...engine.round.clearing import Clearing, clear


def demand_of(clearing: Clearing) -> Floats:
    """By bid: what it would take for nothing. Infinite if there is no end to that."""
    cap, curves = clearing.problem.bids.cap, clearing.problem.curves
    if len(curves.bid):
        cap = cap.copy()
        cap[curves.bid] = np.minimum(cap[curves.bid], curves.quantity[curves.start[:-1]])
    return cap


class FixedQuotas:
    def __init__(self, clearing: Clearing) -> None:
        snapshot, layout = clearing.snapshot, clearing.layout
        self._layout, self._basis = layout, _basis(clearing)
        endless = np.where(np.isnan(snapshot.cap) & np.isnan(snapshot.budget), np.nan, np.inf)
        grants = clear(snapshot._replace(cap=endless, curves={}), layout=layout).grants
        self.quota = grants.granted

        # The vertices are the bids and then the pieces of quota. A piece feeds its own node's bids.
        bids, resources, pieces = len(self.quota), max(len(layout.graph), 1), grants.pieces
        holder, node_order = layout.node[owners(pieces.start)], layout.node[layout.by_node]
        count = np.bincount(layout.node, minlength=len(snapshot.node_names))[holder]
        first = np.zeros(len(snapshot.node_names), np.int64)
        nodes, where = np.unique(node_order, return_index=True)
        first[nodes] = where
        piece = np.repeat(np.arange(len(holder)), count)
        bid = layout.by_node[
            np.repeat(first[holder] + count - np.cumsum(count), count) + np.arange(len(piece))
        ]
        fits = layout.graph.serves[pieces.source[piece] % resources, layout.cell[bid] % resources]
        is_shared = fits.sum() > len(holder)
        self._network = network_of(bids + len(holder), bids + piece[fits], bid[fits]) if is_shared else None
        self._spare = np.concatenate([np.zeros(bids), pieces.quantity])
        self._twice = np.tile(np.arange(bids), 2)

    def hold_for(self, clearing: Clearing) -> bool:
        """False once budgets, the plan, supply or the org chart have changed."""
        return clearing.layout is self._layout and _basis(clearing) == self._basis

    def serve(self, demand: Floats) -> Floats:
        """By bid. Each first takes from its own quota, and then what the rest of its team leaves."""
        own = np.minimum(demand, self.quota)
        if self._network is None:
            return own
        asked = np.concatenate([own, np.minimum(demand - own, self._spare.sum())])
        left, flow = asked.copy(), empty_flow(self._network, self._spare.copy())
        route(self._network, flow, self._network.vertices, self._twice, left)
        return own + (asked - left)[len(own) :]


def _basis(clearing: Clearing) -> tuple[object, ...]:
    """What is stated. The budgets that a plan gives follow demand, which quotas do not."""
    snapshot, said = clearing.snapshot, clearing.snapshot.controls
    arrays = clearing.problem.supply, snapshot.budget, said.shares, said.limit, said.guarantee
    return clearing.problem.unit, said.plan, *(array.tobytes() for array in arrays)
