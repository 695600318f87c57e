"""Compiles the kernels, or loads them from the cache, before a round has to wait for them."""

from functools import cache

from ...schemas.inputs.market import MarketFile
from ..grants import no_grants
from ..grants.placement import place
from ..state.market import snapshot_of
from ..state.snapshot import Snapshot
from .clearing import clear


def warm_up() -> None:
    """Every kernel that a round can call."""
    warm_up_for(forests=True)
    warm_up_for(forests=False)
    divisible = _sample(forests=True)._replace(unit=None)
    done = clear(divisible, clear(divisible).memory)
    market = done.layout.zones, done.layout.cell, done.problem.supply
    place(*market, done.grants.granted, no_grants(len(done.layout.slot)).pieces, whole=False, in_waves=True)


@cache
def warm_up_for(forests: bool) -> None:
    """Graphs that are no forests have a kernel of their own, which is slow to compile."""
    clear(_sample(forests))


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
