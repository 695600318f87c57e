"""What `explain` and `what-if` answer. The engine writes plain dicts, which tests hold to these models."""

from typing import Literal

from pydantic import Field

from ..values.fields import Time
from .rounds import Allocation, Document, HeldEntry, Output, Price, Quantity, Shortfall, if_any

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
    "needs_shares",
    "limit",
    "guarantees",
    "out_of_reach",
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
    most: float | None = Field(
        description="If its curve, a limit or others stop it short: the amount at which they do"
    )
    budget_for_most: float | None = Field(description="From here up the curve limits it, not the budget")


class Source(Quantity):
    """Supply that can serve a bid."""

    price: float = Field(description="Of this resource, at its holder")
    pooled: bool = Field(description="false: it is dearer than what the bid buys")


class ExplainedBid(Allocation):
    asked: StatedCap = Field(description="The cap as it was stated")
    cap: StatedCap = Field(description="The same, rounded up to whole units")
    budget: float  # pyright: ignore[reportGeneralTypeIssues, reportIncompatibleVariableOverride]
    curve: list[tuple[float, float]] | None
    reach: float = Field(description="The sum of `sources`")
    sources: list[Source]
    pooled_sites: list[str] = Field(description="The resources of the pooled sources")
    shares_price_with: list[str] = Field(description="Resources that conversions tie to this one's price")
    whole_cap: WholeCap
    is_planned: bool | None = if_any("Whether the plan gives it its budget")
    due: float | None = if_any("Its grant if there were no notice")
    due_at: Time | None = if_any("If that is not its grant: when the last notice that it depends on runs out")
    used: float | None = if_any("What its jobs occupy, where that is reported")


class PriceStep(Price):
    lowered_by: list[Quantity] = Field(description="The exclusive supply that makes it cheaper than above")


class Subtotal(Output):
    resource: str
    bids: int
    cap: StatedCap
    granted: float


class Share(Output):
    shares: float
    of: float = Field(description="Its own and its siblings' together")
    parent_credits: float
    credits: float
    passed_on: float = Field(description="The part of its credits that siblings had no use for")
    idle_siblings: int


class Promise(Output):
    resource: str
    quantity: float
    claimed: float = Field(description="As much of it as the node needs")
    covered: float


class PlanStep(Output):
    node: str
    parent: str
    from_above: float = Field(description="What its subtree is granted of the supply above it")
    limit: float | None
    guarantees: list[Promise]
    share: Share | None = Field(description="null where budgets are stated")


class Balance(Output):
    balance: float
    ceiling: float
    income: float
    charge: float
    bids: float = Field(description="The credits that it bids with")


class NodeShares(Output):
    node: str
    shares: float


class PlanStanding(Output):
    credits: float | None
    notice: float
    steps: list[PlanStep] = Field(description="From below the root down to the node")
    account: Balance | None = Field(description="With savings. A unit's is the sum of its teams'")
    shares_for_cap: list[NodeShares] = Field(description="Together they fill each bid that `needs_shares`")


class ChangedEntry(Output):
    node: str
    resource: str | None
    before: StatedCap | None = Field(description="null: there was no such entry")
    after: StatedCap | None


class Cause(Output):
    cause: Literal[
        "own_demand",
        "others_demand",
        "shares",
        "budgets",
        "guarantees",
        "limits",
        "savings",
        "supply",
        "org_chart",
        "notice",
        "rounding",
    ]
    chips: float = Field(description="Its part of the change. The parts add up to it")
    entries: int = Field(description="How many entries of this kind changed")
    largest: list[ChangedEntry] = Field(description="The first of them: the node's own, then by size")


class GrantChange(Output):
    """Of the node and all below it."""

    resource: str
    before: float
    after: float
    causes: list[Cause] = Field(description="Largest first")


class Since(Output):
    round: int
    time: Time
    changes: list[GrantChange] = Field(description="Largest first")
    sentences: list[str]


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
    plan: PlanStanding | None = if_any("In a market with a plan, guarantees, limits or notice")
    since: Since | None = if_any("With `--since`: how the grants differ from that round's, and why")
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
    notice: float | None = if_any(
        "With notice, in seconds. Grants are then compared as they will be after it"
    )
    shortfalls: list[Shortfall] | None = if_any("The guarantees that supply would not cover")
    gains: list[BidChange] = Field(description="Largest first")
    losses: list[BidChange] = Field(description="Largest first")
    others: list[BidChange] = Field(description="As much as before, but placed or limited otherwise")
    prices: list[PriceChange]
