"""The paper's production method: plain sweeps, with greedy pooling at every node of a star market.

It is vectorised over nodes x resources, a level of the tree at a time. Global is the last resource.
"""

from typing import NamedTuple

import numpy as np

from orgmarket.engine.state.snapshot import Snapshot

SWEEPS = 200
_TINY = 1e-300


class Dense(NamedTuple):
    levels: list[slice]
    parent: np.ndarray
    supply: np.ndarray
    cap: np.ndarray
    budget: np.ndarray


def dense(snapshot: Snapshot) -> Dense:
    """The benchmark's nodes are numbered level by level, with siblings together."""
    parent = snapshot.topology.parent.astype(int)
    supply, cap, budget = np.zeros((3, len(parent), len(snapshot.resource_names)))
    supply[snapshot.supply_node, snapshot.supply_resource] = snapshot.supply
    cap[snapshot.bid_node, snapshot.bid_resource] = snapshot.cap
    budget[snapshot.bid_node, snapshot.bid_resource] = snapshot.budget
    levels = [slice(0, 1)]
    while levels[-1].stop < len(parent):
        levels.append(slice(levels[-1].stop, int(np.searchsorted(parent, levels[-1].stop))))
    return Dense(levels, parent, supply, cap, budget)


def descend(market: Dense, sweeps: int = SWEEPS) -> np.ndarray:
    """The prices, by node and resource."""
    virtual, price = market.budget, np.empty_like(market.budget)
    for _ in range(sweeps):
        beta = virtual.copy()
        for level, above in zip(market.levels[:0:-1], market.levels[-2::-1], strict=True):
            beta[above] += beta[level].reshape(above.stop - above.start, -1, beta.shape[1]).sum(axis=1)
        for level in market.levels:
            offered = price[market.parent[level]] if level.start else np.inf
            sigma = market.supply[level] + beta[level] / offered
            price[level] = np.maximum(np.minimum(pool_greedily(beta[level], sigma), offered), _TINY)
        virtual = np.minimum(market.budget, market.cap * price)
    return price


def pool_greedily(beta: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        alone = np.where(sigma > 0, beta / sigma, np.inf)
        order = np.argsort(alone[:, :-1], axis=1)
        credits = np.take_along_axis(beta, order, 1).cumsum(axis=1) + beta[:, -1:]
        quantity = np.take_along_axis(sigma, order, 1).cumsum(axis=1) + sigma[:, -1:]
        # Pooling halts where the next site would raise the pool's price, and so at the least.
        pooled = np.fmin(np.fmin.reduce(credits / quantity, axis=1), alone[:, -1])
    alone[:, -1] = pooled = np.where(beta[:, -1] > 0, pooled, alone.min(axis=1))
    return np.maximum(alone, pooled[:, None])
