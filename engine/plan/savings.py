"""Balances: what teams have not spent, and how much harder that lets them bid."""

from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Flags, Floats, Ints, kernel
from ..state.controls import Controls, Plan
from .chart import Chart
from .credits import by_shares
from .terms import Terms

LONGEST_GAP = 2
"""In intervals. A longer wait for a round is an outage, of which one interval is paid and charged."""


class Savings(NamedTuple):
    """By node id. Income and charge are credits a minute, and run from `time` to the next round."""

    time: float
    balance: Floats
    ceiling: Floats
    """`save_for` of the last income that the team had."""
    income: Floats
    charge: Floats
    credited: Floats
    """How much of the node's deposits has been paid out."""
    is_full: Flags
    """As of the last time that passed, so that clearing twice at one time changes nothing."""

    @property
    def is_moving(self) -> bool:
        """Whether time alone would change anything."""
        return bool(len(self.balance)) and _moves(self)


def _empty(time: float, nodes: int) -> Savings:
    balance, ceiling, income, charge, credited = np.zeros((5, nodes))
    return Savings(time, balance, ceiling, income, charge, credited, np.zeros(nodes, np.bool_))


NO_SAVINGS = _empty(0.0, 0)


def without_balances(last: Savings) -> Savings:
    """For a market that has stopped saving. Deposits that were paid out must never be paid again."""
    if last is NO_SAVINGS or not last.credited.any():
        return NO_SAVINGS
    return _empty(0.0, len(last.credited))._replace(credited=last.credited)


def settled(last: Savings, terms: Terms, said: Controls, nodes: int, now: float, interval: float) -> Savings:
    """With the time since the last round paid and charged, and the new deposits added."""
    gap = max(now - last.time, 0.0) if len(last.balance) else 0.0
    minutes = (gap if gap <= LONGEST_GAP * interval else interval) / 60
    frame, nodes = terms.frame, max(nodes, len(last.balance))
    savings = _empty(max(now, last.time), nodes)
    savings.credited[: len(last.credited)] = last.credited
    _accrue(frame.chart.node, frame.is_team, last, minutes, savings)
    pending = np.zeros((2, len(terms.weight)))
    _pay_deposits(
        frame.chart, frame.is_team, terms.weight, frame.entry_place, said.deposited, pending, savings
    )
    return savings


def earn(
    savings: Savings, terms: Terms, plan: Plan, has_demand: Flags, supply: Floats
) -> tuple[Floats, Floats]:
    """Sets the incomes. Returns them by member, and what each node bids."""
    frame, minutes = terms.frame, (plan.save_for or 0.0) / 60
    earns = frame.is_team & (has_demand | ~savings.is_full[frame.chart.node])
    income, bids = by_shares(terms, plan.credits, earns, supply), np.empty(len(earns))
    _lever(frame.chart.node, earns, income[len(earns) :], minutes, plan.leverage or 1.0, savings, bids)
    return income, bids


@kernel
def _accrue(ids: Ints, is_team: Flags, last: Savings, minutes: float, new: Savings) -> None:
    for place in range(len(ids)):
        node = ids[place]
        if is_team[place] and node < len(last.balance):
            ceiling = new.ceiling[node] = last.ceiling[node]
            balance = last.balance[node] + (last.income[node] - last.charge[node]) * minutes
            new.balance[node] = min(max(balance, 0.0), ceiling)
            new.is_full[node] = 0 < ceiling <= balance if minutes else last.is_full[node]


@kernel
def _pay_deposits(
    chart: Chart,
    is_team: Flags,
    weight: Floats,
    place: Ints,
    deposited: Floats,
    scratch: Floats,
    new: Savings,
) -> None:
    """A unit's goes down to its teams by shares."""
    count, pending, teams, any_new = len(is_team), scratch[0], scratch[1], False
    for entry in range(len(place)):
        if place[entry] >= 0 and not np.isnan(deposited[entry]):
            node = chart.node[place[entry]]
            pending[place[entry]], new.credited[node] = (
                deposited[entry] - new.credited[node],
                deposited[entry],
            )
            any_new |= pending[place[entry]] != 0
    for node in range(count - 1 if any_new else -1, -1, -1):
        teams[count + node] = is_team[node]
        teams[node] += is_team[node]
        if node:
            teams[chart.parent[node]] += teams[node]
    for node in range(count if any_new else 0):
        members = chart.members[chart.first[node] : chart.first[node + 1]]
        weights, takers = 0.0, 0
        for member in members:
            weights += weight[member] if teams[member] else 0.0
            takers += teams[member] > 0
        for member in members:
            if teams[member]:
                pending[member] += pending[node] * (weight[member] / weights if weights else 1 / takers)
        new.balance[chart.node[node]] += pending[count + node]


@kernel
def _lever(
    ids: Ints, earns: Flags, income: Floats, minutes: float, leverage: float, new: Savings, bids: Floats
) -> None:
    for place in range(len(ids)):
        node = ids[place]
        new.income[node] = income[place]
        ceiling = new.ceiling[node] = income[place] * minutes if earns[place] else new.ceiling[node]
        new.balance[node] = min(max(new.balance[node], 0.0), ceiling)
        bids[place] = income[place] * (1 + (leverage - 1) * new.balance[node] / ceiling) if ceiling else 0.0


@kernel
def _moves(savings: Savings) -> bool:
    for node in range(len(savings.balance)):
        balance, ceiling = savings.balance[node], savings.ceiling[node]
        rate = savings.income[node] - savings.charge[node]
        if (rate > 0 and balance < ceiling) or (rate < 0 and balance > 0):
            return True
        if savings.is_full[node] != (0 < ceiling <= balance):
            return True
    return False
