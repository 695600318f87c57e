"""The long lists of a result, and the `allocations` records, written as JSON by column."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import orjson

from ...schemas.values.fields import format_seconds
from ..kernels.arrays import Floats, Ints, positions, starts
from ..kernels.forms import Form, Texts, Words, texts_of
from ..layout.zones import Tree
from ..solver.demand import LIMITS, NO_BUDGET, NO_SUPPLY
from .clearing import Clearing
from .flows import received

_BATCH = 4_096
"""Rows at a time, so that their text stays in the processor's cache."""

_PRICE = Form(b'{"node":$,"resource":$,"price":#},')
_QUANTITY = Form(b'{"node":$,"resource":$,"quantity":#},')
_CONVERSION = Form(b'{"node":$,"from":$,"to":$,"quantity":#},')
_ACCOUNT = Form(b'{"node":$,"balance":#,"income":#,"charge":#},')
_BID = b'{"node":$,"resource":$,"amount":#,"price":#,"spend":#,"limited_by":$,"granted":#,"placement":[@]'
_ALLOCATION = Form(_BID + b"},")
_PLANNED_ALLOCATION = Form(_BID + b',"budget":#,"guaranteed":#$},')
_GRANT = Form(b'{"resource":$,"granted":#,"limited_by":$,"placement":[@]$},')
_RECORD = Form(b'{"node":$,"allocations":[@]}')


class _Vocabulary:
    """The words are the limits, an empty one, the names of the resources, and those of the nodes."""

    NOTHING = len(LIMITS)

    def __init__(self, clearing: Clearing) -> None:
        snapshot = clearing.snapshot
        texts = [*map(orjson.dumps, LIMITS), b""]
        self.first_resource = len(texts)
        texts += map(orjson.dumps, snapshot.resource_names)
        self.first_node = len(texts)
        texts += map(orjson.dumps, snapshot.node_names)
        self.words = Words(texts_of(texts))


class _Grants(NamedTuple):
    """Columns, with names as words."""

    node: Ints
    resource: Ints
    granted: Floats
    limited_by: Ints
    first_piece: Ints
    pieces: Ints
    fall: Ints


_vocabularies: WeakKeyDictionary[Tree, _Vocabulary] = WeakKeyDictionary()


