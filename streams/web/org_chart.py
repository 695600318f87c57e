"""One clearing as the rows of an org chart."""

import math
from typing import NamedTuple

import numpy as np

from ...engine.kernels.arrays import Floats, Ints
from ...engine.round.clearing import Clearing
from ...engine.round.planning import Planning
from ...engine.round.render import zone_name, zone_prices
from ...schemas.errors import shorten
from ...schemas.values.fields import UNLIMITED
from .answers import Document, Refusal
from .figures import Figures, Sums
from .outline import Outline

KEYS = "name", "shares", "saved", "used", "granted", "asked", "served"
FILTERS = "short", "starved", "notice"
_MOST_FIGURES = 4
_MOST_LINES = 6


class Listing(NamedTuple):
    """Which rows stand below a node, and in what order."""

    resource: str | None = None
    sort: str | None = None
    """One of KEYS, with a minus before it for largest first. None: by the code points of the name."""
    filter: str | None = None
    """One of FILTERS, for the teams at any depth that it keeps. None: the children."""


class OrgChart:
    """A `resource` of None stands for all of them together."""

    def __init__(self, clearing: Clearing, outline: Outline) -> None:
        self.clearing, self.outline = clearing, outline
        graph = clearing.layout.graph
        self.resources = [graph.names[index] for index in graph.by_name]
        self._figures: dict[str | None, Figures] = {}

    def place_of(self, node: str | None) -> int:
        market = self.clearing.snapshot.market
        if not len(self.outline):
            raise Refusal(404, f"market {market} has no nodes yet")
        place = 0 if node is None else self.outline.find(node)
        if place is None:
            raise Refusal(404, f"market {market} has no node {shorten(node)}")
        return place

    def branch(self, node: str | None, listing: Listing, offset: int, limit: int) -> Document:
        """A node and one page of the rows below it."""
        place, resource = self.place_of(node), listing.resource
        figures, rows = self._figures_of(resource), self._listed(place, listing)
        page = [place, *rows[offset : offset + limit].tolist()]
        zones = self.clearing.layout.zones.of_node[self.outline.tree.preorder[page]].tolist()
        top, *children = (self._row(each, zone, figures) for each, zone in zip(page, zones, strict=True))
        return {
            "unit": self.clearing.snapshot.unit,
            "resources": self.resources,
            "node": top,
            "offset": offset,
            "rows": len(rows),
            "children": children,
            "teams": {name: len(self._within(place, teams)) for name, teams in figures.teams.items()},
            "zones": {zone_name(self.clearing, zone): self._prices(zone, resource) for zone in set(zones)},
        }

    def path(self, node: str | None, listing: Listing) -> Document:
        path = self.outline.path(self.place_of(node))
        indexes = self.outline.sibling_indexes(path)
        for level in range(1, len(path)) if listing.sort else ():
            if len(self.outline.children(path[level - 1])) > 1:
                indexes[level] = int(np.argmax(self._listed(path[level - 1], listing) == path[level]))
        steps = zip(path, indexes, strict=True)
        return {"path": [{"node": self.outline.name(place), "index": index} for place, index in steps]}

    def search(self, text: str, limit: int) -> Document:
        found = self.outline.search(text, limit + 1)
        matches = [{"node": self.outline.name(at), "parent": self._parent(at)} for at in found[:limit]]
        return {"matches": matches, "more": len(found) > limit}

    def _parent(self, place: int) -> str | None:
        return self.outline.name(int(self.outline.parent[place])) if place else None

    def _within(self, place: int, places: Ints) -> Ints:
        return places[slice(*np.searchsorted(places, [place, self.outline.end[place]]))]

    def _listed(self, place: int, listing: Listing) -> Ints:
        figures, outline = self._figures_of(listing.resource), self.outline
        rows = (
            self._within(place, figures.teams[listing.filter]) if listing.filter else outline.children(place)
        )
        if listing.sort is None:
            return rows
        ends = rows + 1 if listing.filter else outline.end[rows]
        key = self._key(listing.sort.removeprefix("-"), figures, rows, ends)
        return rows[np.lexsort([outline.natural_rank[rows], -key if listing.sort[0] == "-" else key])]

    def _key(self, name: str, figures: Figures, rows: Ints, ends: Ints) -> Floats:
        """A row with NaN comes last, whichever way they are sorted."""
        planning, balance = self.clearing.planning, self.clearing.savings.balance
        if name == "served":
            return figures.over(np.minimum, figures.served, rows, ends)
        if name in ("used", "granted", "asked"):
            return figures.over(np.add, getattr(figures, "cap" if name == "asked" else name), rows, ends)
        if name == "shares" and planning:
            return planning.terms.weight[rows]
        if name == "saved" and self.clearing.snapshot.controls.saves and len(balance):
            totals = np.append(0.0, balance[self.outline.tree.preorder].cumsum())
            return totals[self.outline.end[rows]] - totals[rows]
        return self.outline.natural_rank[rows].astype(np.float64)

    def _row(self, place: int, zone: int, figures: Figures) -> Document:
        end, names = int(self.outline.end[place]), self.clearing.layout.graph.names
        own = figures.sums(place, place + 1)
        subtree = figures.sums(place, end) if end > place + 1 else own
        lines = np.flatnonzero((subtree.bids > 0) | (subtree.supply > 0))
        size = np.maximum(subtree.granted, subtree.supply)[lines]
        shown = sorted(lines[np.argsort(-size, kind="stable")[:_MOST_LINES]].tolist(), key=names.__getitem__)
        return {
            "node": self.outline.name(place),
            "parent": self._parent(place),
            "children": len(self.outline.children(place)),
            "descendants": end - place - 1,
            "zone": zone_name(self.clearing, zone),
            "own": self._totals(own, slice(None)),
            "subtree": self._totals(subtree, slice(None)),
            "by_resource": [
                {"resource": names[line], "holds": float(own.supply[line]), **self._totals(subtree, line)}
                for line in shown
            ],
            "more_resources": len(lines) - len(shown),
            **(
                {"plan": self._plan(planning, figures, place, end)}
                if (planning := self.clearing.planning)
                else {}
            ),
        }

    def _plan(self, planning: Planning, figures: Figures, place: int, end: int) -> Document:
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
            "under_notice": figures.kept_by(place),
            "balance": float(self.clearing.savings.balance[nodes].sum()) if said.saves else None,
            "income": float(self.clearing.savings.income[nodes].sum()) if said.saves else None,
        }

    def _prices(self, zone: int, resource: str | None) -> dict[str, float | None]:
        prices = zone_prices(self.clearing, zone)
        return prices if resource is None else {resource: prices[resource]}

    def _figures_of(self, resource: str | None) -> Figures:
        if resource not in self._figures:
            market, names = self.clearing.snapshot.market, self.clearing.layout.graph.names
            if resource is not None and resource not in names:
                raise Refusal(404, f"market {market} has no resource {shorten(resource)}")
            if len(self._figures) == _MOST_FIGURES:
                del self._figures[next(iter(self._figures))]
            index = None if resource is None else names.index(resource)
            self._figures[resource] = Figures(self.clearing, self.outline, index)
        return self._figures[resource]

    def _totals(self, sums: Sums, resources: int | slice) -> Document:
        supply, bids, cap, granted, used = (float(column[resources].sum()) for column in sums)
        return {
            "supply": supply,
            "bids": int(bids),
            "cap": UNLIMITED if cap == math.inf else cap,
            "granted": granted,
            **({"used": used} if len(self.clearing.snapshot.controls.usage) else {}),
        }
