"""The long lists of a result, and the `allocations` records, as JSON."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import orjson

from ...schemas.values.fields import format_seconds
from ..grants import Grants
from ..kernels.arrays import Floats, Ids, Ints, kernel, part, positions
from ..kernels.cores import beside, is_shared
from ..kernels.forms import Draft, Forms, Typist, Words, number, row, word, words_of
from ..layout.zones import Tree
from ..solver.demand import LIMITS, NO_BUDGET, NO_SUPPLY
from .clearing import Clearing
from .flows import received

_BATCH = 2_048
"""Rows at a time, so that their text stays in the processor's cache."""
_STRETCH = 4 * _BATCH

_FORMS = Forms()
_PRICES = _FORMS.add(b',"prices":[')
_PRICE = _FORMS.add(b'~{"node":$,"resource":$,"price":#}')
_ALLOCATIONS = _FORMS.add(b'],"allocations":[')
_ALLOCATION = _FORMS.add(
    b'~{"node":$,"resource":$,"amount":#,"price":#,"spend":#,"limited_by":$,"granted":#,"placement":['
)
_QUANTITY = _FORMS.add(b'~{"node":$,"resource":$,"quantity":#}')
_PLANNED_END = _FORMS.add(b'],"budget":#,"guaranteed":#$}')
_FLOWS = _FORMS.add(b'],"flows":[')
_CONVERSIONS = _FORMS.add(b'],"conversions":[')
_CONVERSION = _FORMS.add(b'~{"node":$,"from":$,"to":$,"quantity":#}')
_ACCOUNTS = _FORMS.add(b',"accounts":[')
_ACCOUNT = _FORMS.add(b'~{"node":$,"balance":#,"income":#,"charge":#}')
_RECORD = _FORMS.add(b'{"node":$,"allocations":[')
_GRANT = _FORMS.add(b'~{"resource":$,"granted":#,"limited_by":$,"placement":[')
_GRANT_END = _FORMS.add(b"]$}")
_RECORD_END = _FORMS.add(b"]}|")
_LIST = _FORMS.add(b"[")

# The words are the limits, an empty one, and then the names of the resources and of the nodes.
_NOTHING = len(LIMITS)
_FIRST_RESOURCE = _NOTHING + 1
_NO_INTS, _NO_FLOATS = np.empty(0, np.int64), np.empty(0)


class _Names(NamedTuple):
    """What finds the words for a node or a cell."""

    first_node: int
    zone_node: Ints
    resource: Ints


class _Bids(NamedTuple):
    node: Ids
    cell: Ints
    fall: Ints
    """The word that tells of a fall. Empty if none is told."""


class _Plan(NamedTuple):
    """By bid. All are empty with no plan, and the last with no guarantee."""

    bought: Floats
    budget: Floats
    guaranteed: Floats


_NO_PLAN = _Plan(_NO_FLOATS, _NO_FLOATS, _NO_FLOATS)
_vocabularies: WeakKeyDictionary[Tree, tuple[Words, int]] = WeakKeyDictionary()


