"""A job history and its market, in the terms of the simulated scheduler."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache, partial

from ...schemas.errors import InputError
from ...schemas.inputs.market import MarketFile
from ..files.wording import counted, listed
from ..history.reading import History
from ..history.runs import Run
from ..schedulers.cluster import Choice, Limit, Pool
from .simulation import Resupply, Setting, Task

AFTERMATH = 7 * 86_400
"""The seconds for which a trial goes on after the last submission."""
MOST_STEPS = 5_000_000


def setting_of(history: History, interval: float, checkpoint: float) -> Setting:
    """Adds to the history's notes."""
    market, runs, notes = history.market, history.runs(), history.report.notes
    scale = 1 if all(run.gpus % 1 == 0 for run in runs) else 1_000
    supply = {Pool(row.node, row.resource): int(row.quantity * scale + 1e-6) for row in market.supply}
    start = runs[0].submit
    resupplies = [
        Resupply((time - start).total_seconds(), Pool(node, resource), int(float(quantity) * scale + 1e-6))
        for time, node, resource, quantity in history.supply
    ]
    most = dict(supply)
    for _, pool, chips in resupplies:
        most[pool] = max(most.get(pool, 0), chips)
    if not any(most.values()):
        raise InputError.at("", f"market {market.market} has no supply; --supply gives it")
    site = _Site(market, [pool for pool in most if most[pool]])
    choices, room = cache(site.choices), cache(partial(site.room, most, scale))

    tasks, unfit = list[Task](), list[Run]()
    for run in runs:
        gpus, places = max(1, round(run.gpus * scale)), choices(run.team, run.resource)
        if any(gpus <= room(run.team, choice) for choice in places):
            submit = (run.submit - start).total_seconds()
            tasks.append(Task(submit, (run.team, run.resource), gpus, run.seconds, places))
        else:
            unfit.append(run)
    which = listed(dict.fromkeys(f"{run.gpus:g} {run.resource} for {run.team}" for run in unfit))
    if not tasks:
        raise InputError.at("", f"no job fits the supply and the limits of its team: {which}")
    if unfit:
        notes.append(
            f"left out {counted(len(unfit), 'job')} too large for any type in reach, or for a limit: {which}"
        )
    if (horizon := tasks[-1].submit + AFTERMATH) > MOST_STEPS * interval:
        cause = f"gives over {MOST_STEPS:,} steps, from {start:%Y-%m-%d} to {runs[-1].submit:%Y-%m-%d}"
        raise InputError.at("--interval", f"{cause}; raise it, or try fewer jobs")
    promises = site.limits(scale), site.guaranteed()
    return Setting(start, tasks, scale, supply, resupplies, *promises, interval, checkpoint, horizon)


class _Site:
    def __init__(self, market: MarketFile, pools: Sequence[Pool]) -> None:
        self._market, self._pools = market, pools
        self._parent = {row.node: row.parent for row in market.nodes}
        self._limit = {row.node: row.limit for row in market.nodes if row.limit is not None}
        self._sources = defaultdict[str, list[str]](list)
        for row in market.resources:
            for target in row.converts_to:
                self._sources[target].append(row.resource)

    def choices(self, team: str, resource: str) -> tuple[Choice, ...]:
        """One for each type that can serve it, with the nearest holder first."""
        types = [resource]
        for known in types:
            types += (source for source in self._sources[known] if source not in types)
        places = ([Pool(node, name) for node in self._path(team)] for name in types)
        return tuple(filter(None, (tuple(p for p in pools if p in self._pools) for pools in places)))

    def room(self, supply: Mapping[Pool, int], scale: int, team: str, choice: Choice) -> float:
        """The most that one job could have of these pools."""
        chips = 0.0
        for node in reversed(self._path(team)):
            chips = min(chips, self._limit.get(node, math.inf) * scale + 1e-6)
            chips += sum(supply[pool] for pool in choice if pool.node == node)
        return chips

    def limits(self, scale: int) -> list[Limit]:
        return [
            Limit(
                frozenset(node for node in self._parent if row.node in self._path(node)),
                frozenset(pool for pool in self._pools if pool.node in self._path(row.node)[1:]),
                int(row.limit * scale + 1e-6),
            )
            for row in self._market.nodes
            if row.limit is not None
        ]

    def guaranteed(self) -> frozenset[str]:
        promised = {row.node for row in self._market.guarantees if row.quantity}
        return frozenset(node for node in self._parent if promised.intersection(self._path(node)))

    def _path(self, node: str) -> list[str]:
        path = [node]
        while above := self._parent.get(path[-1]):
            path.append(above)
        return path
