"""The long lists of a result, and the `allocations` records, as JSON."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import orjson

from ...schemas.values.fields import format_seconds
from ..grants import Columns, Grants, named
from ..kernels.arrays import Floats, Ids, Ints, kernel, part, positions
from ..kernels.cores import beside, is_shared
from ..kernels.forms import Draft, Forms, Typist, Words, number, row, word, words_of
from ..layout.zones import Tree
from ..solver.demand import LIMITS, NO_BUDGET, NO_SUPPLY
from .clearing import Clearing
from .flows import Received, received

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


_Plan = tuple[Floats, Floats, Floats]
"""By bid: bought, budget and guaranteed. All are empty with no plan, and the last with no guarantee."""
_NO_PLAN = _NO_FLOATS, _NO_FLOATS, _NO_FLOATS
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
        self._bids, self._words = (layout.node, layout.cell, fall), words
        self._typist = Typist(_FORMS, words)

    def tables(self, flow: Floats) -> Iterator[bytes]:
        """The four fields that every result has, each after a comma."""
        zones = self._layout.zones
        edges = flow[: zones.conversion_edges].nonzero()[0]
        return self._tables(zones.cells, self._layout.by_node, received(self._clearing, flow), edges, flow)

    def allocations(self, bids: Ints) -> Iterator[bytes]:
        """The same fields, with nothing in them but these bids."""
        return self._tables(0, bids, (_NO_INTS, _NO_INTS, _NO_FLOATS), _NO_INTS, _NO_FLOATS)

    def accounts(self, teams: Ints) -> Iterator[bytes]:
        savings = self._clearing.savings
        return self._lists(
            _draft_accounts, len(teams), teams, savings.balance, savings.income, savings.charge
        )

    def end(self) -> bytes:
        """Of the last list."""
        return self._typist.text() + b"]"

    def changed_allocations(self) -> Iterator[tuple[Ints, bytes, Ints]]:
        """In batches: some nodes, their records laid end to end, and where each begins and the last ends."""
        node, bids, lost = _changed_bids(self._clearing)
        first = np.flatnonzero(np.diff(node, prepend=-1, append=-1))
        cuts = np.unique(first.searchsorted(np.arange(0, len(node), _BATCH), "right") - 1)
        for start, end in pairwise([*cuts.tolist(), len(first) - 1]):
            nodes, bounds = node[first[start:end]], np.zeros(end - start + 1, np.int64)
            columns = nodes, first[start : end + 1], bids, lost, _Bids(*self._bids), self._clearing.grants
            self._typist.draft(_draft_records, self._names, *columns)
            yield nodes, self._typist.text(bounds[1:]), bounds

    def _tables(self, cells: int, bids: Ints, flows: Received, edges: Ints, flow: Floats) -> Iterator[bytes]:
        clearing, zones, plan = self._clearing, self._layout.zones, _NO_PLAN
        if solved := clearing.planning and clearing.planning.solved:
            plan = solved.bought, solved.budget, solved.guaranteed.bid if solved.guaranteed else _NO_FLOATS
        return self._lists(
            _draft_tables,
            cells + len(bids) + len(flows[0]) + len(edges),
            (cells, clearing.equilibrium.price, zones.graph.order),
            (bids, self._bids, clearing.grants.columns(), clearing.equilibrium.amount, plan),
            flows,
            (edges, zones.tails, zones.heads, flow),
        )

    def _lists(self, writer: Callable[..., None], rows: int, *columns: Any) -> Iterator[bytes]:
        """The rows are numbered through all the writer's lists. An empty one may open after the last row."""
        if is_shared(rows):
            yield from self._long_lists(writer, rows, *columns)
            return
        for start in range(0, rows + 1, _BATCH):
            if start:
                yield self._typist.text()
            self._typist.draft(writer, self._names, start, start + _BATCH, *columns)

    def _long_lists(self, writer: Callable[..., None], rows: int, *columns: Any) -> Iterator[bytes]:
        """Every other stretch is for the second core."""

        def stretch(typist: Typist, start: int) -> bytes:
            typist.draft(writer, self._names, start, start + _STRETCH, *columns)
            return typist.text()

        other = Typist(_FORMS, self._words)
        for start in range(0, rows + 1, 2 * _STRETCH):
            second = beside(partial(stretch, other, start + _STRETCH), rows)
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
def _open(draft: Draft, opening: int, rows: int, start: int, end: int) -> range:
    """Those rows of a list that fall in a span, which is counted from its first. That one opens the list."""
    if start <= 0 < end:
        row(draft, opening)
    return range(max(start, 0), min(end, rows))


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


