"""Budget Descent, accelerated."""

import math

import numpy as np

from ..kernels import reuse
from ..kernels.arrays import Codes, Floats, kernel, part
from ..kernels.cores import in_halves, is_shared
from ..layout.problem import Bids, Curves, Problem
from .demand import spend_in
from .harmonic import price_zone, sum_budgets
from .iterate import Cells, Iterate, gap_of
from .newton import Step, count_drift, eliminate, follow_parent, hand_up, step_for, take_step
from .pooling import Cuts, cuts_of
from .scarcity import PRICED

CONVERGED = 1e-11
"""The residual that a round must reach. Descent goes on to `_EXACT` while it still gains."""
_EXACT = 1e-14
_CAUTION = 0.25  # The least damping of a step, for each unit of a cell's gap.
_PATIENCE = 12  # Steps without a new best residual, after which all cells are damped more.
_STRAGGLING = 4  # A zone straggles if its gap is this many times the median zone's.
_LOCAL_STEPS = 30  # The most steps that one straggler takes alone, within one step of all.
_LOCAL_SWEEPS = 2  # And the most work that stragglers do together, in sweeps.


class Descent:
    """Each `advance` takes a Newton step and sweeps. If that stops gaining, it tends to plain descent."""

    def __init__(self, problem: Problem, status: Codes, budget: Floats, warm: Floats | None) -> None:
        zones, graph = problem.zones, problem.zones.graph
        real = np.where(status == PRICED, budget, 0.0)
        # A virtual budget of 0 would stay 0, so a cell that was free or empty starts afresh.
        virtual = real.copy() if warm is None else np.where(warm > 0, np.minimum(warm, real), real)
        rest = reuse.zeros(5 * zones.cells).reshape(5, zones.cells)
        self.at = Iterate(virtual, *rest, pool=np.empty(zones.cells, np.int64))
        cells = Cells(
            zones.parent,
            zones.end,
            zones.inner,
            graph.tails,
            graph.heads,
            graph.upstream,
            problem.supply,
            status,
            real,
        )
        cuts = None if graph.is_forest else cuts_of(graph)
        self._gaps = np.empty(len(zones))
        self._arrays = cells, cuts, problem.bids, problem.curves, self.at, step_for(zones), self._gaps
        self._problem, self._is_shared = problem, is_shared(len(problem.bids.cap))
        self._caution, self._best, self._idle = _CAUTION, math.inf, 0

        self.residual, self._work = self._step_and_sweep(0.0, 0.0)
        self.settled = self.residual <= CONVERGED

    @property
    def sweeps(self) -> int:
        """Work on some zones alone counts as their share of a sweep."""
        return math.ceil(self._work)

    def advance(self, plain: bool = False) -> None:
        before = self.residual
        if plain:
            self.at.virtual[:] = self.at.spend
        self.residual, work = self._step_and_sweep(0.0 if plain else self._caution, self._straggler_gap())
        self._work += work
        self.settled = self.residual <= _EXACT or before / 2 < self.residual <= CONVERGED
        self._idle = 0 if self.residual < self._best else self._idle + 1
        self._best = min(self._best, self.residual)
        if self._idle == _PATIENCE:
            self._caution, self._best = self._caution * 4, math.inf

    def spend(self) -> float:
        """The half of a sweep that goes over the bids, which two cores can share. Returns the residual."""
        bids, curves, gaps = self._problem.bids, self._problem.curves, self._gaps
        in_halves(_spend_in_zones, len(gaps), len(bids.cap), bids, curves, self.at, gaps)
        return _widest(gaps)

    def _step_and_sweep(self, caution: float, straggler_gap: float) -> tuple[float, float]:
        residual, work = _advance(*self._arrays, caution, straggler_gap, self._is_shared)
        return self.spend() if self._is_shared else residual, work

    def _straggler_gap(self) -> float:
        gaps = np.sort(self._gaps[self._gaps >= 0])
        if self._caution > _CAUTION or not len(gaps):
            return math.inf
        return max(_STRAGGLING * gaps[len(gaps) // 2], 10 * _EXACT)


@kernel
def _advance(
    cells: Cells,
    cuts: Cuts | None,
    bids: Bids,
    curves: Curves,
    at: Iterate,
    step: Step,
    gaps: Floats,
    caution: float,
    straggler_gap: float,
    leaves_bids: bool,
) -> tuple[float, float]:
    """A Newton step, unless `caution` is 0, and a sweep. Returns the residual and the sweeps' worth of work.

    Among a thousand zones a few always have supply that barely binds, and take many steps to find their
    prices. Their subtrees take those steps alone, at the prices above as they stand, and spare the rest.

    So `top` climbs from the last zone to the root, and hands each zone up to its parent. At a straggler,
    and finally at the root, it stops: that subtree takes its step and is swept. After a straggler the
    climb starts again from the end of its subtree. One loop serves both, so the parts compile only once.

    With `leaves_bids`, the sweep of all zones only sets prices, and the caller must do the rest.
    """
    zones = len(cells.parent)
    top = zones - 1 if caution > 0 else 0
    swept, straggler, tries = 0, -1, 0
    while zones:
        if caution > 0:
            eliminate(top, cells, at, step, caution)
            straggles = gaps[top] > straggler_gap and 4 * (cells.end[top] - top) <= zones
            has_tries = top != straggler or tries < _LOCAL_STEPS
            if top and not (straggles and has_tries and swept < _LOCAL_SWEEPS * zones):
                hand_up(top, cells, at, step)
                top -= 1
                continue
            for zone in range(top, cells.end[top]):
                if zone > top:
                    follow_parent(zone, cells, at, step)
                take_step(zone, cells, at, step)

        count_drift(top, cells, at, step, -1.0)
        sum_budgets(top, cells, at)
        count_drift(top, cells, at, step, 1.0)
        for zone in range(top, cells.end[top]):
            price_zone(zone, cells, cuts, at)
            if top or not leaves_bids:
                gaps[zone] = _spend_in_zone(zone, len(cells.upstream), bids, curves, at)
        swept += cells.end[top] - top
        if top == 0:
            break
        tries = tries + 1 if top == straggler else 1
        straggler, top = top, cells.end[top] - 1
    return _widest(gaps), swept / zones if zones else 1.0


@kernel
def _widest(gaps: Floats) -> float:
    residual = 0.0
    for gap in gaps:
        residual = max(residual, gap)
    return residual


@kernel
def _spend_in_zones(start: int, end: int, bids: Bids, curves: Curves, at: Iterate, gaps: Floats) -> None:
    for zone in range(start, end):
        gaps[zone] = _spend_in_zone(zone, len(at.price) // len(gaps), bids, curves, at)


@part
def _spend_in_zone(zone: int, resources: int, bids: Bids, curves: Curves, at: Iterate) -> float:
    """The zone's widest gap, or -1 if nobody in it pays."""
    widest = -1.0
    for cell in range(zone * resources, (zone + 1) * resources):
        if at.virtual[cell] > 0:
            at.spend[cell], at.responsive[cell] = spend_in(cell, bids, curves, at.price[cell])
            widest = max(widest, abs(gap_of(at, cell)))
    return widest
