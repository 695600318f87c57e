"""One clearing as the rows of an org chart."""

import math
from typing import NamedTuple

import numpy as np

from ...engine.kernels.arrays import Floats
from ...engine.round.clearing import Clearing
from ...engine.round.planning import Planning
from ...engine.round.render import zone_name, zone_prices
from ...schemas.errors import shorten
from ...schemas.values.fields import UNLIMITED
from .answers import Document, Refusal
from .outline import Outline

_MOST_SUMS = 4


class _Sums(NamedTuple):
    """Each node's own, by its place in the outline."""

    supply: Floats
    bids: Floats
    cap: Floats
    granted: Floats
    used: Floats


class OrgChart:
    """A `resource` of None stands for all of them together."""

    def __init__(self, clearing: Clearing, outline: Outline) -> None:
        self.clearing, self.outline = clearing, outline
        graph = clearing.layout.graph
        self.resources = [graph.names[index] for index in graph.by_name]
        self._sums: dict[str | None, _Sums] = {}

    def place_of(self, node: str | None) -> int:
        market = self.clearing.snapshot.market
        if not len(self.outline):
            raise Refusal(404, f"market {market} has no nodes yet")
        place = 0 if node is None else self.outline.find(node)
        if place is None:
            raise Refusal(404, f"market {market} has no node {shorten(node)}")
        return place

    def branch(self, node: str | None, resource: str | None, offset: int, limit: int) -> Document:
        """A node and one page of its children."""
        place, sums = self.place_of(node), self._sums_for(resource)
        page = [place, *self.outline.children(place)[offset : offset + limit].tolist()]
        zones = self.clearing.layout.zones.of_node[self.outline.tree.preorder[page]].tolist()
        top, *children = (self._row(each, zone, sums) for each, zone in zip(page, zones, strict=True))
        return {
            "unit": self.clearing.snapshot.unit,
            "resources": self.resources,
            "node": top,
            "offset": offset,
            "children": children,
            "zones": {zone_name(self.clearing, zone): self._prices(zone, resource) for zone in set(zones)},
        }

    def path(self, node: str | None) -> Document:
        path = self.outline.path(self.place_of(node))
        steps = zip(path, self.outline.sibling_indexes(path), strict=True)
        return {"path": [{"node": self.outline.name(place), "index": index} for place, index in steps]}

    def search(self, text: str, limit: int) -> Document:
        found = self.outline.search(text, limit + 1)
        matches = [{"node": self.outline.name(at), "parent": self._parent(at)} for at in found[:limit]]
        return {"matches": matches, "more": len(found) > limit}

    def _parent(self, place: int) -> str | None:
        return self.outline.name(int(self.outline.parent[place])) if place else None

    def _row(self, place: int, zone: int, sums: _Sums) -> Document:
        end, has_usage = int(self.outline.end[place]), bool(len(self.clearing.snapshot.controls.usage))
        return {
            "node": self.outline.name(place),
            "parent": self._parent(place),
            "children": len(self.outline.children(place)),
            "descendants": end - place - 1,
            "zone": zone_name(self.clearing, zone),
            "own": _totals(sums, place, place + 1, has_usage),
            "subtree": _totals(sums, place, end, has_usage),
            **({"plan": self._plan(planning, place, end)} if (planning := self.clearing.planning) else {}),
        }

    def _plan(self, planning: Planning, place: int, end: int) -> Document:
        """The plan's chart is in preorder too, so places are the same."""
        said, terms, graph = self.clearing.snapshot.controls, planning.terms, self.clearing.layout.graph
        entries = range(*np.searchsorted(terms.frame.guaranteed, [place, place + 1]))
        nodes = terms.frame.chart.node[place:end]
        return {
            "shares": float(terms.weight[place]) if said.plan and place else None,
            "limit": float(terms.limit[place]) if terms.limit[place] < math.inf else None,
            "guarantees": {
                graph.names[terms.frame.guaranteed_resource[at]]: float(terms.guarantee[at]) for at in entries
            },
            "balance": float(self.clearing.savings.balance[nodes].sum()) if said.saves else None,
            "income": float(self.clearing.savings.income[nodes].sum()) if said.saves else None,
        }

    def _prices(self, zone: int, resource: str | None) -> dict[str, float | None]:
        prices = zone_prices(self.clearing, zone)
        return prices if resource is None else {resource: prices[resource]}

    def _sums_for(self, resource: str | None) -> _Sums:
        if resource not in self._sums:
            if resource is not None and resource not in self.resources:
                raise Refusal(
                    404, f"market {self.clearing.snapshot.market} has no resource {shorten(resource)}"
                )
            if len(self._sums) == _MOST_SUMS:
                del self._sums[next(iter(self._sums))]
            self._sums[resource] = self._sum_by_node(resource)
        return self._sums[resource]

    def _sum_by_node(self, resource: str | None) -> _Sums:
        layout, problem, outline = self.clearing.layout, self.clearing.problem, self.outline
        chosen = np.array([resource in (None, name) for name in layout.graph.names], np.bool_)
        bids = slice(None)
        if resource is not None:
            bids = np.repeat(np.tile(chosen, len(layout.zones)), np.diff(layout.cell_start))
        supply = np.zeros(len(outline))
        held = problem.supply.reshape(layout.zones.shape)[:, chosen]
        supply[outline.place[layout.zones.node]] = held.sum(axis=1)
        bidder = outline.place[layout.node[bids]]
        return _Sums(
            supply,
            np.bincount(bidder, minlength=len(outline)).astype(np.float64),
            *(
                np.bincount(bidder, column[bids], len(outline)).astype(np.float64, copy=False)
                for column in (problem.bids.cap, self.clearing.grants.granted, self.clearing.used)
            ),
        )


def _totals(sums: _Sums, start: int, end: int, has_usage: bool) -> Document:
    """Differences of running totals would be quicker, but would lose a small cap after a huge one."""
    supply, bids, cap, granted, used = (float(column[start:end].sum()) for column in sums)
    return {
        "supply": supply,
        "bids": int(bids),
        "cap": UNLIMITED if cap == math.inf else cap,
        "granted": granted,
        **({"used": used} if has_usage else {}),
    }