class Rows:
    """A list comes in pieces of text. What is left of one comes with the next, or from `end`."""

    def __init__(self, clearing: Clearing) -> None:
        self._clearing, self._layout = clearing, (layout := clearing.layout)
        known = _vocabularies.get(layout.tree) or _vocabularies.setdefault(layout.tree, _vocabulary(clearing))
        (words, first_node), fall = known, _NO_INTS
        if len(clearing.notices.slot):
            words, fall = _with_falls(clearing, words)
        self._names = _Names(first_node, layout.zones.node, layout.graph.ids)
        self._bids, self._words = _Bids(layout.node, layout.cell, fall), words
        self._typist = Typist(_FORMS, words)

    def tables(self, flow: Floats) -> Iterator[bytes]:
        """The four fields that every result has, each after a comma."""
        zones, price = self._layout.zones, self._clearing.equilibrium.price
        yield from self._list(_PRICES, _draft_prices, zones.cells, price, zones.graph.order)
        yield from self.allocations(self._layout.by_node, _ALLOCATIONS)
        node, resource, quantity = received(self._clearing, flow)
        yield from self._list(_FLOWS, _draft_flows, len(node), node, resource, quantity)
        edges = zones.tails, zones.heads, flow
        yield from self._list(_CONVERSIONS, _draft_conversions, zones.conversion_edges, *edges)

    def allocations(self, bids: Ints, opening: int = _LIST) -> Iterator[bytes]:
        found, plan = self._clearing.equilibrium, _NO_PLAN
        if solved := self._clearing.planning and self._clearing.planning.solved:
            plan = _Plan(
                solved.bought, solved.budget, solved.guaranteed.bid if solved.guaranteed else _NO_FLOATS
            )
        columns = bids, self._bids, self._clearing.grants, found.amount, found.price, plan
        return self._list(opening, _draft_allocations, len(bids), *columns)

    def accounts(self, teams: Ints) -> Iterator[bytes]:
        savings = self._clearing.savings
        columns = teams, savings.balance, savings.income, savings.charge
        return self._list(_ACCOUNTS, _draft_accounts, len(teams), *columns)

    def end(self) -> bytes:
        """Of the last list."""
        return self._typist.text() + b"]"

    def changed_allocations(self) -> Iterator[tuple[Ints, bytes, Ints]]:
        """In batches: some nodes, their records laid end to end, and where each record ends."""
        node, bids, lost = _changed_bids(self._clearing)
        first = np.flatnonzero(np.diff(node, prepend=-1, append=-1))
        cuts = np.unique(first.searchsorted(np.arange(0, len(node), _BATCH), "right") - 1)
        for start, end in pairwise([*cuts.tolist(), len(first) - 1]):
            nodes, ends = node[first[start:end]], np.empty(end - start, np.int64)
            columns = nodes, first[start : end + 1], bids, lost, self._bids, self._clearing.grants
            self._typist.draft(_draft_records, self._names, *columns)
            yield nodes, self._typist.text(ends), ends

    def _list(self, opening: int, writer: Callable[..., None], count: int, *columns: Any) -> Iterator[bytes]:
        # A conversion with no flow has no row, so a later stretch cannot know if it needs a comma.
        if is_shared(count) and writer is not _draft_conversions:
            yield from self._long_list(opening, writer, count, *columns)
            return
        for start in range(0, count or 1, _BATCH):
            span = -1 if start else opening, start, min(start + _BATCH, count)
            self._typist.draft(writer, self._names, *span, *columns)
            if self._typist.rows > _BATCH:
                yield self._typist.text()

    def _long_list(
        self, opening: int, writer: Callable[..., None], count: int, *columns: Any
    ) -> Iterator[bytes]:
        """Every other stretch is for the second core."""

        def stretch(typist: Typist, start: int) -> bytes:
            span = -1 if start else opening, start, min(start + _STRETCH, count)
            typist.draft(writer, self._names, *span, *columns)
            return typist.text()

        other = Typist(_FORMS, self._words)
        for start in range(0, count, 2 * _STRETCH):
            second = beside(partial(stretch, other, start + _STRETCH), count)
            yield stretch(self._typist, start)
            yield second()


def _vocabulary(clearing: Clearing) -> tuple[Words, int]:
    """And the first word that names a node."""
    texts = [*_quoted(LIMITS), b"", *_quoted(clearing.snapshot.resource_names)]
    return words_of([*texts, *_quoted(clearing.snapshot.node_names)]), len(texts)


def _quoted(names: Sequence[str]) -> list[bytes]:
    """In one call, which puts each on a line, since every text from orjson holds kilobytes of memory."""
    return orjson.dumps(names, option=orjson.OPT_INDENT_2)[4:-2].split(b",\n  ") if names else []


def _with_falls(clearing: Clearing, words: Words) -> tuple[Words, Ints]:
    """What a grant under notice is told becomes one more word."""
    notices = clearing.notices
    told = ~np.isnan(notices.falls_at)
    table = np.column_stack([notices.falls_to, notices.falls_at, notices.due])[told]
    falls, which = np.unique(table, axis=0, return_inverse=True)
    entry = positions(notices.slot[told], len(clearing.snapshot.cap))[clearing.layout.slot]
    fields = (
        {"falls_to": to, "falls_at": format_seconds(at)} | ({"due": due} if due < to else {})
        for to, at, due in falls.tolist()
    )
    more = [b"," + orjson.dumps(each)[1:-1] for each in fields]
    return words_of(more, words), np.append(len(words.start) - 1 + which, _NOTHING)[entry]


def _changed_bids(clearing: Clearing) -> tuple[Ids, Ints, Ints]:
    """The nodes and the bids of the records' rows: all the bids of each node where one changed.

    A bid that is gone has a last row, of nothing. It is ~n here, and row n of the third has its resource
    and its limit. Nodes that have no other bid go at the end.
    """
    snapshot, layout, gone = clearing.snapshot, clearing.layout, clearing.changes.gone_slots
    is_changed = np.zeros(len(snapshot.node_names), np.bool_)
    is_changed[layout.node[clearing.changes.bids]] = is_changed[snapshot.bid_node[gone]] = True
    bids = layout.by_node[is_changed[layout.node][layout.by_node]]
    node = layout.node[bids]
    if not len(gone):
        return node, bids, _NO_INTS.reshape(0, 2)

    lost_node, lost_resource = snapshot.bid_node[gone], snapshot.bid_resource[gone]
    reason = np.where(np.logical_and(*layout.exists(lost_node, lost_resource)), NO_BUDGET, NO_SUPPLY)
    rank = np.full(len(is_changed), -1)
    rank[node] = np.cumsum(np.diff(node, prepend=-1) != 0)
    for place, left in enumerate(_by_name(lost_node[rank[lost_node] < 0], snapshot.node_names)):
        rank[left] = len(node) + 1 + place
    names = snapshot.resource_names
    resource_rank = positions(
        np.array(_by_name(np.append(layout.graph.ids, lost_resource), names)), len(names)
    )
    resource = np.append(snapshot.bid_resource[layout.slot[bids]], lost_resource)
    node, bids = np.append(node, lost_node), np.append(bids, ~np.arange(len(gone)))
    order = np.argsort(rank[node] * len(resource_rank) + resource_rank[resource], kind="stable")
    return node[order], bids[order], np.column_stack([lost_resource, reason])


