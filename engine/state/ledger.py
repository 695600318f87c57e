"""Numbers by node and resource: what the `supply`, `demand` and `budget` topics fold into."""

import math
from array import array
from collections import Counter
from decimal import Decimal

import numpy as np

from ...schemas.errors import Reason, Rejection
from ...schemas.values import limits
from ..kernels.arrays import Floats, Ids

UNSTATED = math.nan
_MILLIONTH = Decimal("0.000001")


class Column:
    """One topic's numbers, by slot. Its limits count its own entries alone, whatever other topics say."""

    def __init__(self, values: Floats, node: Ids, resource: Ids) -> None:
        self.values = array("d", values.tobytes())
        stated = ~np.isnan(values)
        self.entries = int(stated.sum())
        self._nodes, self._resources = _tally(node[stated]), _tally(resource[stated])

    def check_room(self, node: int | None, resource: int | None) -> None:
        for count, limit, what in (
            (self.entries + 1, limits.MAX_ENTRIES, "entries"),
            (len(self._nodes) + (node not in self._nodes), limits.MAX_NODES, "nodes"),
            (
                len(self._resources) + (resource not in self._resources),
                limits.MAX_NAMED_RESOURCES,
                "resources",
            ),
        ):
            if count > limit:
                cause = f"a market may name at most {limit:,} {what} on one topic, held ones included"
                raise Rejection(Reason.market_must_fit_limits, cause)

    def count(self, node: int, resource: int, change: int) -> None:
        self.entries += change
        for tally, name in (self._nodes, node), (self._resources, resource):
            tally[name] += change
            if not tally[name]:
                del tally[name]


def _tally(ids: Ids) -> Counter[int]:
    distinct, counts = np.unique(ids, return_counts=True)
    return Counter(dict(zip(distinct.tolist(), counts.tolist(), strict=True)))


class Ledger:
    """Gives each pair of a node and a resource a slot in some columns. Slots are only ever added."""

    def __init__(self, node: Ids, resource: Ids, *columns: Floats) -> None:
        self.node = array("i", node.tobytes())
        self.resource = array("i", resource.tobytes())
        self.columns = [Column(values, node, resource) for values in columns]
        keys = (node.astype(np.int64) << 32 | resource).tolist()
        self._slots = dict(zip(keys, range(len(keys)), strict=True))

    def new_column(self) -> Column:
        column = Column(np.full(len(self.node), UNSTATED), np.array(self.node), np.array(self.resource))
        self.columns.append(column)
        return column

    def find(self, node: int | None, resource: int | None) -> int | None:
        return None if node is None or resource is None else self._slots.get(node << 32 | resource)

    def open(self, node: int, resource: int) -> int:
        slot = self._slots.setdefault(node << 32 | resource, len(self.node))
        if slot == len(self.node):
            self.node.append(node)
            self.resource.append(resource)
            for column in self.columns:
                column.values.append(UNSTATED)
        return slot


def add_exactly(value: float, change: float, may_be_negative: bool = False) -> float:
    """The sum to six decimals, so that 0.1 three times and then -0.3 is 0."""
    if value == math.inf:
        raise Rejection(Reason.cap_must_be_limited_to_add, "the cap is unlimited; set it to a number first")
    if -1e8 < value < 1e8 and -1e8 < change < 1e8:  # Here floats are right to well within a millionth.
        total = round((value + change) * 1e6) / 1e6
    else:
        exact = (Decimal(repr(value)) + Decimal(repr(change))).quantize(_MILLIONTH)
        total = float(exact)
        if Decimal(repr(total)) != exact:
            raise Rejection(Reason.result_must_be_exact, f"{exact} has more digits than can be kept")
    if total < 0 and not may_be_negative:
        raise Rejection(
            Reason.result_must_not_be_negative, f"{value:.15g} and {change:.15g} make {total:.15g}"
        )
    if abs(total) > limits.MAX_VALUE:
        raise Rejection(Reason.value_must_be_in_range, f"the result is over {limits.MAX_VALUE:g}")
    return total + 0.0
