"""A market's controls, in the order of its chart and in whole units."""

from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..kernels.arrays import Flags, Floats, Ints, kernel, positions
from ..layout.layout import Layout
from ..layout.problem import Problem
from ..state.controls import Controls
from ..state.snapshot import Snapshot
from .chart import Branches, Chart, branches_of, chart_of
from .outlets import Outlets


class Frame:
    """What stays the same for as long as the layout does: the chart, and who has which control."""

    def __init__(self, snapshot: Snapshot, layout: Layout) -> None:
        said = snapshot.controls
        self.chart = chart_of(layout, layout.tree.preorder)
        place = positions(self.chart.node, len(snapshot.node_names))
        self.bidder: Ints = place[layout.node]
        self.is_planned: Flags = np.isnan(snapshot.budget[layout.slot])
        """By bid: whether it leaves its budget to the plan."""
        self.entry_place: Ints = place[said.node]
        """By entry of `Controls.node`. -1 for one that is held."""

        # Nothing is above the root, so a limit or a guarantee there means nothing.
        limits = np.flatnonzero(~np.isnan(said.limit) & (self.entry_place > 0))
        self.limit_entry: Ints = limits[np.argsort(self.entry_place[limits])]
        self.limited: Ints = self.entry_place[self.limit_entry]
        node, resource = place[said.guarantee_node], layout.resource_index[said.guarantee_resource]
        entries = np.flatnonzero(~np.isnan(said.guarantee) & (node > 0) & (resource >= 0))
        self.guarantee_entry: Ints = entries[np.lexsort([resource[entries], node[entries]])]
        self.guaranteed: Ints = node[self.guarantee_entry]
        self.guaranteed_resource: Ints = resource[self.guarantee_entry]

        self.under_limits = self._branches(layout, self.limited)
        self.under_guarantees = self._branches(layout, self.guaranteed)
        self._zones, self._cell = layout.zones, layout.cell

    def _branches(self, layout: Layout, tops: Ints) -> Branches | None:
        return branches_of(layout, self.chart, self.bidder, tops) if len(tops) else None

    @cached_property
    def outlets(self) -> Outlets:
        return Outlets(self._zones, self.chart, self.limited, self.bidder, self._cell)

    @cached_property
    def has_stated_budgets(self) -> bool:
        return not self.is_planned.all()

    @cached_property
    def is_team(self) -> Flags:
        """Whether each node has an income: it has a planned bid, or neither children nor a bid."""
        count = len(self.chart.node)
        is_idle_leaf = (self.chart.end == np.arange(1, count + 1)) & (
            np.bincount(self.bidder, minlength=count) == 0
        )
        return is_idle_leaf | (np.bincount(self.bidder[self.is_planned], minlength=count) > 0)


class Terms(NamedTuple):
    frame: Frame
    weight: Floats
    """By member: its shares or, with no plan, the budgets at and below it."""
    limit: Floats
    """By node. Infinite where there is none."""
    guarantee: Floats
    """In the order of `frame.guaranteed`."""


_frames: WeakKeyDictionary[Layout, Frame] = WeakKeyDictionary()


def steers(controls: Controls) -> bool:
    """Whether the market has anything on which a plan acts."""
    if controls.plan or controls.notice:
        return True
    return bool(len(controls.node) or len(controls.guarantee)) and not (
        np.isnan(controls.limit).all() and np.isnan(controls.guarantee).all()
    )


def terms_of(snapshot: Snapshot, layout: Layout, problem: Problem) -> Terms:
    said, unit = snapshot.controls, problem.unit
    frame = _frames.get(layout) or _frames.setdefault(layout, Frame(snapshot, layout))
    count = len(frame.chart.node)
    weight, limit = np.ones(2 * count), np.full(count, np.inf)
    if said.plan:
        _set_shares(frame.entry_place, said.shares, weight)
    else:
        _sum_budgets(frame.chart.parent, frame.bidder, problem.bids.cap, problem.bids.budget, weight)
    if len(frame.limited):
        limit[frame.limited] = unit.rounded_down(said.limit[frame.limit_entry])
    guarantee = said.guarantee[frame.guarantee_entry]
    return Terms(frame, weight, limit, unit.rounded_up(guarantee) if len(guarantee) else guarantee)


def weights_within(branches: Branches, weight: Floats) -> Floats:
    return weight.reshape(2, -1)[:, branches.place].ravel()


def by_node(chart: Chart, by_zone: Floats) -> Floats:
    return np.where(chart.zone >= 0, by_zone[chart.zone], 0.0)


@kernel
def _set_shares(place: Ints, shares: Floats, weight: Floats) -> None:
    for entry in range(len(place)):
        if place[entry] >= 0 and shares[entry] >= 0:
            weight[place[entry]] = shares[entry]


@kernel
def _sum_budgets(parent: Ints, bidder: Ints, cap: Floats, budget: Floats, weight: Floats) -> None:
    count = len(parent)
    weight[:] = 0.0
    for bid in range(len(bidder)):
        weight[count + bidder[bid]] += budget[bid] if cap[bid] > 0 else 0.0
    for node in range(count - 1, 0, -1):
        weight[node] += weight[count + node]
        weight[parent[node]] += weight[node]
