"""Cuts the caps below each limit, so that no equilibrium can pass it."""

import numpy as np

from ..kernels.arrays import Floats, Ints, kernel
from ..layout.problem import Problem
from .chart import Branches
from .filling import DUST, fair_share, fill
from .guarantees import Guaranteed
from .terms import Terms, by_node, weights_within

_AMPLE = 1e300


class Cutter:
    """Its arrays go by `branches.bids`."""

    def __init__(
        self,
        terms: Terms,
        branches: Branches,
        problem: Problem,
        supply: Floats,
        want: Floats,
        first: Guaranteed | None,
    ) -> None:
        """`supply` and `want` are what the guarantees have left."""
        self._terms, self._branches, self._problem, self._first = terms, branches, problem, first
        self._want = want
        self._weight = weights_within(branches, terms.weight)
        self._limit = np.maximum(terms.limit - first.inflow if first else terms.limit, 0.0)[branches.place]
        # A team's bids share by their budgets, or where the plan gives those, by their caps.
        budget = problem.bids.budget[branches.bids]
        self._bid_weight = budget if budget.all() else self._want
        outlets, zones = terms.frame.outlets, problem.zones
        self._own = np.zeros(len(branches.place))
        if outlets.has_inner_supply:
            demand = np.bincount(branches.cell, self._want, zones.cells).astype(float, copy=False)
            usable = supply if len(zones.graph) == 1 else outlets.own_supply_first(demand, supply)
            self._own = by_node(branches.chart, usable.reshape(zones.shape).sum(axis=1))

    def cut(self, affordable: Floats | None) -> Floats:
        """Room goes first to what the bids could afford in the last pass, and then to the rest."""
        limit, own, want = self._limit, self._own, self._want
        if affordable is None:
            caps = self._fill(want, own, limit)[0]
        else:
            caps, inflow, own_used = self._fill(np.minimum(want, affordable), own, limit)
            caps += self._fill(want - caps, np.maximum(own - own_used, 0), np.maximum(limit - inflow, 0))[0]
        outlets = self._terms.frame.outlets
        return self._fitted(caps) if outlets.has_inner_supply and len(self._problem.zones.graph) > 1 else caps

    def _fill(self, want: Floats, own: Floats, limit: Floats) -> tuple[Floats, Floats, Floats]:
        """The cut caps, and what each node then takes from above and from its own supply."""
        branches, count = self._branches, len(own)
        by_bidder, caps = np.empty(count), np.empty(len(want))
        _sum_by_bidder(branches.bid_first, want, by_bidder)
        given = fair_share(branches.chart, by_bidder, own, limit, self._weight, np.inf).given
        _split(
            branches.bid_first, np.arange(len(want)), want, self._bid_weight, by_bidder, given[count:], caps
        )
        handed_on = np.bincount(branches.chart.parent[1:], given[1:count], count) + given[count:]
        given[0] = 0.0
        return caps, given[:count], np.maximum(handed_on - given[:count], 0.0)

    def _fitted(self, caps: Floats) -> Floats:
        """The filling took a unit's own chips for any kind, and some kinds may not serve these bids."""
        outlets, supply = self._terms.frame.outlets, self._problem.supply
        flow = outlets.empty(np.full(len(supply), _AMPLE), self._terms.limit, supply)
        if self._first:
            outlets.load(flow, outlets.sums(self._first.bid), limits_only=True)
        group = outlets.group[self._branches.bids]
        wanted = np.bincount(group, caps, outlets.count).astype(float, copy=False)
        groups = np.flatnonzero(wanted)
        fits = np.ones(outlets.count)
        fits[groups] = outlets.draw(flow, groups, wanted[groups]) / wanted[groups]
        return caps * np.where(fits > 1 - DUST, 1.0, np.where(fits < DUST, 0.0, fits))[group]


@kernel
def _sum_by_bidder(first: Ints, want: Floats, total: Floats) -> None:
    for node in range(len(total)):
        total[node] = 0.0
        for bid in range(first[node], first[node + 1]):
            total[node] += want[bid]


@kernel
def _split(
    first: Ints, bids: Ints, want: Floats, weight: Floats, total: Floats, given: Floats, caps: Floats
) -> None:
    for node in range(len(total)):
        has = np.inf if given[node] >= total[node] else given[node]
        fill(bids[first[node] : first[node + 1]], want, weight, has, caps)
