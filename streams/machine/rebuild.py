"""Runs published rounds again, as their records say that they ran."""

import math
from collections.abc import Callable, Iterable
from weakref import WeakKeyDictionary

from ...engine.round.clearing import Rules
from ...schemas.errors import ServiceError
from ...schemas.inputs.events import INPUT_TOPICS
from ...schemas.outputs.rounds import RoundRecord
from ...schemas.values.defaults import INTERVAL, MAX_SWEEPS, REVISION
from ..kafka.reader import Record
from .fold import Fold
from .markets import RunningMarket

Read = Callable[[str, int], Iterable[Record]]
"""Goes on through an input topic, up to an offset."""


class Difference(ServiceError):
    pass


class Rebuild:
    def __init__(self, fold: Fold) -> None:
        self.fold = fold
        self._cleared_at = WeakKeyDictionary[RunningMarket, int]()

    def market(self, published: RoundRecord, read: Read) -> RunningMarket:
        """The round's market, once it has had that round."""
        place, fold = place_of(published), self.fold
        if published.revision > REVISION:
            cause = f"is of revision {published.revision}, and this release rebuilds up to {REVISION}"
            raise ServiceError(f"{place} {cause}: run a newer orgmarket")
        for topic in INPUT_TOPICS:
            end = published.offsets.get(topic, -1)
            if end < fold.offsets[topic]:
                raise Difference(f"{place}: its {topic} offset goes back from {fold.offsets[topic]} to {end}")
            fold.controls_from[topic] = (published.controls_from or {}).get(topic, math.inf)
            if end > fold.offsets[topic]:
                fold.apply(topic, read(topic, end), end)
                fold.rejects.clear()
        market = fold.markets.running.get(published.market)
        if market is None or published.round != market.rounds + 1:
            raise Difference(
                f"{place}: round {market.rounds + 1} is due"
                if market
                else f"{place}: the input has no such market"
            )
        fold.markets.due(published.market)
        # A failed round published nothing, and one that was cut short by the clock stopped at its sweeps.
        is_due = published.sweeps or market.is_moving or self._cleared_at.get(market) != market.state.changes
        if published.certified and is_due:
            self._cleared_at[market] = market.state.changes
            rules = Rules(
                published.margin,
                published.sweeps or MAX_SWEEPS,
                revision=published.revision,
                interval=published.interval or INTERVAL,
            )
            market.next_round(market.state.snapshot(), published.time, rules)
        else:
            market.next_round(None, published.time, Rules())
        return market


def place_of(record: RoundRecord) -> str:
    return f"market {record.market}, round {record.round}"
