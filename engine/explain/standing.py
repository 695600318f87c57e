"""Where a node stands in a plan: the shares, guarantees and limits on its way down, and its savings."""

import math

import numpy as np

from ..round.clearing import Clearing
from ..round.planning import Planning
from ..round.render import Document


def plan_of(
    clearing: Clearing, planning: Planning, path: list[int], shares_for_cap: dict[int, float]
) -> Document:
    said, chart = clearing.snapshot.controls, planning.terms.frame.chart
    return {
        "credits": said.plan and said.plan.credits,
        "notice": said.notice,
        "steps": [
            _step(clearing, planning, place, taken)
            for place, taken in zip(path[1:], _taken(clearing, planning, path), strict=True)
        ],
        "account": _account(clearing, planning, path[-1]),
        "shares_for_cap": [
            {"node": clearing.snapshot.node_names[chart.node[place]], "shares": shares}
            for place, shares in shares_for_cap.items()
        ],
    }


def _taken(clearing: Clearing, planning: Planning, path: list[int]) -> list[float]:
    """What each subtree below the root is granted of the supply above it."""
    frame, pieces = planning.terms.frame, clearing.grants.pieces
    holder = np.flatnonzero(frame.chart.zone >= 0)[pieces.source // max(len(clearing.layout.graph), 1)]
    count = len(frame.chart.node)
    net = np.bincount(frame.bidder, clearing.grants.granted, count) - np.bincount(
        holder, pieces.quantity, count
    )
    return [max(float(net[place : frame.chart.end[place]].sum()), 0.0) for place in path[1:]]


def _step(clearing: Clearing, planning: Planning, place: int, taken: float) -> Document:
    terms, credits, first = planning.terms, planning.solved.credits, planning.solved.guaranteed
    frame, names = terms.frame, clearing.snapshot.node_names
    chart, parent = frame.chart, frame.chart.parent[place]
    step = {"node": names[chart.node[place]], "parent": names[chart.node[parent]], "from_above": taken}
    step["limit"] = float(terms.limit[place]) if terms.limit[place] < math.inf else None
    entries = range(*np.searchsorted(frame.guaranteed, [place, place + 1]))
    step["guarantees"] = [
        {
            "resource": clearing.layout.graph.names[frame.guaranteed_resource[entry]],
            "quantity": float(terms.guarantee[entry]),
            "claimed": float(first.claimed[entry]),
            "covered": float(first.covered[entry]),
        }
        for entry in entries
        if first
    ]
    if credits is None:
        return step | {"share": None}
    members = chart.members[chart.first[parent] + (not frame.is_team[parent]) : chart.first[parent + 1]]
    shares, total = float(terms.weight[place]), float(terms.weight[members].sum())
    by_shares = float(credits[parent]) * (shares / total if total else 1 / len(members))
    passed_on = float(credits[place]) - by_shares
    share = {
        "shares": shares,
        "of": total,
        "parent_credits": float(credits[parent]),
        "credits": float(credits[place]),
    }
    idle = int(np.count_nonzero((credits[members] == 0) & (terms.weight[members] > 0) & (members != place)))
    return step | {
        "share": share
        | {"passed_on": passed_on if passed_on > 1e-9 * credits[parent] else 0.0, "idle_siblings": idle}
    }


def _account(clearing: Clearing, planning: Planning, place: int) -> Document | None:
    """A unit's is the sum of its teams'."""
    plan, frame, savings = clearing.snapshot.controls.plan, planning.terms.frame, clearing.savings
    if not (plan and plan.save_for):
        return None
    nodes = frame.chart.node[place : frame.chart.end[place]]
    sums = {
        name: float(getattr(savings, name)[nodes].sum())
        for name in ("balance", "ceiling", "income", "charge")
    }
    inside = (place <= frame.bidder) & (frame.bidder < frame.chart.end[place]) & frame.is_planned
    return sums | {"bids": float(planning.solved.budget[inside].sum())}