@part
def _draft_allocation(
    draft: Draft,
    names: _Names,
    bid: int,
    bids: _Bids,
    grants: Grants,
    amount: float,
    price: float,
    plan: _Plan,
) -> None:
    purchases, budget, guaranteed = plan
    bought = purchases[bid] if len(purchases) else amount
    row(draft, _ALLOCATION)
    word(draft, names.first_node + bids.node[bid], _resource_word(names, bids.cell[bid]))
    word(draft, grants.limited_by[bid])
    number(draft, amount, price, bought * price if bought else bought, grants.granted[bid])
    _draft_placement(draft, names, grants, bid)
    row(draft, _PLANNED_END if len(purchases) else _GRANT_END)
    if len(purchases):
        sure = guaranteed[bid] if len(guaranteed) else 0.0
        number(draft, budget[bid], amount if amount < sure else sure)
    word(draft, bids.fall[bid] if len(bids.fall) else _NOTHING)


@kernel
def _draft_tables(
    draft: Draft,
    names: _Names,
    start: int,
    end: int,
    prices: tuple[int, Floats, Ints],
    allocations: tuple[Ints, tuple[Ids, Ints, Ints], Columns, Floats, _Plan],
    flows: Received,
    conversions: tuple[Ints, Ints, Ints, Floats],
) -> None:
    cells, price, order = prices
    for place in _open(draft, _PRICES, cells, start, end):
        cell = place - place % len(order) + order[place % len(order)]
        row(draft, _PRICE)
        _name_cell(draft, names, cell)
        number(draft, price[cell])

    before, (chosen, by_bid, columns, amount, plan) = cells, allocations
    bids, grants = _Bids(*by_bid), named(columns)
    for place in _open(draft, _ALLOCATIONS, len(chosen), start - before, end - before):
        bid = chosen[place]
        _draft_allocation(draft, names, bid, bids, grants, amount[bid], price[bids.cell[bid]], plan)

    before, (node, index, quantity) = before + len(chosen), flows
    for place in _open(draft, _FLOWS, len(node), start - before, end - before):
        row(draft, _QUANTITY)
        word(draft, names.first_node + node[place], _resource_word(names, index[place]))
        number(draft, quantity[place])

    before, (edges, tails, heads, flow) = before + len(node), conversions
    for place in _open(draft, _CONVERSIONS, len(edges), start - before, end - before):
        row(draft, _CONVERSION)
        _name_cell(draft, names, tails[edges[place]])
        word(draft, _resource_word(names, heads[edges[place]]))
        number(draft, flow[edges[place]])


@kernel
def _draft_accounts(
    draft: Draft,
    names: _Names,
    start: int,
    end: int,
    teams: Ints,
    balance: Floats,
    income: Floats,
    charge: Floats,
) -> None:
    for place in _open(draft, _ACCOUNTS, len(teams), start, end):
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
) -> float:
    fetched = _fetch(chosen[first[0] : first[-1]], bids, grants)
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
    return fetched


@part
def _fetch(chosen: Ints, bids: _Bids, grants: Grants) -> float:
    """Brings scattered bids into the cache. In loops this short, many of them wait for memory at once.

    The sum means nothing. It is returned so that the compiler keeps the reads.
    """
    pieces, total = grants.pieces, 0.0
    for bid in chosen:
        if bid >= 0:
            total += bids.cell[bid] + grants.limited_by[bid] + pieces.start[bid] + grants.granted[bid]
    for bid in chosen:
        piece = pieces.start[max(bid, 0)]
        if piece < len(pieces.source):
            total += pieces.source[piece] + pieces.quantity[piece]
    return total
