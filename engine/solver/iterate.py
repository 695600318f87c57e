"""The arrays that descent works on."""

from typing import NamedTuple

from ..kernels.arrays import Codes, Floats, Ints, part


class Cells(NamedTuple):
    """What stays the same through a solve."""

    parent: Ints
    end: Ints
    inner: Ints
    tails: Ints
    heads: Ints
    upstream: Ints
    supply: Floats
    status: Codes
    real: Floats
    """The most that a priced cell's bids would ever spend; 0 for the other cells."""


class Iterate(NamedTuple):
    """By cell, and changed in place."""

    virtual: Floats
    beta: Floats
    """The virtual budgets of the cell and of the same resource below it."""
    sigma: Floats
    """The cell's own supply, plus what `beta` buys from the zone above."""
    price: Floats
    spend: Floats
    responsive: Floats
    """How fast `spend` grows with the logarithm of the price."""
    pool: Ints
    """One resource of the cell's pool, the same for all in it."""


@part
def gap_of(at: Iterate, cell: int) -> float:
    """By what share a cell's spend is over or under its virtual budget. The residual is the widest gap."""
    spend, virtual = at.spend[cell], at.virtual[cell]
    return (spend - virtual) / max(spend, virtual) if virtual > 0 else 0.0