def _by_name(ids: Ints, names: list[str]) -> list[int]:
    return sorted(set(ids.tolist()), key=names.__getitem__)


@part
def _open(draft: Draft, opening: int) -> None:
    if opening >= 0:
        row(draft, opening)


@part
def _name_cell(draft: Draft, names: _Names, cell: int) -> None:
    zone, index = divmod(cell, len(names.resource))
    word(draft, names.first_node + names.zone_node[zone], _FIRST_RESOURCE + names.resource[index])


@part
def _resource_word(names: _Names, cell: int) -> int:
    return _FIRST_RESOURCE + names.resource[cell % len(names.resource)]


@part
def _draft_placement(draft: Draft, names: _Names, grants: Grants, bid: int) -> None:
    pieces = grants.pieces
    for piece in range(pieces.start[bid], pieces.start[bid + 1]):
        row(draft, _QUANTITY)
        _name_cell(draft, names, pieces.source[piece])
        number(draft, pieces.quantity[piece])


@kernel
def _draft_prices(
    draft: Draft, names: _Names, opening: int, start: int, end: int, price: Floats, order: Ints
) -> None:
    _open(draft, opening)
    for place in range(start, end):
        cell = place - place % len(order) + order[place % len(order)]
        row(draft, _PRICE)
        _name_cell(draft, names, cell)
        number(draft, price[cell])


@kernel
def _draft_allocations(
    draft: Draft,
    names: _Names,
    opening: int,
    start: int,
    end: int,
    chosen: Ints,
    bids: _Bids,
    grants: Grants,
    amounts: Floats,
    prices: Floats,
    plan: _Plan,
) -> None:
    _open(draft, opening)
    for place in range(start, end):
        bid = chosen[place]
        amount, price = amounts[bid], prices[bids.cell[bid]]
        bought = plan.bought[bid] if len(plan.bought) else amount
        row(draft, _ALLOCATION)
        word(draft, names.first_node + bids.node[bid], _resource_word(names, bids.cell[bid]))
        word(draft, grants.limited_by[bid])
        number(draft, amount, price, bought * price if bought else bought, grants.granted[bid])
        _draft_placement(draft, names, grants, bid)
        row(draft, _PLANNED_END if len(plan.bought) else _GRANT_END)
        if len(plan.bought):
            sure = plan.guaranteed[bid] if len(plan.guaranteed) else 0.0
            number(draft, plan.budget[bid], amount if amount < sure else sure)
        word(draft, bids.fall[bid] if len(bids.fall) else _NOTHING)


@kernel
def _draft_flows(
    draft: Draft, names: _Names, opening: int, start: int, end: int, node: Ints, index: Ints, quantity: Floats
) -> None:
    _open(draft, opening)
    for place in range(start, end):
        row(draft, _QUANTITY)
        word(draft, names.first_node + node[place], _resource_word(names, index[place]))
        number(draft, quantity[place])


@kernel
def _draft_conversions(
    draft: Draft, names: _Names, opening: int, start: int, end: int, tails: Ints, heads: Ints, flow: Floats
) -> None:
    _open(draft, opening)
    for edge in range(start, end):
        if flow[edge]:
            row(draft, _CONVERSION)
            _name_cell(draft, names, tails[edge])
            word(draft, _resource_word(names, heads[edge]))
            number(draft, flow[edge])


@kernel
def _draft_accounts(
    draft: Draft,
    names: _Names,
    opening: int,
    start: int,
    end: int,
    teams: Ints,
    balance: Floats,
    income: Floats,
    charge: Floats,
) -> None:
    _open(draft, opening)
    for place in range(start, end):
        team = teams[place]
        row(draft, _ACCOUNT)
        word(draft, names.first_node + team)
        number(draft, balance[team], income[team], charge[team])


@kernel
def _draft_records(
    draft: Draft,
    names: _Names,
    nodes: Ids,
    first: Ints,
    chosen: Ints,
    lost: Ints,
    bids: _Bids,
    grants: Grants,
) -> None:
    for record in range(len(nodes)):
        row(draft, _RECORD)
        word(draft, names.first_node + nodes[record])
        for place in range(first[record], first[record + 1]):
            bid = chosen[place]
            row(draft, _GRANT)
            if bid < 0:
                word(draft, _FIRST_RESOURCE + lost[~bid, 0], lost[~bid, 1])
                number(draft, 0.0)
            else:
                word(draft, _resource_word(names, bids.cell[bid]))
                word(draft, grants.limited_by[bid])
                number(draft, grants.granted[bid])
                _draft_placement(draft, names, grants, bid)
            row(draft, _GRANT_END)
            word(draft, bids.fall[bid] if len(bids.fall) and bid >= 0 else _NOTHING)
        row(draft, _RECORD_END)
