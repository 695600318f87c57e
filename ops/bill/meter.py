"""Adds up a market's rounds over a period. Each round stands until the next."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple, cast

import numpy as np

from ...engine.kernels.arrays import Floats
from ...engine.round.clearing import Clearing
from ...streams.machine.markets import Round

_HOUR, _MINUTE = timedelta(hours=1), timedelta(minutes=1)


class Line(NamedTuple):
    market: str
    node: str
    resource: str
    total: bool
    """Whether it is a unit's sum of the lines at and below it."""
    granted_hours: float
    used_hours: float
    credits: float


class Meter:
    def __init__(self, market: str, start: datetime | None, end: datetime | None) -> None:
        self.market, self._start, self._end = market, start, end
        self.span: tuple[datetime, datetime] | None = None
        """The part of the period in which grants stood."""
        self.failed = 0
        self._standing: Round | None = None
        self._open: tuple[Clearing, Floats] | None = None
        """Sums by measure and bid, for as long as the bids and the org chart stay the same."""
        self._sums = defaultdict[tuple[str, bool], dict[str, Floats]](dict)
        self._paths: dict[str, tuple[str, ...]] = {}

    def add(self, round: Round, charged: timedelta | None = None) -> None:
        """`charged` is how much of the time since the last round is paid for, if not all."""
        self.run_to(round.time, charged)
        self._standing = round._replace(time=max(round.time, (self._standing or round).time))

    def run_to(self, time: datetime, charged: timedelta | None = None) -> None:
        if not (standing := self._standing) or not (clearing := standing.clearing):
            return
        since, until = max(standing.time, self._start or standing.time), min(time, self._end or time)
        if until <= since:
            return
        paid_until = until if charged is None else min(until, max(since, standing.time + charged))
        if standing.is_frozen:  # As no balance changes then.
            paid_until = since
        if not self._open or self._open[0].layout is not clearing.layout:
            self._close()
            self._open = clearing, np.zeros((3, len(clearing.layout.slot)))
        granted, used, credits = self._open[1]
        granted += clearing.grants.granted * ((until - since) / _HOUR)
        used += clearing.used * ((until - since) / _HOUR)
        credits += clearing.charge * ((paid_until - since) / _MINUTE)
        self.span = (self.span or (since,))[0], until
        self.failed += bool(standing.error)

    def lines(self) -> Iterator[Line]:
        """Down the org chart, each unit before what is in it."""
        self._close()
        for node, is_total in sorted(self._sums, key=lambda key: (self._paths[key[0]], not key[1])):
            for resource, sums in sorted(self._sums[node, is_total].items()):
                # Twelve digits hide the error of a long sum.
                figures = (float(f"{figure:.12g}") for figure in sums.tolist())
                yield Line(self.market, node, resource, is_total, *figures)

    def depth(self, node: str) -> int:
        return len(self._paths[node]) - 1

    def _close(self) -> None:
        """A unit gets what its teams had while they were in it."""
        if not self._open:
            return
        (clearing, sums), self._open = self._open, None
        snapshot, layout, names = clearing.snapshot, clearing.layout, clearing.snapshot.node_names
        parent = cast(list[int], layout.tree.parent.tolist())
        for node in cast(list[int], layout.tree.preorder.tolist()):
            above = self._paths[names[parent[node]]] if parent[node] >= 0 else ()
            self._paths[names[node]] = (*above, names[node])
        units = {names[node] for node in parent if node >= 0}
        bids = layout.node.tolist(), snapshot.bid_resource[layout.slot].tolist(), sums.T
        for node, resource_id, figures in zip(*bids, strict=True):
            name, resource = names[node], snapshot.resource_names[resource_id]
            for key in (name, False), *((unit, True) for unit in self._paths[name] if unit in units):
                self._sums[key][resource] = self._sums[key].get(resource, 0) + figures
