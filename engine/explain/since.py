"""Why a node's grants differ from those of an earlier round: `Since` of schemas/outputs/explanation.py.

Causes act on each other: more demand matters only where supply is short. So each cause is given its effect
averaged over every order in which the causes could have come (its Shapley value). These add up to the change.
"""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ...schemas.values.fields import UNLIMITED
from ..kernels.arrays import Flags, Floats
from ..round.clearing import Clearing
from ..round.render import Document
from .blend import Blend, Entries
from .since_sentences import sentences

_MOST_DETAILS = 3
_DUST = 1e-9


def changes_of(then: Clearing, now: Clearing, node: str) -> Document:
    """It takes 2 to the power of n solves, where n kinds of things have changed."""
    blend = Blend(then, now, node)
    granted, kept, asked = (
        [blend.inside(side, read(clearing)) for side, clearing in enumerate((then, now))]
        for read in (lambda of: of.grants.granted, _kept_by_notice, lambda of: of.problem.bids.cap)
    )
    effects = _effects(blend) | {"notice": kept[1] - kept[0]}
    effects["rounding"] = granted[1] - granted[0] - sum(effects.values())
    details = {cause: _details(blend, cause) for cause in effects}
    changes = []
    for resource in sorted(
        np.flatnonzero(asked[0] + asked[1] + granted[0] + granted[1]), key=blend.resources.__getitem__
    ):
        before, after = (float(side[resource]) for side in granted)
        was, stays = (float(side[resource]) for side in kept)
        held_over = {"node": node, "resource": blend.resources[resource], "before": was, "after": stays}
        details["notice"] = {"entries": 1, "largest": [held_over]}
        causes = [
            {"cause": cause, "chips": float(chips[resource]), **details[cause]}
            for cause, chips in effects.items()
            if abs(chips[resource]) > _DUST * max(before, after, 1.0) * 100
        ]
        causes.sort(key=lambda row: -abs(row["chips"]))
        changes.append(
            {"resource": blend.resources[resource], "before": before, "after": after, "causes": causes}
        )
    changes.sort(key=lambda row: -abs(row["after"] - row["before"]))
    return {"changes": changes, "sentences": list(sentences(node, changes))}


def _kept_by_notice(clearing: Clearing) -> Floats:
    granted = clearing.grants.granted
    return granted - clearing.planning.due if clearing.planning else np.zeros(len(granted))


def _effects(blend: Blend) -> dict[str, Floats]:
    """By part of the market, and by resource."""
    parts = blend.changed_parts()
    effects = {part: np.zeros(len(blend.resources)) for part in parts}
    count = len(parts)
    for size in range(count + 1 if parts else 0):
        for new in combinations(parts, size):
            amounts = blend.amounts(new)
            for part in parts:
                sign, came_before = (1, size - 1) if part in new else (-1, size)
                effects[part] += sign * amounts / (count * math.comb(count - 1, came_before))
    return effects


def _details(blend: Blend, cause: str) -> Document:
    """The largest changes of that kind."""
    is_own = blend.is_inside[blend.cap.node]
    tables: dict[str, tuple[Entries, Flags | bool]] = {
        "own_demand": (blend.cap, is_own),
        "others_demand": (blend.cap, ~is_own),
        "shares": (blend.shares._replace(values=np.nan_to_num(blend.shares.values, nan=1.0)), True),
        "budgets": (blend.budget, True),
        "guarantees": (blend.guarantee, True),
        "limits": (blend.limit, True),
        "savings": (blend.balance, True),
        "supply": (blend.supply, True),
    }
    if cause not in tables:
        return {"entries": 0, "largest": []}
    entries, counts = tables[cause]
    changed = np.flatnonzero(entries.differ & counts)
    size = np.abs(np.diff(np.nan_to_num(entries.values[:, changed], posinf=1e300), axis=0))[0]
    largest = changed[np.lexsort([-size, ~blend.is_inside[entries.node[changed]]])][:_MOST_DETAILS]
    return {"entries": len(changed), "largest": list(_rows(blend, entries, largest.tolist()))}


def _rows(blend: Blend, entries: Entries, chosen: list[int]) -> Iterator[Document]:
    for entry in chosen:
        before, after = (
            None if math.isnan(value) else UNLIMITED if value == math.inf else value
            for value in entries.values[:, entry].tolist()
        )
        resource = blend.resources[entries.resource[entry]] if entries.resource[entry] >= 0 else None
        yield {
            "node": blend.nodes[entries.node[entry]],
            "resource": resource,
            "before": before,
            "after": after,
        }
