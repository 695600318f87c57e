"""One market's rounds as sums, in memory that does not grow with the log.

Time is cut into at most MOST_BUCKETS buckets, which merge in pairs when the log outgrows them. A round costs
next to nothing unless it has a new clearing. That is measured once, bid by bid, and weighed by the rounds it
stood for. Sums by team and resource are taken only when the bucket or the layout changes.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from ...engine.kernels.arrays import Floats, Ids, Ints
from ...engine.round.clearing import Clearing
from ...streams.machine.markets import Round
from .fixed_quotas import FixedQuotas, demand_of
from .tally import Tally

MOST_BUCKETS = 400
FOLLOWED = 200
"""Teams, and resources. It is more than are drawn, since the largest are known only at the end."""

DEMAND, GRANTED, SERVED, UNMET, UNSERVED, SPEND, AMOUNT = range(7)
"""The measures of a bid. SERVED and UNSERVED are GRANTED and UNMET under fixed quotas."""
ROOT_PRICE, ON_OFFER = 7, 8
"""A resource has these too."""
SUPPLY, CLEARED = 7, 8
"""The whole market has these instead. CLEARED counts the rounds that had grants standing."""
_BID_MEASURES = 7


class Recording:
    def __init__(self, start: datetime, interval: float, with_history: bool = True) -> None:
        self.start = self.end = start
        self.interval = interval
        self.rounds = self.failed = self.unconverged = self.bucket = 0
        self.rounds_per_bucket = 1
        self.moved = 0.0
        self.has_endless_bid = self.has_zones = False
        self.node_names: Sequence[str] = []
        self.resource_names: Sequence[str] = []
        self.whole = np.zeros((MOST_BUCKETS, _BID_MEASURES + 2))
        """By bucket and measure."""
        self.teams = Tally(UNSERVED + 1, FOLLOWED * with_history)
        self.resources = Tally(_BID_MEASURES + 2, FOLLOWED * with_history)
        self._step = timedelta(seconds=interval)
        self._standing: _Standing | None = None

    def add(self, round: Round) -> None:
        index = (round.time - self.start) // self._step
        if index // self.rounds_per_bucket > self.bucket:
            self.flush()
            while index // self.rounds_per_bucket >= MOST_BUCKETS:
                self.rounds_per_bucket *= 2
                self.whole = np.pad(self.whole[::2] + self.whole[1::2], ((0, MOST_BUCKETS // 2), (0, 0)))
                self.teams.halve()
                self.resources.halve()
            self.bucket = index // self.rounds_per_bucket
        self.rounds, self.end = self.rounds + 1, round.time
        self.failed += bool(round.error)
        self.unconverged += not (round.error or round.converged)
        self.moved += round.moved
        if (clearing := round.clearing) is None:
            return
        if self._standing is None or clearing.layout is not self._standing.clearing.layout:
            self.flush()
            self._standing = _Standing(clearing)
        elif clearing is not self._standing.clearing:
            self._standing.replace(clearing)
        self._standing.rounds += 1

    def flush(self) -> None:
        """Call it before reading the tallies."""
        if not (standing := self._standing):
            return
        snapshot, layout = standing.clearing.snapshot, standing.clearing.layout
        self.node_names, self.resource_names = snapshot.node_names, snapshot.resource_names
        self.has_endless_bid |= standing.has_endless_bid
        self.has_zones |= len(layout.zones) > 1
        by_bid, at_root, supply, rounds = standing.take_sums()
        by_resource = np.zeros((_BID_MEASURES + 2, len(self.resource_names)))
        by_resource[:_BID_MEASURES] = _by_id(by_bid, snapshot.bid_resource[layout.slot], by_resource.shape[1])
        by_resource[_BID_MEASURES:, layout.graph.ids] = at_root
        self.resources.add(self.bucket, by_resource)
        self.teams.add(self.bucket, _by_id(by_bid[: UNSERVED + 1], layout.node, len(self.node_names)))
        self.whole[self.bucket] += [*by_bid.sum(axis=1), supply, rounds]


class _Standing:
    """The clearing that stands, and sums over the rounds before it that had the same layout."""

    def __init__(self, clearing: Clearing) -> None:
        self.clearing, self.rounds, self.has_endless_bid = clearing, 0, False
        self._quotas = FixedQuotas(clearing)
        self._now, self._sum = np.zeros((2, _BID_MEASURES, len(clearing.layout.slot)))
        self._at_root = np.zeros((2, len(clearing.layout.graph)))
        self._supply, self._weighed = 0.0, 0
        self._measure()

    def replace(self, clearing: Clearing) -> None:
        self._weigh()
        self.clearing = clearing
        if not self._quotas.hold_for(clearing):
            self._quotas = FixedQuotas(clearing)
        self._measure()

    def take_sums(self) -> tuple[Floats, Floats, float, int]:
        self._weigh()
        sums = self._sum, self._at_root, self._supply, self._weighed
        self._sum, self._at_root = np.zeros_like(self._sum), np.zeros_like(self._at_root)
        self._supply, self._weighed = 0.0, 0
        return sums

    def _measure(self) -> None:
        clearing, now = self.clearing, self._now
        found, demand = clearing.equilibrium, demand_of(clearing)
        now[DEMAND], now[GRANTED], now[SERVED] = demand, clearing.grants.granted, self._quotas.serve(demand)
        now[UNMET : UNSERVED + 1] = np.maximum(demand - now[GRANTED : SERVED + 1], 0)
        if (endless := demand == np.inf).any():
            self.has_endless_bid = True
            now[DEMAND, endless] = now[GRANTED : SERVED + 1, endless].max(axis=0)
            now[UNMET : UNSERVED + 1, endless] = 0
        self._on_offer = found.price < np.inf
        self._price = np.where(self._on_offer, found.price, 0.0)
        now[SPEND], now[AMOUNT] = found.amount * self._price[clearing.layout.cell], found.amount

    def _weigh(self) -> None:
        rounds, resources = self.rounds, self._at_root.shape[1]
        self._sum += rounds * self._now
        self._at_root[0] += rounds * self._price[:resources]
        self._at_root[1] += rounds * self._on_offer[:resources]
        self._supply += rounds * self.clearing.problem.total_supply
        self._weighed, self.rounds = self._weighed + rounds, 0


def _by_id(by_bid: Floats, ids: Ids | Ints, count: int) -> Floats:
    return np.array([np.bincount(ids, row, count) for row in by_bid], float)
