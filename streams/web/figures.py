"""A clearing's bids and supply in the outline's order, where every subtree is one slice."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...engine.kernels.arrays import Floats, Ints, starts
from ...engine.round.clearing import Clearing
from .outline import Outline

STARVED = 0.5
"""A team is starved if some bid of its has less than this part of its cap."""


class Sums(NamedTuple):
    """By resource."""

    supply: Floats
    bids: Floats
    cap: Floats
    granted: Floats
    used: Floats


class Figures:
    """Of one resource, by its index in the graph, or of all."""

    def __init__(self, clearing: Clearing, outline: Outline, resource: int | None) -> None:
        layout, self._count = clearing.layout, len(clearing.layout.graph)
        bidder, asked_for = outline.place[layout.node], layout.cell % max(self._count, 1)
        bids = np.argsort(bidder, kind="stable")
        self._bids = bids = bids if resource is None else bids[asked_for[bids] == resource]
        self._clearing, self._resource = clearing, asked_for[bids]
        self._first = starts(np.bincount(bidder[bids], minlength=len(outline)))
        self.cap, self.granted = clearing.problem.bids.cap[bids], clearing.grants.granted[bids]
        self.used = clearing.used[bids]
        self._holder = outline.place[layout.zones.node]
        self._supply = clearing.problem.supply.reshape(layout.zones.shape)
        if resource is not None:
            self._supply = self._supply * (np.arange(self._count) == resource)

    def sums(self, start: int, end: int) -> Sums:
        """Differences of running totals would be quicker, but would lose a small cap after a huge one."""
        bids = slice(self._first[start], self._first[end])
        supply = self._supply[(start <= self._holder) & (self._holder < end)].sum(axis=0)
        count, cap, granted, used = (
            np.bincount(self._resource[bids], column, self._count).astype(np.float64)
            for column in (None, self.cap[bids], self.granted[bids], self.used[bids])
        )
        return Sums(supply, count, cap, granted, used)

    @cached_property
    def served(self) -> Floats:
        """By bid: its grant as a part of its cap. One with no limit is not starved once it has anything."""
        part = np.divide(self.granted, self.cap, out=np.ones(len(self.cap)), where=self.cap > 0)
        return np.where((self.cap == math.inf) & (self.granted > 0), STARVED, part)

    @cached_property
    def kept(self) -> Floats:
        """By bid: the chips that it will lose when its notice runs out."""
        planning = self._clearing.planning
        return np.maximum(self.granted - planning.due[self._bids], 0) if planning else np.zeros(len(self.cap))

    def kept_by(self, place: int) -> float:
        return float(self.kept[self._first[place] : self._first[place + 1]].sum())

    @cached_property
    def teams(self) -> dict[str, Ints]:
        """The places of the nodes that each filter keeps."""
        bidders = np.flatnonzero(np.diff(self._first))
        served = self.over(np.minimum, self.served, bidders, bidders + 1)
        return {
            "short": bidders[served < 1 - 1e-9],
            "starved": bidders[served < STARVED],
            "notice": bidders[self.over(np.maximum, self.kept, bidders, bidders + 1) > 0],
        }

    def over(self, combine: np.ufunc, by_bid: Floats, start: Ints, end: Ints) -> Floats:
        """For each range of places, in their order. NaN for one with no bid."""
        first, last = self._first[start], self._first[end]
        found = combine.reduceat(np.append(by_bid, 0.0), np.column_stack([first, last]).ravel())[::2]
        return np.where(first < last, found, np.nan)
