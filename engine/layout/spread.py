"""Carries a value from each cell to all that it can serve: down the zones, and along conversions."""

from collections.abc import Callable
from typing import Any

from ..kernels.arrays import Ints, part


def spreading(join: Callable[[Any, Any], Any]) -> Callable[[int, Ints, Ints, Ints, Any], None]:
    """A part that joins into each cell of one zone the values of all that feed it. Do parents first."""

    @part
    def spread(zone: int, parent: Ints, tails: Ints, heads: Ints, values: Any) -> None:
        resources = len(values) // len(parent)
        base = zone * resources
        for resource in range(resources if zone else 0):
            values[base + resource] = join(
                values[base + resource], values[parent[zone] * resources + resource]
            )
        # Conversions are in order, so only one that closes a cycle calls for another pass.
        again = True
        while again:
            again = False
            for edge in range(len(tails)):
                before = values[base + heads[edge]]
                values[base + heads[edge]] = join(before, values[base + tails[edge]])
                again |= heads[edge] < tails[edge] and values[base + heads[edge]] != before

    return spread
