"""Compiles the kernels, or loads them from the cache, before a round has to wait for them."""

from functools import cache

from ..schemas.market import MarketFile
from .clearing import clear
from .state.market import snapshot_of


def warm_up() -> None:
    warm_up_for(forests=True)
    warm_up_for(forests=False)


@cache
def warm_up_for(forests: bool) -> None:
    """Graphs that are no forests have a kernel of their own, which is slow to compile."""
    targets = ["c"] if forests else ["b", "c"]
    market = {
        "market": "warm-up",
        "unit": 1,
        "nodes": [{"node": "root"}],
        "resources": [{"resource": "a", "converts_to": targets}, {"resource": "b"}, {"resource": "c"}],
        "supply": [{"node": "root", "resource": resource, "quantity": 3} for resource in "ab"],
        "demand": [{"node": "root", "resource": r, "budget": 1, "cap": 9, "curve": [[1, 8]]} for r in "ac"],
    }
    clear(snapshot_of(MarketFile.model_validate(market)))


if __name__ == "__main__":
    warm_up()
