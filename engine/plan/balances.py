"""Claims on one more unit within supply and limits, with no search, where conversions form a forest.

It is `meet_in_forest` of the rounding, on the network of outlets.py: a claim draws along several chains.
"""

from typing import NamedTuple

from ..kernels.arrays import Flags, Floats, Ints, kernel, part


class Chains(NamedTuple):
    """By vertex: which one it hands a surplus to, and which a shortage, or -1."""

    onward: Ints
    above: Ints
    order: Ints
    """Those that hand on, each after all that hand to it."""


@kernel
def meet_along(chains: Chains, balance: Floats, first: Ints, at: Ints, groups: Ints, met: Flags) -> None:
    """A claim of group g draws at each of at[first[g] : first[g + 1]]."""
    for vertex in chains.order:
        taker = chains.onward[vertex] if balance[vertex] > 0 else chains.above[vertex]
        if taker >= 0:
            balance[taker] += balance[vertex]
    for claim in range(len(groups)):
        start, end = first[groups[claim]], first[groups[claim] + 1]
        met[claim] = True
        for place in range(start, end):
            met[claim] &= _draw(chains, balance, at[place], 0.0)
        for place in range(start, end if met[claim] else start):
            _draw(chains, balance, at[place], 1.0)


@part
def _draw(chains: Chains, balance: Floats, vertex: int, units: float) -> bool:
    """Whether the chain ends in a surplus. Drawing 0 only asks."""
    has_surplus = False
    while vertex >= 0:
        has_surplus = balance[vertex] > 0
        balance[vertex] -= units
        vertex = chains.onward[vertex] if has_surplus else chains.above[vertex]
    return has_surplus
