"""One network that knows whether a bid can have more, within both the supply and every limit above it.

It is the zones' network and, apart from it, a small one for each limited node: a source that holds the
limit, and a copy of the zones at or below the node. A bid draws the same quantity from its cell and from
each limited node above it. Bids that draw at the same vertices are a *group*. Under no limit, a bid's
group is its cell.
"""

from functools import cached_property

import numpy as np

from ...schemas.errors import InputError
from ...schemas.values import limits
from ..flow.max_flow import Flow, Network, empty_flow, network_of, route, route_together
from ..kernels.arrays import Flags, Floats, Ints, owners, positions, starts
from ..layout.zones import Zones
from .balances import Chains, meet_along
from .chart import Chart, nearest

_SLICES = 8


class Outlets:
    def __init__(self, zones: Zones, chart: Chart, limited: Ints, bidder: Ints, cell: Ints) -> None:
        self.zones, self.limited, resources = zones, limited, len(zones.graph)
        heads = np.flatnonzero(chart.zone >= 0)
        self.first_zone, self.end_zone = np.searchsorted(heads, [limited, chart.end[limited]])
        """By limited node: the zones at or below it."""
        inner = self.end_zone - self.first_zone
        self.has_inner_supply = bool(inner.any())
        check_size(
            int(inner.sum()) * (resources + len(zones.graph.tails)), "cells and conversions under limits"
        )
        bounds = zones.cells + starts(1 + inner * resources)
        self._source, self._vertices = bounds[:-1], int(bounds[-1])

        owner = owners(starts(inner))
        zone = self.first_zone[owner] + np.arange(len(owner)) - starts(inner)[owner]
        self._copied = (zone[:, None] * resources + np.arange(resources)).ravel()
        self._copies = self._vertex(np.repeat(owner, resources), self._copied)
        self.network = self._network(owner, zone)

        is_limited = np.zeros(len(chart.node), np.bool_)
        is_limited[limited] = True
        number = positions(limited, len(is_limited))[nearest(chart, is_limited)]
        under = np.flatnonzero(number[bidder] >= 0)
        keys, index = np.unique(number[bidder[under]] * zones.cells + cell[under], return_inverse=True)
        self.group: Ints = cell.copy()
        self.group[under] = zones.cells + index
        self.count = zones.cells + len(keys)
        self.cell: Ints = np.concatenate([np.arange(zones.cells), keys % max(zones.cells, 1)])
        """By group."""
        self._first, self._at = self._places(keys // max(zones.cells, 1), number[chart.parent[limited]])

    def empty(self, supply: Floats, limit: Floats, inner_supply: Floats | None = None) -> Flow:
        """`limit` goes by node."""
        return empty_flow(self.network, self._spare(supply, limit, inner_supply))

    def sums(self, by_bid: Floats) -> Floats:
        return np.bincount(self.group, by_bid, self.count).astype(float, copy=False)

    def load(self, flow: Flow, by_group: Floats, limits_only: bool = False) -> None:
        """Takes what is known to fit."""
        order = self._choosiest_first[self.zones.cells * limits_only :]
        route(self.network, flow, self.network.vertices, order, self._by_vertex(by_group)[order])

    def draw(self, flow: Flow, groups: Ints, wanted: Floats) -> Floats:
        """What each request gets, in this order."""
        left = wanted.copy()
        route_together(self.network, flow, self._first, self._at, groups, left, self._scratch())
        return wanted - left

    def meet_by_flow(self, supply: Floats, limit: Floats, floors: Floats, groups: Ints) -> Flags:
        """Whether each of these groups in turn can have one more unit, once all have their floors."""
        flow = self.empty(supply, limit)
        self.load(flow, floors)
        return self.draw(flow, groups, np.ones(len(groups))) > 0

    def meet_in_forest(self, supply: Floats, limit: Floats, floors: Floats, groups: Ints) -> Flags:
        balance, met = self._spare(supply, limit) - self._by_vertex(floors), np.empty(len(groups), np.bool_)
        meet_along(self._chains, balance, self._first, self._at, groups, met)
        return met

    def draw_alike(self, flow: Flow, groups: Ints, wanted: Floats, whole: bool = False) -> Floats:
        """The same in turns, so that none gets all while another gets nothing."""
        reached = np.arange(_SLICES + 1)[:, None] / _SLICES * wanted
        slices = np.diff(np.ceil(reached) if whole else reached, axis=0)
        got = self.draw(flow, np.tile(groups, _SLICES), slices.ravel()).reshape(slices.shape)
        return np.where((got == slices).all(axis=0), wanted, got.sum(axis=0))

    def supply_used(self, demand: Floats, sources: Ints, offered: Floats) -> Floats:
        """By cell: how much of these offers serves the demand, if each is used before the next."""
        left = offered.copy()
        route(
            self._backwards,
            empty_flow(self._backwards, demand.copy()),
            self._backwards.vertices,
            sources,
            left,
        )
        return np.bincount(sources, offered - left, len(demand)).astype(float, copy=False)

    def own_supply_first(self, demand: Floats, supply: Floats) -> Floats:
        sources = np.flatnonzero(supply)[::-1].copy()
        return self.supply_used(demand, sources, supply[sources])

    @cached_property
    def _backwards(self) -> Network:
        return network_of(self.zones.cells, self.zones.heads, self.zones.tails)

    @cached_property
    def _choosiest_first(self) -> Ints:
        return np.concatenate([self.zones.sites_by_zone, np.arange(self.zones.cells, self._vertices)])

    @cached_property
    def _chains(self) -> Chains:
        zones, resources = self.zones, len(self.zones.graph)
        tails, heads = self.network.tail[::2], self.network.tail[1::2]
        converts = np.arange(len(tails)) < zones.conversion_edges
        converts[len(zones.tails) : len(tails) - len(self._copies)] = True
        onward, above = np.full((2, self._vertices), -1)
        onward[tails[converts]], above[heads[~converts]] = heads[converts], tails[~converts]
        by_zone = np.append(np.arange(zones.cells), self._copies).reshape(-1, resources)
        return Chains(onward, above, by_zone[::-1].flatten())

    def _spare(self, supply: Floats, limit: Floats, inner_supply: Floats | None = None) -> Floats:
        spare = np.zeros(self._vertices)
        spare[: len(supply)], spare[self._source] = supply, limit[self.limited]
        spare[self._copies] = (supply if inner_supply is None else inner_supply)[self._copied]
        return spare

    def _by_vertex(self, by_group: Floats) -> Floats:
        return np.bincount(self._at, np.repeat(by_group, np.diff(self._first)), self._vertices)

    def _scratch(self) -> Ints:
        return np.empty(len(self.limited) + 1, np.int64)

    def _vertex(self, owner: Ints, cell: Ints) -> Ints:
        """Where a cell stands in a limited node's network. One that is above the node is its source."""
        offset = cell - self.first_zone[owner] * len(self.zones.graph)
        return self._source[owner] + np.where(offset >= 0, 1 + offset, 0)

    def _network(self, owner: Ints, zone: Ints) -> Network:
        zones, graph = self.zones, self.zones.graph
        if not len(self.limited):
            return zones.network
        base = self._vertex(owner, zone * len(graph))[:, None]
        above = self._vertex(owner[:, None], zones.parent[zone][:, None] * len(graph) + np.arange(len(graph)))
        tails = zones.tails, (base + graph.tails).ravel(), above.ravel()
        heads = zones.heads, (base + graph.heads).ravel(), self._copies
        return network_of(self._vertices, np.concatenate(tails), np.concatenate(heads))

    def _places(self, owner: Ints, next_owner: Ints) -> tuple[Ints, Ints]:
        """Each group's vertices: those of its limits, the nearest first, and last its cell."""
        group, groups, vertices = np.arange(self.zones.cells, self.count), [], []
        while len(group):
            groups.append(group)
            vertices.append(self._vertex(owner, self.cell[group]))
            check_size(sum(map(len, groups)), "pairs of a cell and a limit above it")
            owner = next_owner[owner]
            group, owner = group[owner >= 0], owner[owner >= 0]
        every = np.concatenate([*groups, np.arange(self.count)])
        return starts(np.bincount(every)), np.concatenate([*vertices, self.cell])[
            np.argsort(every, kind="stable")
        ]


def check_size(size: int, what: str) -> None:
    if size > limits.MAX_CELLS:
        cause = f"there are {size:,} {what}, and the limit is {limits.MAX_CELLS:,}; split the market"
        raise InputError.at("", cause)
