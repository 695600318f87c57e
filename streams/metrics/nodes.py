"""Prices and quantities at the root and at business units, within a bound on the number of series."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from ...engine.certificate import Verdict
from ...engine.kernels.arrays import Floats
from ..machine.status import Status
from .breakdown import CREDITS, PLAN_QUANTITIES, QUANTITIES, Breakdown, breakdown_of
from .families import Rows, gauge

MOST_UNITS = 20
MOST_RESOURCES = 32
MOST_PAIRS = 4_000
"""Of a node and a resource, over all of a worker's markets. Each makes five to seven series."""

_LABELS = "market", "level", "node", "resource"
_HELP = {
    "supply": "Held in {}.",
    "demand": "What the bids in {} would take at no price. An unlimited one counts as its grant.",
    "granted": "To the bids in {}.",
    "idle": "The supply in {} that is behind no grant.",
    "used": "By the jobs of the bids in {}. A bid that reports no usage counts as its grant.",
    "guaranteed": "The part of the amounts in {} that guarantees cover.",
    "balance": "What the teams in the node's subtree have saved.",
    "income": "What they earn each minute.",
    "charge": "What they are charged each minute.",
    "short_guarantees": "Guarantees that supply cannot cover.",
    "guarantee_shortfall": "The chips that those guarantees lack.",
    "under_notice": "Chips that teams keep only until their notice ends.",
}


class _Shown(NamedTuple):
    market: str
    breakdown: Breakdown
    nodes: int
    resources: int

    def rows(self, table: Floats) -> Rows:
        """Where nothing is on offer, the price is infinite and has no series."""
        names = self.breakdown.resources
        for row, values in enumerate(table[: self.nodes, : self.resources].tolist()):
            place = self.market, "business_unit" if row else "root", self.breakdown.nodes[row]
            for column, value in enumerate(values):
                if math.isfinite(value):
                    yield (*place, names[column]), value

    def credits(self, name: str) -> Rows:
        for row, value in enumerate(self.breakdown.credits.get(name, ())[: self.nodes]):
            yield (self.market, "business_unit" if row else "root", self.breakdown.nodes[row]), value

    @property
    def omitted(self) -> dict[str, int]:
        return {
            "business_unit": self.breakdown.all_units - max(self.nodes - 1, 0),
            "resource": self.breakdown.all_resources - self.resources,
        }


class NodeCollector(Collector):
    def __init__(self, status: Status) -> None:
        self._status = status
        # The verdict stands for its clearing, which is too large to keep alive from here.
        self._cache: dict[str, tuple[Verdict, Breakdown]] = {}

    def collect(self) -> Iterator[Metric]:
        breakdowns = self._breakdowns()
        shown = list(_share_out(breakdowns))
        yield gauge(
            "price",
            "Credits for one of the resource at the node. Absent while nothing is on offer.",
            _LABELS,
            (row for each in shown for row in each.rows(each.breakdown.price)),
        )
        for name in *QUANTITIES, *PLAN_QUANTITIES:
            tables = ((each, each.breakdown.quantities.get(name)) for each in shown)
            rows = (row for each, table in tables if table is not None for row in each.rows(table))
            yield gauge(name, _HELP[name].format("the node's subtree"), _LABELS, rows)
            totals = (
                ([market], each.totals[name]) for market, each in breakdowns.items() if name in each.totals
            )
            yield gauge(f"market_{name}", _HELP[name].format("the whole market"), ["market"], totals)
        for name in CREDITS:
            yield gauge(
                f"{name}_credits",
                _HELP[name],
                _LABELS[:3],
                (row for each in shown for row in each.credits(name)),
            )
        for name in "short_guarantees", "guarantee_shortfall", "under_notice":
            yield gauge(
                name,
                _HELP[name],
                ["market"],
                (([market], each.plan[name]) for market, each in breakdowns.items()),
            )
        yield gauge(
            "bids",
            "Bids, by what limits them.",
            ["market", "limited_by"],
            (([market, limit], n) for market, each in breakdowns.items() for limit, n in each.bids.items()),
        )
        yield gauge(
            "unlimited_bids",
            "Bids that would take any quantity at no price.",
            ["market"],
            (([market], each.unlimited_bids) for market, each in breakdowns.items()),
        )
        yield gauge(
            "omitted",
            "Business units and resources that have no series, to bound the number of series.",
            ["market", "kind"],
            (([each.market, kind], count) for each in shown for kind, count in each.omitted.items()),
        )

    def _breakdowns(self) -> dict[str, Breakdown]:
        current: dict[str, tuple[Verdict, Breakdown]] = {}
        for market, round in self._status.rounds().items():
            if clearing := round.clearing:
                known = self._cache.get(market)
                if not known or known[0] is not clearing.verdict:
                    known = clearing.verdict, breakdown_of(clearing, MOST_UNITS, MOST_RESOURCES)
                current[market] = known
        self._cache = current
        return {market: breakdown for market, (_, breakdown) in current.items()}


def _share_out(breakdowns: dict[str, Breakdown]) -> Iterator[_Shown]:
    """Equal shares, with what small markets leave going to the larger. Units give way before resources."""
    left = MOST_PAIRS
    smallest_first = sorted(breakdowns, key=lambda market: (breakdowns[market].price.size, market))
    for done, market in enumerate(smallest_first):
        breakdown, share = breakdowns[market], left // (len(breakdowns) - done)
        resources = min(len(breakdown.resources), share)
        nodes = min(len(breakdown.nodes), share // max(resources, 1))
        left -= nodes * resources
        yield _Shown(market, breakdown, nodes, resources)
