"""The prices of recent rounds, in memory."""

import math
from collections import deque
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import NamedTuple

from ...engine.kernels.arrays import Floats
from ...engine.round.clearing import Clearing
from ...engine.round.render import zone_name
from ...schemas.values.fields import format_time
from ..machine.markets import Round
from .answers import Document

MOST_ROUNDS = 240
MOST_CELLS = 256
"""Of a market with more, only the root's prices are kept."""


class Point(NamedTuple):
    """It holds no part of its clearing that grows with the market."""

    round: int
    time: datetime
    zones: list[str]
    resources: list[str]
    price: Floats
    """By zone and resource."""


class PriceHistory:
    """It belongs to the event loop."""

    def __init__(self) -> None:
        self._points: dict[str, deque[Point]] = {}

    def record(self, round: Round) -> None:
        if not (round.clearing and len(round.clearing.layout.zones)):
            return
        points = self._points.setdefault(round.market, deque(maxlen=MOST_ROUNDS))
        if points and points[-1].round >= round.number:  # The market has been made anew.
            points.clear()
        zones, resources, price = _kept(round.clearing)
        if points and (zones, resources) == (points[-1].zones, points[-1].resources):
            zones, resources = points[-1].zones, points[-1].resources
        points.append(Point(round.number, round.time, zones, resources, price))

    def of(self, market: str) -> list[Point]:
        return list(self._points.get(market, ()))

    def keep_only(self, markets: Collection[str]) -> None:
        self._points = {name: points for name, points in self._points.items() if name in markets}


def _kept(clearing: Clearing) -> tuple[list[str], list[str], Floats]:
    zones = clearing.layout.zones
    count = len(zones) if max(zones.cells, len(zones)) <= MOST_CELLS else 1
    price = clearing.equilibrium.price.reshape(zones.shape)[:count].copy()
    return [zone_name(clearing, zone) for zone in range(count)], zones.graph.names, price


def series(points: Sequence[Point], path: Sequence[str], resources: Sequence[str]) -> Document:
    """For each round, the prices of the nearest kept zone at or above the last node of `path`."""
    depth = {name: level for level, name in enumerate(path)}
    prices: dict[str, list[float | None]] = {resource: [] for resource in resources}
    zone = path[0]
    for point in points:
        levels = [depth.get(name, -1) for name in point.zones]
        nearest = levels.index(max(levels))
        zone = point.zones[nearest]
        paid = dict(zip(point.resources, point.price[nearest].tolist(), strict=True))
        for resource, line in prices.items():
            price = paid.get(resource, math.inf)
            line.append(None if price == math.inf else price)
    return {
        "zone": zone,
        "rounds": [point.round for point in points],
        "times": [format_time(point.time) for point in points],
        "prices": prices,
    }
