"""Finds the slot of a node and a resource. A dict would take ten times the memory, and a call for each."""

from array import array
from typing import Any

import numpy as np

from ..kernels.arrays import Flags, Ids, Ints

_BITS = 40
_FRACTION = (1 << _BITS) - 1
# The plastic number's inverse and its square, which spread a grid of pairs evenly.
_NODE_STEP, _RESOURCE_STEP = 829_997_777_583, 626_546_785_331


class Slots:
    """Numbers pairs in the order that they come. A hash table, at most half full, holds the numbers."""

    def __init__(self, node: Ids, resource: Ids) -> None:
        self.node, self.resource = array("i", node.tobytes()), array("i", resource.tobytes())
        self._pairs = np.empty(0, np.int32), np.empty(0, np.int32)
        self._rebuild()

    def pairs(self) -> tuple[Ids, Ids]:
        """The nodes and the resources. Slots only grow in number, so snapshots share these until they do."""
        if len(self._pairs[0]) != len(self.node):
            self._pairs = np.array(self.node), np.array(self.resource)
        return self._pairs

    def find(self, node: int | None, resource: int | None) -> int | None:
        if node is None or resource is None:
            return None
        slot = self._table[self._place(node, resource)]
        return slot if slot >= 0 else None

    def open(self, node: int, resource: int) -> int:
        """For a pair that has no slot."""
        slot = self._table[self._place(node, resource)] = len(self.node)
        self.node.append(node)
        self.resource.append(resource)
        if 2 * len(self.node) > len(self._table):
            self._rebuild()
        return slot

    def find_all(self, node: Ints, resource: Ints, opens: Flags) -> tuple[Ints, Ints]:
        """The slot of each pair, or -1, if those that open one did so in turn; and what `open_all` needs."""
        slot = self._look_up(node, resource)
        unknown = (slot < 0).nonzero()[0]
        if not (is_fresh := opens[unknown]).any():
            return slot, unknown[:0]
        pairs = resource[unknown] << 32 | node[unknown]
        distinct, first = np.unique(pairs[is_fresh], return_index=True)
        order, at = first.argsort(), distinct[:-1].searchsorted(pairs)
        slot[unknown] = np.where(distinct[at] == pairs, len(self.node) + order.argsort()[at], -1)
        return slot, distinct[order]

    def open_all(self, fresh: Ints) -> None:
        known = len(self.node)
        self.node.frombytes(fresh.astype(np.int32).tobytes())
        self.resource.frombytes((fresh >> 32).astype(np.int32).tobytes())
        if 2 * len(self.node) > len(self._table):
            self._rebuild()
        else:
            self._enter(known)

    def _home(self, node: Any, resource: Any) -> Any:
        return (node * _NODE_STEP + resource * _RESOURCE_STEP & _FRACTION) >> self._shift

    def _place(self, node: int, resource: int) -> int:
        """Where the pair is, or would go. Each step away from its home is longer by one."""
        table, place, step = self._table, self._home(node, resource), 0
        while (slot := table[place]) >= 0 and (self.node[slot] != node or self.resource[slot] != resource):
            step += 1
            place = place + step & len(table) - 1
        return place

    def _look_up(self, node: Ints, resource: Ints) -> Ints:
        table, nodes, resources = map(_view, (self._table, self.node, self.resource))
        place, step = self._home(node, resource), 0
        slot = table[place].astype(np.int64)
        at = (slot >= 0).nonzero()[0]
        while len(at := at[(nodes[slot[at]] != node[at]) | (resources[slot[at]] != resource[at])]):
            step += 1
            place[at] = further = place[at] + step & len(table) - 1
            slot[at] = found = table[further]
            at = at[found >= 0]
        return slot

    def _rebuild(self) -> None:
        bits = (4 * len(self.node)).bit_length()
        self._table, self._shift = array("i", [-1]) * (1 << bits), _BITS - bits
        self._enter(0)

    def _enter(self, first: int) -> None:
        table, slot, step = _view(self._table), np.arange(first, len(self.node), dtype=np.int32), 0
        place = self._home(*(_view(ids)[first:].astype(np.int64) for ids in (self.node, self.resource)))
        while len(slot):
            is_free = table[place] < 0
            table[place[is_free]] = slot[is_free]
            has_lost, step = table[place] != slot, step + 1
            slot, place = slot[has_lost], place[has_lost] + step & len(table) - 1


def _view(numbers: "array[int]") -> Ids:
    return np.frombuffer(numbers, np.int32)
