"""Who got what, down the org chart, beside what the plan says of each node."""

import math
from collections.abc import Iterator

import numpy as np

from ...engine.kernels.arrays import Floats, positions
from ...engine.plan.chart import chart_of
from ...engine.round.clearing import Clearing
from ...engine.solver.demand import LIMITS
from .fixed_quotas import demand_of
from .markup import Cell, Html, figure, percent, table, tag

_DEEPEST_INDENT = 12
_WORDS = {"cap": "", "curve": "its curve", "limit": "a limit", "no_supply": "supply"}
_PLANNED_WORDS = _WORDS | {"budget": "its share", "no_budget": "no shares"}
Row = dict[str, Cell]


def org_chart(clearing: Clearing, most_rows: int) -> list[Html]:
    if not len(clearing.layout.tree.preorder):
        return []
    tree, rows, count = _Tree(clearing), dict[int, list[Row]](), 0
    for place in tree.largest_first()[:most_rows]:
        if count < most_rows:
            rows[place] = list(tree.rows(place))[: most_rows - count]
            count += len(rows[place])
    lines = [row for place in sorted(rows) for row in rows[place]]
    columns = (
        "node",
        "resource",
        "granted",
        "asked",
        "",
        "held back by",
        "shares",
        "guarantee",
        "limit",
        "supply",
    )
    header = [name for name in columns if name == "resource" or any(row.get(name, "") != "" for row in lines)]
    remark = (
        "Grants go by the resource that was asked for, and a unit's count all that is in it. "
        "Shares and limits are for all resources together. Supply is what the node itself holds."
    )
    if len(rows) < len(tree.chart.node):
        remark += f" These are the {len(rows):,} of {len(tree.chart.node):,} nodes that got the most."
    cells = ([row.get(name, "") for name in header] for row in lines)
    return [tag("h3", "Who got what"), tag("p", remark), tag("div.org", table(header, cells, text_columns=2))]


class _Tree:
    """Nodes go by their place in preorder, as in the plan's chart."""

    def __init__(self, clearing: Clearing) -> None:
        layout = clearing.layout
        self._clearing, self._graph = clearing, layout.graph
        self.chart = chart_of(layout, layout.tree.preorder)
        bidder = positions(self.chart.node, len(clearing.snapshot.node_names))[layout.node]
        bids = np.argsort(bidder, kind="stable")
        self._first_bid = np.searchsorted(bidder[bids], np.arange(len(self.chart.node) + 1))
        self._resource = layout.cell[bids] % max(len(layout.graph), 1)
        self._asked, self._granted = demand_of(clearing)[bids], clearing.grants.granted[bids]
        self._limited_by = clearing.grants.limited_by[bids]
        self._is_planned = np.isnan(clearing.snapshot.budget[layout.slot[bids]]) & bool(
            clearing.snapshot.controls.plan
        )

    def largest_first(self) -> list[int]:
        """No node comes before its parent."""
        so_far = np.concatenate([[0], np.cumsum(self._granted)])[self._first_bid]
        return np.argsort(so_far[:-1] - so_far[self.chart.end], kind="stable").tolist()

    def rows(self, place: int) -> Iterator[Row]:
        """One for each resource. The first also has what goes for the whole node."""
        node = {"node": self._name(place), **self._plan(place)}
        by_resource = self._bids(place)
        for column, quantities in ("guarantee", self._guarantees(place)), ("supply", self._supply(place)):
            for resource, quantity in quantities.items():
                by_resource.setdefault(resource, {})[column] = quantity
        for resource in sorted(by_resource) or [""]:
            yield {**node, "resource": resource, **by_resource.get(resource, {})}
            node = {}

    def _name(self, place: int) -> Html:
        depth, above = 0, place
        while above and depth < _DEEPEST_INDENT:
            depth, above = depth + 1, self.chart.parent[above]
        name = self._clearing.snapshot.node_names[self.chart.node[place]]
        return tag("b" if self._is_unit(place) else "span", name, style=f"margin-left:{1.3 * depth:.1f}em")

    def _is_unit(self, place: int) -> bool:
        return bool(self.chart.end[place] > place + 1)

    def _bids(self, place: int) -> dict[str, Row]:
        inside = slice(self._first_bid[place], self._first_bid[self.chart.end[place]])
        resources = self._resource[inside]
        asked, granted = (np.bincount(resources, each[inside]) for each in (self._asked, self._granted))
        rows: dict[str, Row] = {
            self._graph.names[index]: {
                "granted": granted[index],
                "asked": asked[index] if asked[index] < math.inf else "unlimited",
                "": _bar(granted[index], asked[index]),
            }
            for index in np.flatnonzero(np.bincount(resources)).tolist()
        }
        for bid in () if self._is_unit(place) else range(inside.start, inside.stop):
            limit = LIMITS[self._limited_by[bid]]
            words = (_PLANNED_WORDS if self._is_planned[bid] else _WORDS).get(limit, limit.replace("_", " "))
            rows[self._graph.names[self._resource[bid]]]["held back by"] = words
        return rows

    def _plan(self, place: int) -> Row:
        if not (place and (planning := self._clearing.planning)):
            return {}
        terms, chart, parent = planning.terms, self.chart, self.chart.parent[place]
        row: Row = {"limit": terms.limit[place]} if terms.limit[place] < math.inf else {}
        if self._clearing.snapshot.controls.plan:
            # A parent's own bids count as one more child.
            members = chart.members[
                chart.first[parent] + (not terms.frame.is_team[parent]) : chart.first[parent + 1]
            ]
            row["shares"] = f"{figure(terms.weight[place])} of {figure(terms.weight[members].sum())}"
        return row

    def _guarantees(self, place: int) -> dict[str, float]:
        if not (planning := self._clearing.planning):
            return {}
        frame, quantity = planning.terms.frame, planning.terms.guarantee
        entries = range(*np.searchsorted(frame.guaranteed, [place, place + 1]))
        return {self._graph.names[frame.guaranteed_resource[at]]: float(quantity[at]) for at in entries}

    def _supply(self, place: int) -> dict[str, float]:
        if (zone := self.chart.zone[place]) < 0:
            return {}
        held: Floats = self._clearing.problem.supply.reshape(self._clearing.layout.zones.shape)[zone]
        return {self._graph.names[index]: float(held[index]) for index in np.flatnonzero(held).tolist()}


def _bar(granted: float, asked: float) -> str:
    if not 0 < asked < math.inf:
        return ""
    filled = tag("i", style=f"width:{100 * min(granted / asked, 1):.1f}%")
    return tag("span.bar", filled, title=percent(granted, asked))