class Rows:
    """Each list comes in batches, in which every row ends with a comma."""

    def __init__(self, clearing: Clearing) -> None:
        self._clearing, self._layout = clearing, clearing.layout
        tree = self._layout.tree
        self._known = known = _vocabularies.get(tree) or _vocabularies.setdefault(tree, _Vocabulary(clearing))
        self._zone = known.first_node + self._layout.zones.node
        self._resource = known.first_resource + self._layout.graph.ids
        self._words, self._fall_of_slot = known.words, None
        if len(clearing.notices.slot):
            self._add_falls()

    def prices(self) -> Iterator[Texts]:
        order, zones = self._layout.graph.by_name, len(self._zone)
        price = self._clearing.equilibrium.price.reshape(zones, len(order))[:, order]
        picks = self._zone.repeat(len(order)), self._resource[order][None].repeat(zones, 0).ravel()
        return self._table(_PRICE, picks, [price.ravel()])

    def flows(self, flow: Floats) -> Iterator[Texts]:
        node, resource, quantity = received(self._clearing, flow)
        return self._table(_QUANTITY, (self._known.first_node + node, self._resource[resource]), [quantity])

    def conversions(self, flow: Floats) -> Iterator[Texts]:
        zones = self._layout.zones
        edges = flow[: zones.conversion_edges].nonzero()[0]
        if len(edges):
            target = self._names_of(zones.heads[edges])[1]
            yield from self._table(_CONVERSION, (*self._names_of(zones.tails[edges]), target), [flow[edges]])

    def accounts(self, teams: Ints) -> Iterator[Texts]:
        savings = self._clearing.savings
        numbers = savings.balance[teams], savings.income[teams], savings.charge[teams]
        return self._table(_ACCOUNT, [self._known.first_node + teams], numbers)

    def allocations(self, bids: Ints) -> Iterator[Texts]:
        return (self._allocations(bids[start : start + _BATCH]) for start in range(0, len(bids), _BATCH))

    def changed_allocations(self) -> Iterator[tuple[Ints, Texts]]:
        """In batches, some nodes and their records: all the grants of each node where one changed."""
        snapshot, layout, changes = self._clearing.snapshot, self._layout, self._clearing.changes
        is_changed = np.zeros(len(snapshot.node_names), np.bool_)
        is_changed[layout.node[changes.bids]] = is_changed[snapshot.bid_node[changes.gone_slots]] = True
        bids = layout.by_node[is_changed[layout.node][layout.by_node]]
        grants = self._with_lost(self._grants(bids)) if len(changes.gone_slots) else None
        node = grants.node if grants else layout.node[bids]
        first = np.flatnonzero(np.diff(node, prepend=-1, append=-1))
        cuts = [*np.unique(first.searchsorted(np.arange(0, len(node), _BATCH), "right") - 1), len(first) - 1]
        for start, end in pairwise(cuts):
            rows = slice(first[start], first[end])
            batch = _Grants(*(column[rows] for column in grants)) if grants else self._grants(bids[rows])
            picks = batch.resource, batch.limited_by, batch.fall
            lists = _GRANT.filled(self._words, picks, [batch.granted], self._placements(batch))
            within = first[start : end + 1] - first[start]
            nodes = batch.node[within[:-1]]
            yield (
                nodes - self._known.first_node,
                _RECORD.filled(self._words, [nodes], [], lists.grouped(within)),
            )

    def _table(self, form: Form, picks: Sequence[Ints], numbers: Sequence[Floats]) -> Iterator[Texts]:
        for start in range(0, len(picks[0]), _BATCH):
            rows = slice(start, start + _BATCH)
            yield form.filled(self._words, [each[rows] for each in picks], [each[rows] for each in numbers])

    def _allocations(self, bids: Ints) -> Texts:
        found, planning, grants = self._clearing.equilibrium, self._clearing.planning, self._grants(bids)
        amount, price = found.amount[bids], found.price[self._layout.cell[bids]]
        bought = planning.solved.bought[bids] if planning else amount
        picks = grants.node, grants.resource, grants.limited_by
        numbers = (
            amount,
            price,
            np.multiply(bought, price, out=bought.copy(), where=bought != 0),
            grants.granted,
        )
        if not planning:
            return _ALLOCATION.filled(self._words, picks, numbers, self._placements(grants))
        first = planning.solved.guaranteed
        sure = first.bid[bids] if first else np.zeros(len(bids))
        numbers = *numbers, planning.solved.budget[bids], np.where(amount < sure, amount, sure)
        return _PLANNED_ALLOCATION.filled(
            self._words, (*picks, grants.fall), numbers, self._placements(grants)
        )

    def _grants(self, bids: Ints) -> _Grants:
        layout, (granted, limited_by, pieces) = self._layout, self._clearing.grants
        first, falls = pieces.start[bids], self._fall_of_slot
        return _Grants(
            self._known.first_node + layout.node[bids],
            self._resource[layout.cell[bids] % len(self._resource)],
            granted[bids],
            limited_by[bids],
            first,
            pieces.start[1:][bids] - first,
            np.full(len(bids), _Vocabulary.NOTHING) if falls is None else falls[layout.slot[bids]],
        )

    def _with_lost(self, live: _Grants) -> _Grants:
        """A bid that is gone has a last row, of nothing. Nodes that have no other bid go at the end."""
        snapshot, gone, known = self._clearing.snapshot, self._clearing.changes.gone_slots, self._known
        node, resource, none = snapshot.bid_node[gone], snapshot.bid_resource[gone], np.zeros(len(gone), int)
        has_node, has_resource = self._layout.exists(node, resource)
        reason = np.where(has_node & has_resource, NO_BUDGET, NO_SUPPLY)
        names = known.first_node + node, known.first_resource + resource
        both = _Grants(
            *map(np.append, live, _Grants(*names, none, reason, none, none, none + _Vocabulary.NOTHING))
        )
        rank = np.full(known.words.count, -1)
        rank[live.node] = np.cumsum(np.diff(live.node, prepend=-1) != 0)
        for first, texts, ids in (
            (known.first_node, snapshot.node_names, node[rank[names[0]] < 0]),
            (known.first_resource, snapshot.resource_names, np.append(self._layout.graph.ids, resource)),
        ):
            by_name = np.array(sorted(set(ids.tolist()), key=texts.__getitem__), np.int64)
            rank[first + by_name] = len(rank) + np.arange(len(by_name))
        order = np.argsort(rank[both.node] * 2 * len(rank) + rank[both.resource], kind="stable")
        return _Grants(*(column[order] for column in both))

    def _placements(self, grants: _Grants) -> Texts:
        pieces, first = self._clearing.grants.pieces, starts(grants.pieces)
        chosen = (grants.first_piece - first[:-1]).repeat(grants.pieces) + np.arange(first[-1])
        rows = _QUANTITY.filled(self._words, self._names_of(pieces.source[chosen]), [pieces.quantity[chosen]])
        return rows.grouped(first)

    def _names_of(self, cells: Ints) -> tuple[Ints, Ints]:
        zone, index = np.divmod(cells, len(self._resource) or 1)
        return self._zone[zone], self._resource[index]

    def _add_falls(self) -> None:
        """What a grant under notice is told becomes one more word."""
        notices = self._clearing.notices
        told = ~np.isnan(notices.falls_at)
        falls, which = np.unique(notices.falls_to[told] + 1j * notices.falls_at[told], return_inverse=True)
        word = np.append(self._words.count + which, _Vocabulary.NOTHING)
        self._fall_of_slot = word[positions(notices.slot[told], len(self._clearing.snapshot.cap))]
        fields = ({"falls_to": fall.real, "falls_at": format_seconds(fall.imag)} for fall in falls.tolist())
        self._words = self._words.extended([b"," + orjson.dumps(each)[1:-1] for each in fields])
