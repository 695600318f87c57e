"""Splits the cells into priced, free and unreachable, with one max-flow in exact decimals."""

import math
from typing import NamedTuple

import numpy as np

from ..flow.max_flow import empty_flow, mark_feeders, route
from ..kernels.arrays import Codes, Flags, Floats, Ints, kernel
from ..layout.problem import Problem
from ..layout.spread import spreading

UNREACHABLE, PRICED, FREE = range(3)

_MOST_TICKS = 4 * 10**18
_DIGITS = 14
_POWERS = 10 ** np.arange(19)
_best_status = spreading(max)


class Scarcity(NamedTuple):
    status: Codes
    flow: Floats
    """By edge: a way to serve the free cells."""


def split(problem: Problem, wanted: Floats) -> Scarcity:
    zones, network = problem.zones, problem.zones.network
    decimals = int(math.log10(_MOST_TICKS / 2 / problem.total_supply)) if problem.total_supply else 0
    spare, unmet = np.empty(zones.cells, np.int64), np.empty(zones.cells, np.int64)
    # Rounding errs towards free, where it costs a tick at most. A price for no scarcity might never settle.
    _to_ticks(problem.supply, network.vertices, decimals, True, spare)
    _to_ticks(wanted, zones.sites_by_zone, decimals, False, unmet)

    if len(zones.tails):
        flow = empty_flow(network, spare, _MOST_TICKS)
        route(network, flow, network.vertices, zones.sites_by_zone, unmet)
        scarce, passed = np.zeros(zones.cells, np.bool_), flow.room[1::2] / 10.0**decimals
        mark_feeders(network, flow, zones.sites_by_zone, unmet, scarce)
    else:  # One zone, so the requests are in the order of the cells.
        scarce, passed = unmet > spare, np.empty(0)

    status = np.empty(zones.cells, np.int8)
    _spread(problem.supply, scarce, zones.parent, zones.graph.tails, zones.graph.heads, status)
    return Scarcity(status, passed)


@kernel
def _to_ticks(quantities: Floats, order: Ints, decimals: int, round_up: bool, ticks: Ints) -> None:
    """Reads each quantity as the decimal that it was written as, so that 0.1 and 0.2 fit 0.3."""
    scale = 10.0**decimals
    for index in range(len(order)):
        quantity = quantities[order[index]]
        if quantity == 0 or quantity * scale >= _MOST_TICKS:
            ticks[index] = _MOST_TICKS if quantity else 0
        elif quantity == int(quantity):
            ticks[index] = int(quantity) * _POWERS[decimals]
        else:
            places = _DIGITS - 1 - math.floor(math.log10(quantity))
            digits = int(quantity * 10.0**places + 0.5)
            if places <= decimals:
                ticks[index] = digits * _POWERS[decimals - places]
            else:
                tick = _POWERS[min(places - decimals, 18)]
                ticks[index] = (digits + (tick - 1) * round_up) // tick


@kernel
def _spread(supply: Floats, scarce: Flags, parent: Ints, tails: Ints, heads: Ints, status: Codes) -> None:
    """A cell is as well off as the best supply that reaches it."""
    resources = len(supply) // max(len(parent), 1)
    for zone in range(len(parent)):
        for cell in range(zone * resources, (zone + 1) * resources):
            status[cell] = UNREACHABLE if supply[cell] == 0 else PRICED if scarce[cell] else FREE
        _best_status(zone, parent, tails, heads, status)
