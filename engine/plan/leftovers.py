"""Gives out the chips that the equilibrium left idle because a cap was cut or a bid had no credits."""

import numpy as np

from ..flow.max_flow import Flow, mark_fed
from ..kernels.arrays import Flags, Floats
from ..layout.problem import Problem
from .terms import Terms

_DUST = 1e-11


def with_leftovers(
    terms: Terms, problem: Problem, amount: Floats, want: Floats, turns: list[Flags]
) -> Floats:
    """`turns` say which bids may have some, those with the better claim first."""
    outlets = terms.frame.outlets
    flow = _loaded(terms, problem, amount)
    for may_have in turns:
        has_source = flow.spare > 0
        mark_fed(outlets.network, flow, has_source)
        bids = np.flatnonzero(
            has_source[outlets.cell][outlets.group] & may_have & (amount < want * (1 - _DUST))
        )
        if len(bids):
            lack, group = want[bids] - amount[bids], outlets.group[bids]
            wanted = np.bincount(group, lack, outlets.count)
            groups, part = np.flatnonzero(wanted), np.zeros(outlets.count)
            part[groups] = outlets.draw_alike(flow, groups, wanted[groups]) / wanted[groups]
            part[part < _DUST] = 0.0
            amount = amount.copy()
            amount[bids] = np.where(part[group] == 1, want[bids], amount[bids] + part[group] * lack)
    return amount


def within_supply(terms: Terms, problem: Problem, guaranteed: Floats, bought: Floats) -> Floats:
    """For a solve that stopped before its firm bids were served: the rest gives way to them."""
    outlets = terms.frame.outlets
    wanted = outlets.sums(bought)
    groups, part = np.flatnonzero(wanted), np.zeros(outlets.count)
    part[groups] = (
        outlets.draw_alike(_loaded(terms, problem, guaranteed), groups, wanted[groups]) / wanted[groups]
    )
    return bought * part[outlets.group]


def _loaded(terms: Terms, problem: Problem, amount: Floats) -> Flow:
    outlets = terms.frame.outlets
    flow = outlets.empty(problem.supply, terms.limit)
    dust = _DUST * flow.spare + 1e-14 * problem.total_supply
    outlets.load(flow, outlets.sums(amount))
    flow.spare[flow.spare <= dust] = 0.0
    flow.room[flow.room <= 1e-14 * problem.total_supply] = 0.0
    return flow
