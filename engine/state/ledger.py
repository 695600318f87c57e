"""Numbers by node and resource: what the `supply`, `demand` and `budget` topics fold into."""

import math
from array import array
from collections import Counter
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from ...schemas.errors import Reason, Rejection
from ...schemas.values import limits
from ..kernels.arrays import Flags, Floats, Ids, Ints
from .slots import Slots

UNSTATED = math.nan
_MILLIONTH = Decimal("0.000001")
_FLOATS_SUFFICE = 1e8
"""Below this, a sum of floats is right to well within a millionth."""


class Edit(NamedTuple):
    """Events on one column, by slot and then in their order, with the number before and after each."""

    slot: Ints
    node: Ints
    resource: Ints
    before: Floats
    after: Floats


class Column:
    """One topic's numbers, by slot. Its limits count its own entries alone, whatever other topics say."""

    def __init__(self, values: Floats, node: Ids, resource: Ids) -> None:
        self.values = array("d", values.tobytes())
        stated = ~np.isnan(values)
        self.entries = int(stated.sum())
        self._nodes, self._resources = _tally(node[stated]), _tally(resource[stated])

    def clear(self) -> None:
        self.values = array("d", [UNSTATED]) * len(self.values)
        self.entries, self._nodes, self._resources = 0, Counter[int](), Counter[int]()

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

    def draft(
        self, slot: Ints, node: Ints, resource: Ints, to_set: Floats, to_add: Floats, may_be_negative: bool
    ) -> Edit:
        """Changes nothing. An event with neither number is a removal. A Rejection if any could meet one."""
        order = slot.argsort(kind="stable")
        slot, node, resource, after, change = (each[order] for each in (slot, node, resource, to_set, to_add))
        before, known = np.full(len(slot), UNSTATED), slot.searchsorted(len(self.values))
        before[:known] = np.frombuffer(self.values)[slot[:known]]
        again = (slot[1:] == slot[:-1]).nonzero()[0] + 1
        if (adds := change == change).any():
            _add_in_turn(before, change, after, adds, again, may_be_negative)
        before[again] = after[again - 1]
        is_new = np.isnan(before) & (after == after)
        if (gained := np.count_nonzero(is_new)) and (
            self.entries + gained > limits.MAX_ENTRIES
            or len(self._nodes) + gained > limits.MAX_NODES
            or len(self._resources) + len(np.unique(resource[is_new])) > limits.MAX_NAMED_RESOURCES
        ):
            raise Rejection(Reason.market_must_fit_limits, "it is near a limit")
        return Edit(slot, node, resource, before, after)

    def commit(self, edit: Edit) -> tuple[int, int]:
        """Once the edit's slots are open. Returns how many entries were first stated, and were removed."""
        is_last = np.append(edit.slot[1:] != edit.slot[:-1], True)
        np.frombuffer(self.values)[edit.slot[is_last]] = edit.after[is_last]
        was, stays = edit.before == edit.before, edit.after == edit.after
        gained, lost = (stays > was).nonzero()[0], (stays < was).nonzero()[0]
        self.entries += len(gained)
        self._nodes.update(edit.node[gained].tolist())
        self._resources.update(edit.resource[gained].tolist())
        for node, resource in zip(edit.node[lost].tolist(), edit.resource[lost].tolist(), strict=True):
            self.count(node, resource, -1)
        return len(gained), len(lost)

    def count(self, node: int, resource: int, change: int) -> None:
        self.entries += change
        for tally, name in (self._nodes, node), (self._resources, resource):
            tally[name] += change
            if not tally[name]:
                del tally[name]


def _tally(ids: Ids) -> Counter[int]:
    counts = np.bincount(ids)
    distinct = counts.nonzero()[0]
    return Counter(dict(zip(distinct.tolist(), counts[distinct].tolist(), strict=True)))


class Ledger(Slots):
    """Gives each pair of a node and a resource a slot in some columns. Slots are only ever added."""

    def __init__(self, node: Ids, resource: Ids, *columns: Floats) -> None:
        super().__init__(node, resource)
        self.columns = [Column(values, node, resource) for values in columns]

    def new_column(self) -> Column:
        column = Column(np.full(len(self.node), UNSTATED), np.array(self.node), np.array(self.resource))
        self.columns.append(column)
        return column

    def open(self, node: int, resource: int) -> int:
        for column in self.columns:
            column.values.append(UNSTATED)
        return super().open(node, resource)

    def open_all(self, fresh: Ints) -> None:
        super().open_all(fresh)
        for column in self.columns:
            column.values += array("d", [UNSTATED]) * len(fresh)


def _add_in_turn(
    before: Floats, change: Floats, after: Floats, adds: Flags, again: Ints, may_be_negative: bool
) -> None:
    """Fills `after` where an event adds. `again` are those that follow another on their slot."""
    value = np.where(before == before, before, 0.0)
    total = np.rint((value + change) * 1e6) / 1e6 + 0.0
    is_plain = (np.maximum(abs(value), abs(change)) < _FLOATS_SUFFICE) & (total >= 0)
    is_plain[again] = False
    after[is_plain] = total[is_plain]
    follows = set(again.tolist())
    for at in (adds & ~is_plain).nonzero()[0].tolist():
        last = after.item(at - 1) if at in follows else value.item(at)
        after[at] = add_exactly(last if last == last else 0.0, change.item(at), may_be_negative)


def add_exactly(value: float, change: float, may_be_negative: bool = False) -> float:
    """The sum to six decimals, so that 0.1 three times and then -0.3 is 0."""
    if value == math.inf:
        raise Rejection(Reason.cap_must_be_limited_to_add, "the cap is unlimited; set it to a number first")
    if abs(value) < _FLOATS_SUFFICE and abs(change) < _FLOATS_SUFFICE:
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
