"""The benchmark markets: sites that convert to global, under a tree of units and teams."""

from dataclasses import dataclass, replace

import numpy as np

from orgmarket.engine.state.controls import Controls, Plan
from orgmarket.engine.state.snapshot import Snapshot, Topology

SIGMA = 1.5


@dataclass(frozen=True)
class Shape:
    fanout: tuple[int, ...]
    """Children per node at each level below the root. The last level is the teams."""
    resources: int
    bids: int
    demand: float = 1.3
    """As a multiple of supply."""
    pooled: bool = False
    """All supply is at the root, and scarce sites are pooled through global."""
    grid: bool = False
    holding_teams: float = 0.0


XS = Shape((10, 10), 8, 300)
S = Shape((10, 100), 8, 2_000)
M = Shape((100, 100), 16, 30_000)
L = Shape((1_000, 100), 32, 1_000_000)
TEN_L = Shape((10_000, 100), 32, 10_000_000)
VARIANTS = {
    "demand 0.1% over a pooled supply": replace(M, demand=1.001, pooled=True),
    "generations-by-regions grid": replace(M, grid=True),
    "six levels": replace(M, fanout=(4, 5, 5, 10, 10)),
    "a tenth of teams hold supply": replace(M, holding_teams=0.1),
}


def build(shape: Shape, seed: int = 0, unit: float | None = None) -> Snapshot:
    rng = np.random.default_rng(seed)
    levels, parent = [np.zeros(1, int)], [np.array([-1])]
    for fanout in shape.fanout:
        parent.append(np.repeat(levels[-1], fanout))
        levels.append(levels[-1][-1] + 1 + np.arange(len(parent[-1])))
    teams = levels[-1]
    names, targets, sites = _grid() if shape.grid else _star(shape.resources)

    per_team = shape.bids // len(teams)
    bid_node = np.repeat(teams, per_team)
    bid_resource = np.argsort(rng.random((len(teams), len(names)), np.float32))[:, :per_team].ravel()
    cap, budget = rng.lognormal(np.log(8), SIGMA, shape.bids), rng.lognormal(np.log(100), SIGMA, shape.bids)

    total = cap.sum() / shape.demand
    if shape.pooled:
        own = np.bincount(bid_resource, cap)[sites]
        supplies = [(np.zeros_like(sites), sites, own * total / own.sum())]
    else:
        # The units are the first three levels below the root, where there are that many above the teams.
        holders = [np.concatenate(levels[1:-1][:3])]
        if shape.holding_teams:
            holders.append(np.sort(rng.choice(teams, int(len(teams) * shape.holding_teams), replace=False)))
        supplies = [_spread(rng, levels[0], sites, 1.0, 0.6 * total)]
        shares = (0.4,) if len(holders) == 1 else (0.35, 0.05)
        supplies += [
            _spread(rng, n, sites, 0.4, share * total) for n, share in zip(holders, shares, strict=True)
        ]
    supply_node, supply_resource, supply = map(np.concatenate, zip(*supplies, strict=True))

    return Snapshot(
        "bench",
        unit,
        [f"n{node:07}" for node in range(teams[-1] + 1)],
        names,
        Topology(np.concatenate(parent).astype(np.int32), targets),
        supply_node.astype(np.int32),
        supply_resource.astype(np.int32),
        supply,
        bid_node.astype(np.int32),
        bid_resource.astype(np.int32),
        cap,
        budget,
        curves={},
        roster=0,
    )


def planned(snapshot: Snapshot, saves: bool = False, bounded: float = 0.0) -> Snapshot:
    """The same market with shares on every node in place of budgets.

    `bounded` of the root's children are sure of a quarter of what they ask of global, and as many others
    are limited to a quarter of all that they ask for. Teams must be their children.
    """
    rng, parent = np.random.default_rng(2), snapshot.topology.parent
    units, everywhere = rng.permutation(np.flatnonzero(parent == 0)), len(snapshot.resource_names) - 1
    count, limit = int(len(units) * bounded), np.full(len(parent), np.nan)
    sure, limited = units[:count].astype(np.int32), units[count : 2 * count]
    unit_of = parent[snapshot.bid_node]
    limit[limited] = np.bincount(unit_of, snapshot.cap)[limited] // 4
    controls = Controls(
        Plan(1e6, 86_400.0, 2.0) if saves else Plan(1e6),
        node=np.arange(len(parent), dtype=np.int32),
        shares=rng.integers(1, 10, len(parent)).astype(float),
        limit=limit,
        deposited=np.full(len(parent), np.nan),
        guarantee_node=sure,
        guarantee_resource=np.full(count, everywhere, np.int32),
        guarantee=np.bincount(unit_of, snapshot.cap * (snapshot.bid_resource == everywhere))[sure] // 4,
    )
    return snapshot._replace(budget=np.full(len(snapshot.cap), np.nan), controls=controls)


def perturb(snapshot: Snapshot, seed: int, share: float = 0.01) -> Snapshot:
    """The same market with this share of its bids drawn afresh."""
    rng = np.random.default_rng([seed, 1])
    slots = rng.choice(len(snapshot.cap), int(len(snapshot.cap) * share), replace=False)
    cap, budget = snapshot.cap.copy(), snapshot.budget.copy()
    cap[slots] = rng.lognormal(np.log(8), SIGMA, len(slots))
    if not snapshot.controls.plan:
        budget[slots] = rng.lognormal(np.log(100), SIGMA, len(slots))
    return snapshot._replace(cap=cap, budget=budget)


Resources = tuple[list[str], dict[int, tuple[int, ...]], np.ndarray]


def _star(count: int) -> Resources:
    sites = np.arange(count - 1)
    names = [f"site{site:02}" for site in sites] + ["global"]
    return names, dict.fromkeys(sites.tolist(), (count - 1,)) | {count - 1: ()}, sites


def _grid() -> Resources:
    """Three generations in three regions. Each serves as any region, or any generation, and so as global."""
    names = [f"{g}/{r}" for g in ("a100", "h100", "b200", "any") for r in ("us", "eu", "asia", "any")]
    targets = {4 * g + r: tuple({4 * g + 3, 12 + r} - {4 * g + r}) for g in range(4) for r in range(4)}
    return names, targets, np.array([4 * g + r for g in range(3) for r in range(3)])


def _spread(
    rng: np.random.Generator, nodes: np.ndarray, sites: np.ndarray, chance: float, total: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    holder, site = np.nonzero(rng.random((len(nodes), len(sites))) < chance)
    weight = rng.uniform(0.5, 1.5, len(site))
    return nodes[holder], sites[site], weight * total / weight.sum()
