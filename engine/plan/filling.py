"""Hierarchical fair share of one quantity."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats, Ints, kernel, part
from .chart import Chart

DUST = 1e-12
"""A remainder this small, beside what it was left from, is rounding error."""
_OPEN = -1.0


class Filling(NamedTuple):
    """By member."""

    need: Floats
    given: Floats
    """What it gets from above."""


def fair_share(chart: Chart, want: Floats, own: Floats, limit: Floats, weight: Floats, top: float) -> Filling:
    """`want` is that of each node's own bids, `own` is its supply, and the root has `top` besides."""
    filling = Filling(*np.empty((2, 2 * len(want))))
    _share_out(chart, want, own, limit, weight, top, np.empty(len(want)), filling)
    return filling


@kernel
def _share_out(
    chart: Chart,
    want: Floats,
    own: Floats,
    limit: Floats,
    weight: Floats,
    top: float,
    lack: Floats,
    out: Filling,
) -> None:
    count = len(want)
    for node in range(count):
        out.need[count + node], lack[node] = want[node], want[node] - own[node]
    for node in range(count - 1, -1, -1):
        out.need[node] = min(limit[node], max(lack[node], 0.0))
        if node:
            lack[chart.parent[node]] += out.need[node]
    out.given[0] = top
    for node in range(count):
        has = math.inf if out.given[node] >= lack[node] else out.given[node] + own[node]
        if chart.end[node] == node + 1:
            out.given[count + node] = min(has, want[node])
        else:
            fill(chart.members[chart.first[node] : chart.first[node + 1]], out.need, weight, has, out.given)


@part
def fill(members: Ints, need: Floats, weight: Floats, total: float, given: Floats) -> None:
    """Weighted max-min. Members of weight 0 share equally what the others leave."""
    dust = DUST * total if total < math.inf else 0.0
    for member in members:
        given[member] = _OPEN if need[member] > 0 else 0.0
    for weightless in False, True:
        while total > dust:
            weights = 0.0
            for member in members:
                if given[member] == _OPEN:
                    weights += 1.0 if weightless else weight[member]
            if weights == 0:
                break
            level, taken = total / weights, 0.0
            for member in members:
                if given[member] == _OPEN and need[member] <= level * (1.0 if weightless else weight[member]):
                    given[member] = need[member]
                    taken += need[member]
            if taken == 0:  # Nobody is full at this level, so it is the last.
                for member in members:
                    if given[member] == _OPEN:
                        given[member] = level * (1.0 if weightless else weight[member])
            total = total - taken if taken else 0.0
    for member in members:
        given[member] = max(given[member], 0.0)
