"""What `explain` and `what-if` answer. The engine writes plain dicts, which tests hold to these models."""

from typing import Literal

from pydantic import Field

from ..values.fields import Time
from .rounds import Allocation, Document, HeldEntry, Output, Price, Quantity

Outcome = Literal[
    "has_cap",
    "needs_budget",
    "any_budget",
    "no_cap",
    "no_supply",
    "unlimited",
    "over_supply",
    "contested",
    "curve",
    "over_budget_limit",
    "unknown",
]
StatedCap = float | Literal["unlimited"]


class _Answer(Document):
    market: str
    round: int | None = Field(default=None, description="The standing round. null for a market file")
    time: Time | None = None
    converged: bool


class WholeCap(Output):
    """What it takes for a bid's amount to be its cap, with every other bid as it stands."""

    outcome: Outcome
    budget: float | None = Field(description="The least that does it. 0: any above 0. null: none does")
    price: float | None = Field(description="What the bid would then pay")
    most: float | None = Field(description="For the outcome `curve`: the amount at which the curve stops it")
    budget_for_most: float | None = Field(description="From here up the curve limits it, not the budget")


class Source(Quantity):
    """Supply that can serve a bid."""

    price: float = Field(description="Of this resource, at its holder")
    pooled: bool = Field(description="false: it is dearer than what the bid buys")


class ExplainedBid(Allocation):
    asked: StatedCap = Field(description="The cap as it was stated")
    cap: StatedCap = Field(description="The same, rounded up to whole units")
    budget: float
    curve: list[tuple[float, float]] | None
    reach: float = Field(description="The sum of `sources`")
    sources: list[Source]
    pooled_sites: list[str] = Field(description="The resources of the pooled sources")
    shares_price_with: list[str] = Field(description="Resources that conversions tie to this one's price")
    whole_cap: WholeCap


class PriceStep(Price):
    lowered_by: list[Quantity] = Field(description="The exclusive supply that makes it cheaper than above")


class Subtotal(Output):
    resource: str
    bids: int
    cap: StatedCap
    granted: float


class Explanation(_Answer):
    """Why one node got what it got."""

    node: str
    exists: bool = Field(description="false: the name has only held entries")
    unit: float | None
    path: list[str] = Field(description="From the root down to the node")
    supply: list[Quantity] = Field(description="What the node holds itself")
    bids: list[ExplainedBid]
    prices: list[PriceStep] = Field(description="By resource, from the root down: each zone, then the node")
    below: list[Subtotal] = Field(description="The bids of the nodes under it")
    held: int
    held_entries: list[HeldEntry] = Field(description="The first of them")
    sentences: list[str] = Field(description="The same in plain words. Names in them are not escaped")


class Shift(Output):
    before: float
    after: float


class BidChange(Output):
    node: str
    resource: str
    change: float = Field(description="In what is granted")
    before: Allocation | None = Field(description="null: there is no such bid")
    after: Allocation | None


class PriceChange(Output):
    node: str
    resource: str
    before: float | None = Field(description="null: nothing is on offer")
    after: float | None


class RejectedEvent(Output):
    line: int
    reason: str
    detail: str


class HeldEvent(HeldEntry):
    line: int
    detail: str


class OtherMarket(Output):
    market: str
    events: int
    line: int = Field(description="Of the first of them")


class WhatIf(_Answer):
    """How the next round would differ from the standing one, if it had these events."""

    applied: int = Field(description="Events that were accepted, held ones included")
    repeated: list[int] = Field(description="The lines of events whose `id` was seen before")
    rejected: list[RejectedEvent]
    held_events: list[HeldEvent]
    other_markets: list[OtherMarket]
    supply: Shift
    granted: Shift
    held: Shift = Field(description="Held entries in the whole market")
    moved: float = Field(description="The quantity that would change hands")
    gains: list[BidChange] = Field(description="Largest first")
    losses: list[BidChange] = Field(description="Largest first")
    others: list[BidChange] = Field(description="As much as before, but placed or limited otherwise")
    prices: list[PriceChange]
