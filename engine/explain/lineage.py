"""The way from the root down to one node: the supply that it passes, and what that does to prices."""

import math

import numpy as np

from ..kernels.arrays import Flags, Floats, Ints
from ..round.clearing import Clearing
from ..round.render import Document, on_offer, zone_name

SAME_PRICE = 1e-9


def same_price(one: Floats | float, other: Floats | float) -> Flags:
    return np.isclose(one, other, rtol=SAME_PRICE, atol=0)


class Lineage:
    """Resources go by their index in the graph, and a level is a zone's place on the way down."""

    def __init__(self, clearing: Clearing, node: int) -> None:
        zones = clearing.layout.zones
        self.nodes = [node]
        while (parent := int(zones.tree.parent[self.nodes[-1]])) >= 0:
            self.nodes.append(parent)
        self.nodes.reverse()
        self._graph, self._name = zones.graph, clearing.snapshot.node_names[node]
        # Zones are numbered in preorder, so this runs from the root down.
        self._zones: Ints = np.unique(zones.of_node[self.nodes])
        self._holders = [zone_name(clearing, zone) for zone in self._zones.tolist()]
        self._is_zone = zones.node[self._zones[-1]] == node
        self._supply = clearing.problem.supply.reshape(zones.shape)[self._zones]
        self._price = clearing.equilibrium.price.reshape(zones.shape)[self._zones]

    def own_supply(self) -> list[Document]:
        return self._holdings(-1, self._supply[-1] > 0) if self._is_zone else []

    def supply_cells(self, resource: int) -> Ints:
        """The cells whose supply can serve the node's bid on this resource."""
        level, site = np.nonzero(self._serving(resource))
        return self._zones[level] * len(self._graph) + site

    def sources(self, resource: int) -> list[Document]:
        """Supply is pooled for a bid where it costs no more than the resource asked for does at its holder.

        A bid that free supply satisfies has no part in the priced supply above it.
        """
        names, asked = self._graph.names, self._price[:, [resource]]
        pooled = same_price(self._price, asked) & ((asked == 0) | (asked[-1] > 0))
        places = sorted(np.argwhere(self._serving(resource)).tolist(), key=lambda at: (at[0], names[at[1]]))
        return [
            self._holding(level, site)
            | {"price": float(self._price[level, site]), "pooled": bool(pooled[level, site])}
            for level, site in places
        ]

    def prices(self, resource: int) -> list[Document]:
        """At each zone on the way, and at the node itself."""
        price = self._price[:, resource]
        falls = np.append(False, price[1:] < price[:-1] * (1 - SAME_PRICE))
        lowering = self._serving(resource) & same_price(self._price, price[:, None])
        rows = [
            {
                "node": holder,
                "resource": self._graph.names[resource],
                "price": on_offer(float(price[level])),
                "lowered_by": self._holdings(level, lowering[level]) if falls[level] else [],
            }
            for level, holder in enumerate(self._holders)
        ]
        return rows if self._is_zone else [*rows, rows[-1] | {"node": self._name, "lowered_by": []}]

    def price_sharers(self, resource: int) -> list[str]:
        """The resources that conversions tie to this one at one price, where the node stands."""
        graph, price = self._graph, self._price[-1]
        if not 0 < price[resource] < math.inf:
            return []
        tied = same_price(price[graph.tails], price[graph.heads])
        tails, heads = graph.tails[tied], graph.heads[tied]
        pool = np.arange(len(graph)) == resource
        while (crossing := pool[tails] != pool[heads]).any():
            pool[tails[crossing]] = pool[heads[crossing]] = True
        return [graph.names[other] for other in graph.by_name if pool[other] and other != resource]

    def _serving(self, resource: int) -> Flags:
        return (self._supply > 0) & self._graph.serves[:, resource]

    def _holdings(self, level: int, chosen: Flags) -> list[Document]:
        return [self._holding(level, site) for site in self._graph.by_name if chosen[site]]

    def _holding(self, level: int, site: int) -> Document:
        quantity = float(self._supply[level, site])
        return {"node": self._holders[level], "resource": self._graph.names[site], "quantity": quantity}
