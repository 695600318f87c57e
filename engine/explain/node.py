"""Why one node got what it got, as the `Explanation` of schemas/outputs/explanation.py in plain dicts.

It only reads the clearing, so any number of threads may explain the same one.
"""

import math

import numpy as np

from ...schemas.errors import InputError, shorten
from ...schemas.inputs.market_check import Speller
from ...schemas.values.fields import UNLIMITED, format_seconds
from ..kernels.arrays import Floats, positions
from ..round import render
from ..round.clearing import Clearing
from ..round.held import Held, held_entries
from ..round.planning import Planning
from ..round.render import Document
from ..state.topology import ABSENT
from .budget import budget_for_cap
from .lineage import Lineage
from .probes import needs_of
from .sentences import sentences
from .standing import plan_of

_MOST_HELD = 1_000


def explain(clearing: Clearing, node: str) -> Document:
    """It costs one warm solve for each bid that lacks budget. With a plan, it costs about a dozen."""
    snapshot, layout = clearing.snapshot, clearing.layout
    parent, number = snapshot.topology.parent, _id_of(clearing, node)
    exists = 0 <= number < len(parent) and bool(parent[number] != ABSENT)
    held = held_entries(snapshot, layout, number, _MOST_HELD) if number >= 0 else Held(0, [])
    if not exists and not held.total:
        names = [snapshot.node_names[int(other)] for other in layout.tree.by_name]
        cause = f"market {snapshot.market} has no node {shorten(node)}{Speller(names).hint(node)}"
        raise InputError.at("", cause)

    document = {
        "v": 1,
        "market": snapshot.market,
        "node": node,
        "exists": exists,
        "unit": snapshot.unit,
        "converged": clearing.equilibrium.converged,
        **(_standing(clearing, number) if exists else {part: [] for part in _PARTS}),
        "held": held.total,
        "held_entries": held.first,
    }
    return document | {"sentences": sentences(document)}


_PARTS = "path", "supply", "bids", "prices", "below"


def _id_of(clearing: Clearing, node: str) -> int:
    try:
        return clearing.snapshot.node_names.index(node)
    except ValueError:
        return -1


def _standing(clearing: Clearing, node: int) -> Document:
    layout, graph, lineage = clearing.layout, clearing.layout.graph, Lineage(clearing, node)
    own = np.flatnonzero(layout.node == node)
    bid_on = dict(zip((layout.cell[own] % max(len(graph), 1)).tolist(), own.tolist(), strict=True))
    resources = [resource for resource in graph.by_name if resource in bid_on]
    bids = {bid_on[resource]: _bid(clearing, lineage, bid_on[resource], resource) for resource in resources}
    plan = {}
    if clearing.planning:
        plan = {"plan": _with_plan(clearing, clearing.planning, lineage, bids)}
    else:
        for (bid, row), resource in zip(bids.items(), resources, strict=True):
            row["whole_cap"] = budget_for_cap(clearing, bid, lineage.supply_cells(resource))._asdict()
    return {
        "path": [clearing.snapshot.node_names[step] for step in lineage.nodes],
        "supply": lineage.own_supply(),
        "bids": list(bids.values()),
        "prices": [row for resource in resources or graph.by_name for row in lineage.prices(resource)],
        "below": _below(clearing, node),
        **plan,
    }


def _with_plan(
    clearing: Clearing, planning: Planning, lineage: Lineage, bids: dict[int, Document]
) -> Document:
    """The node's standing in the plan. The rows of its `bids` gain their part of that."""
    said, frame = clearing.snapshot.controls, planning.terms.frame
    path = positions(frame.chart.node, len(clearing.snapshot.topology.parent))[lineage.nodes].tolist()
    needs = needs_of(clearing, planning, path, {bid: row["reach"] for bid, row in bids.items()})
    for bid, row in bids.items():
        used = said.usage[clearing.layout.slot[bid]] if len(said.usage) else math.nan
        row["is_planned"] = bool(said.plan and frame.is_planned[bid])
        row["due"], row["used"] = float(planning.due[bid]), None if math.isnan(used) else float(used)
        row["whole_cap"] = needs.by_bid[bid]._asdict()
        if row["due"] != row["granted"] and len(ends := _ends_of_notice(clearing, bid, row)):
            row["due_at"] = format_seconds(float(ends.max()))
    return plan_of(clearing, planning, path, needs.shares)


def _ends_of_notice(clearing: Clearing, bid: int, row: Document) -> Floats:
    """Its own or, if it waits, those of all who keep chips."""
    notices, is_waiting = clearing.notices, row["due"] > row["granted"]
    return notices.step_until[(notices.step_slot == clearing.layout.slot[bid]) | is_waiting]


def _bid(clearing: Clearing, lineage: Lineage, bid: int, resource: int) -> Document:
    snapshot, bids, slot = clearing.snapshot, clearing.problem.bids, int(clearing.layout.slot[bid])
    (allocation,) = render.allocations(clearing, np.array([bid]))
    curve, cells = snapshot.curves.get(slot), lineage.supply_cells(resource)
    sources = lineage.sources(resource)
    return allocation | {
        "asked": _cap(snapshot.cap[slot]),
        "cap": _cap(bids.cap[bid]),
        "budget": float(bids.budget[bid]),
        "curve": [list(point) for point in curve] if curve else None,
        "reach": math.fsum(clearing.problem.supply[cells].tolist()),
        "sources": sources,
        "pooled_sites": sorted({source["resource"] for source in sources if source["pooled"]}),
        "shares_price_with": lineage.price_sharers(resource),
    }


def _cap(cap: float) -> float | str:
    return UNLIMITED if cap == math.inf else 0.0 if math.isnan(cap) else float(cap)


def _below(clearing: Clearing, node: int) -> list[Document]:
    """The bids of all the nodes under this one, summed by resource."""
    layout, tree, graph = clearing.layout, clearing.layout.tree, clearing.layout.graph
    if not (tree.parent == node).any():
        return []
    place = positions(tree.preorder, len(tree.parent))
    first = place[node] + 1
    # In preorder, a subtree ends at the first node whose parent comes before its top.
    outside = np.append(place[tree.parent[tree.preorder[first:]]] < place[node], True)
    bidder = place[layout.node]
    bids = np.flatnonzero((first <= bidder) & (bidder < first + outside.argmax()))
    resource = layout.cell[bids] % max(len(graph), 1)
    counts = np.bincount(resource, minlength=len(graph))
    cap, granted = (
        np.bincount(resource, column[bids], len(graph))
        for column in (clearing.problem.bids.cap, clearing.grants.granted)
    )
    return [
        {
            "resource": graph.names[index],
            "bids": int(counts[index]),
            "cap": _cap(float(cap[index])),
            "granted": float(granted[index]),
        }
        for index in graph.by_name
        if counts[index]
    ]
