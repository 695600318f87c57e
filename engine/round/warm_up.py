"""Compiles the kernels, or loads them from the cache, before a round has to wait for them."""

from functools import cache
from typing import Any

from ...schemas.inputs.market import MarketFile
from ..grants import no_grants
from ..grants.placement import place
from ..kernels.arrays import kernel
from ..kernels.framing import Framer, packed
from ..kernels.scanning import scan
from ..solver.demand import appetite
from ..solver.descent import Descent
from ..solver.scarcity import split
from ..state.controls import Plan
from ..state.market import snapshot_of
from ..state.snapshot import Snapshot
from . import render
from .clearing import clear
from .memory import grants_by_slot


def warm_up() -> None:
    """Every kernel that a round can call."""
    warm_up_for(forests=True)
    warm_up_for(forests=False)
    divisible = _sample(forests=True)._replace(unit=None)
    done = clear(divisible, clear(divisible).memory)
    market = done.layout.zones, done.layout.cell, done.problem.supply
    place(*market, done.grants.granted, no_grants(len(done.layout.slot)).pieces, whole=False, in_waves=True)
    clear(divisible._replace(supply=divisible.supply * [1, 0]))
    wants = appetite(done.problem)
    Descent(done.problem, split(done.problem, wants.quantity).status, wants.budget, None).spend()
    _warm_up_plans()
    scan([b"{}"], ["v"])
    grants_by_slot(done.memory, len(divisible.cap))
    Framer(packed([b"key"], [b"value"])).framed(0, 1, 0, 100)
    _last()


def is_cache_unfilled() -> bool:
    """Whether `warm_up` has yet to run to its end on this install, and could keep what it compiles."""
    last: Any = _last
    if not (hasattr(last, "stats") and last.stats.cache_path) or last.signatures:
        return False
    return last._cache.load_overload((), last.targetctx) is None


@kernel
def _last() -> None:
    """Its place in the cache vouches for the others."""


@cache
def warm_up_for(forests: bool) -> None:
    """Graphs that are no forests have a kernel of their own, which is slow to compile."""
    clear(_sample(forests))


def _warm_up_plans() -> None:
    """A limit, guarantees that have a choice or are short, savings, and a grant under notice."""
    market = {
        "market": "warm-up",
        "unit": 1,
        "plan": {"credits": 1, "save_for": 60, "leverage": 2},
        "notice": 60,
        "nodes": [
            {"node": "root"},
            {"node": "x", "parent": "root", "limit": 20},
            {"node": "y", "parent": "root"},
        ],
        "resources": [{"resource": "a", "converts_to": ["b"]}, {"resource": "b"}, {"resource": "c"}],
        "supply": [
            {"node": node, "resource": resource, "quantity": 5} for node in ("root", "x") for resource in "ab"
        ],
        "demand": [{"node": node, "resource": resource, "cap": 30} for node in "xy" for resource in "abc"],
        "guarantees": [{"node": "x", "resource": resource, "quantity": 1} for resource in "bc"],
    }
    saving = snapshot_of(MarketFile.model_validate(market))
    lone = clear(saving._replace(cap=saving.cap * [1, 1, 1, 0, 0, 0]))
    noticed = clear(saving, lone.memory)
    _ = noticed.savings.is_moving, render.result(noticed), list(render.changed_allocations(noticed))
    for plan in None, Plan(1.0):
        clear(saving._replace(controls=saving.controls._replace(plan=plan)))


def _sample(forests: bool) -> Snapshot:
    """It has a curve, a remainder to round and a choice of supply."""
    targets = ["c"] if forests else ["b", "c"]
    market = {
        "market": "warm-up",
        "unit": 1,
        "nodes": [{"node": "root"}],
        "resources": [{"resource": "a", "converts_to": targets}, {"resource": "b"}, {"resource": "c"}],
        "supply": [{"node": "root", "resource": resource, "quantity": 3} for resource in "ac"],
        "demand": [
            {"node": "root", "resource": resource, "budget": budget, "cap": 9, "curve": [[1, 8]]}
            for resource, budget in (("a", 1), ("c", 4))
        ],
    }
    return snapshot_of(MarketFile.model_validate(market))
