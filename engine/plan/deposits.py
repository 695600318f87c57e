"""Balances, put as the deposits that would give them to a market that has none."""

import numpy as np

from ..kernels.arrays import Floats
from ..layout.layout import Layout
from ..layout.problem import problem_of
from ..state.snapshot import Snapshot
from .terms import terms_of


def deposits_for(snapshot: Snapshot, balance: Floats) -> dict[int, float]:
    """Both by node id. A team shares a deposit with its children, so their own make up for that."""
    layout = Layout(snapshot)
    if not (layout.zones.cells and balance.any()):
        return {}
    terms = terms_of(snapshot, layout, problem_of(snapshot, layout))
    chart, is_team, weight = terms.frame.chart, terms.frame.is_team, terms.weight
    count, teams = len(is_team), np.concatenate([[0], np.cumsum(is_team)])
    deposits, inherited = {}, np.zeros(count)
    for place, node in enumerate(chart.node.tolist()):
        members = chart.members[chart.first[place] : chart.first[place + 1]]
        children = [
            each for each in members.tolist() if each < count and teams[chart.end[each]] > teams[each]
        ]
        own = balance[node] / weight[count + place] if is_team[place] and node < len(balance) else 0.0
        inherited[children] = own * weight[children]
        total = own * weight[count + place] + inherited[children].sum()
        if amount := total - inherited[place]:
            deposits[node] = float(amount)
    return deposits
