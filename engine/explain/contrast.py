"""How two clearings differ. Nodes and resources go by name, so they need not be rounds of one market."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ..kernels.arrays import Floats, Ints, positions
from ..round import render
from ..round.clearing import Clearing
from ..round.held import held_entries
from ..round.render import Document
from .lineage import same_price

Pair = tuple[Document | None, Document | None]
"""A bid's allocation before and after. None where there is no such bid."""


def contrast(before: Clearing, after: Clearing, bids: Iterable[Pair], moved: float) -> Document:
    both = {"before": before, "after": after}
    return {
        "v": 1,
        "market": after.snapshot.market,
        "converged": before.equilibrium.converged and after.equilibrium.converged,
        "supply": {when: one.problem.total_supply for when, one in both.items()},
        "granted": {when: float(one.grants.granted.sum()) for when, one in both.items()},
        "held": {when: held_entries(one.snapshot, one.layout, shown=0).total for when, one in both.items()},
        "moved": moved,
        **_bid_changes(bids),
        "prices": _price_changes(before, after),
        **({"shortfalls": short} if (short := render.shortfalls(after)) else {}),
    }


def differing_bids(before: Clearing, after: Clearing) -> list[Pair]:
    old, new = (
        {(row["node"], row["resource"]): row for row in render.allocations(one, one.layout.by_node)}
        for one in (before, after)
    )
    pairs = ((old.get(bid), new.get(bid)) for bid in old | new)
    return [pair for pair in pairs if _differs(pair)]


def moved_between(pairs: Iterable[Pair]) -> float:
    """The supply that one bid gives up and another takes."""
    gained, lost = defaultdict[object, float](float), defaultdict[object, float](float)
    for pair in pairs:
        for source, change in _shifts(pair).items():
            (gained if change > 0 else lost)[source] += abs(change)
    return sum((min(gained[source], lost[source]) for source in gained), 0.0)


def _differs(pair: Pair) -> bool:
    old, new = pair
    return not old or not new or old["limited_by"] != new["limited_by"] or bool(_shifts(pair))


def _shifts(pair: Pair) -> dict[tuple[str, str], float]:
    """By source. Two solves of one amount can differ by the solver's error, which is no change."""
    net = defaultdict[tuple[str, str], float](float)
    for sign, side in zip((-1, 1), pair, strict=True):
        for piece in side["placement"] if side else ():
            net[piece["node"], piece["resource"]] += sign * piece["quantity"]
    error = 1e-9 * max(side["granted"] for side in pair if side)
    return {source: change for source, change in net.items() if abs(change) > error}


def _bid_changes(bids: Iterable[Pair]) -> Document:
    rows = []
    for old, new in bids:
        change = (new["granted"] if new else 0.0) - (old["granted"] if old else 0.0)
        names = {field: (new or old or {})[field] for field in ("node", "resource")}
        rows.append(names | {"change": change, "before": old, "after": new})
    rows.sort(key=lambda row: (-abs(row["change"]), row["node"], row["resource"]))
    return {
        "gains": [row for row in rows if row["change"] > 0],
        "losses": [row for row in rows if row["change"] < 0],
        "others": [row for row in rows if row["change"] == 0],
    }


def _price_changes(before: Clearing, after: Clearing) -> list[Document]:
    """At every node that is a zone in either round, from the root down."""
    zones = (render.zone_name(one, zone) for one in (after, before) for zone in range(len(one.layout.zones)))
    nodes = list(dict.fromkeys(zones))
    resources = sorted({*before.layout.graph.names, *after.layout.graph.names})
    old, new = (_paid(clearing, nodes, resources) for clearing in (before, after))
    return [
        {
            "node": nodes[row],
            "resource": resources[column],
            "before": render.on_offer(float(old[row, column])),
            "after": render.on_offer(float(new[row, column])),
        }
        for row, column in np.argwhere(~same_price(old, new)).tolist()
    ]


def _paid(clearing: Clearing, nodes: Sequence[str], resources: Sequence[str]) -> Floats:
    """By node and resource. Nothing is on offer where either does not exist."""
    zones, snapshot = clearing.layout.zones, clearing.snapshot
    price = np.full((zones.shape[0] + 1, zones.shape[1] + 1), np.inf)
    price[:-1, :-1] = clearing.equilibrium.price.reshape(zones.shape)
    rows = looked_up(zones.of_node, _ids(nodes, snapshot.node_names))
    index = positions(zones.graph.ids, len(snapshot.resource_names))
    return price[np.ix_(rows, looked_up(index, _ids(resources, snapshot.resource_names)))]


def _ids(wanted: Sequence[str], names: Sequence[str]) -> Ints:
    found = dict.fromkeys(wanted, -1)
    found |= {name: index for index, name in enumerate(names) if name in found}
    return np.fromiter(found.values(), np.int64, len(found))


def looked_up(table: Ints, ids: Ints) -> Ints:
    """These tables end in -1, which also answers for -1 and for ids that are newer than the table."""
    return table[np.minimum(ids, len(table) - 1)]
