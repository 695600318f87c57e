"""Results and the records of the output topics.

Hot paths write these as plain dicts; tests hold those to the models here. Later releases may add fields,
so readers ignore the ones that they do not know.
"""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from ..values.fields import Time

VIEW_TOPICS = "prices", "allocations"
LimitedBy = Literal["cap", "curve", "budget", "no_budget", "no_supply", "limit"]


def if_any(description: str, default: Any = None) -> Any:
    """A field that is left out where the market has no use for it."""
    return Field(default, description=description, exclude_if=lambda value: value == default)


class Output(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True, serialize_by_alias=True)


class Document(Output):
    v: Literal[1] = 1


class Quantity(Output):
    node: str
    resource: str
    quantity: float


class Price(Output):
    node: str
    resource: str
    price: float | None = Field(description="null: nothing is on offer")


class Grant(Output):
    resource: str
    granted: float
    limited_by: LimitedBy
    placement: list[Quantity] = Field(description="The physical supply behind `granted`")
    falls_to: float | None = if_any("Under notice: what the grant will fall to")
    falls_at: Time | None = if_any("And when")
    due: float | None = if_any("If notice of further falls is running too: what the last of them leaves")


class Allocation(Grant):
    node: str
    amount: float = Field(description="The equilibrium, before rounding to whole units")
    price: float | None
    spend: float
    budget: float | None = if_any("What the plan gave the bid to spend, or what it stated")
    guaranteed: float | None = if_any("The part of the amount that a guarantee covers, at no charge")


class Conversion(Output):
    node: str
    source: str = Field(alias="from")
    target: str = Field(alias="to")
    quantity: float


class HeldEntry(Output):
    """An entry that names a node or resource that does not exist. It counts once that does."""

    kind: Literal["supply", "demand", "budget", "conversion", "shares", "limit", "guarantee", "deposit"]
    node: str | None
    resource: str | None
    missing: str = Field(description="The name that does not exist")


class Shortfall(Output):
    """A guarantee that supply cannot cover."""

    node: str
    resource: str
    claimed: float = Field(description="As much of the guarantee as the node asks for")
    covered: float


class Account(Output):
    """A team's savings. Income and charge are credits a minute, from this round on."""

    node: str
    balance: float
    income: float
    charge: float


class Stats(Output):
    sweeps: int
    residual: float
    solve_seconds: float


class Result(Document):
    """A cleared market."""

    market: str
    converged: bool
    prices: list[Price]
    allocations: list[Allocation]
    flows: list[Quantity]
    conversions: list[Conversion]
    shortfalls: list[Shortfall] | None = if_any("With guarantees: those that supply cannot cover")
    accounts: list[Account] | None = if_any("With savings")
    stats: Stats


class ReplayedRound(Result):
    """A line of `replay --json`."""

    round: int
    time: Time
    certified: bool = Field(description="false: the round failed, and this is the last good result")
    error: str | None
    moved: float
    held: int


class _RoundPart(Document):
    market: str
    round: int
    time: Time


class PricesRecord(_RoundPart):
    node: str
    prices: dict[str, float | None]
    inherited: bool = Field(
        default=False,
        description="true: the node holds no supply any more, and pays what its zone above pays",
    )


class AllocationsRecord(_RoundPart):
    node: str
    allocations: list[Grant]


class Written(Output):
    """What a round wrote to one output topic."""

    records: int
    partition: int
    end: int = Field(description="A reader at this offset has them all. 0 if there are none")


class RoundRecord(_RoundPart):
    offsets: dict[str, int] = Field(description="The next unread offset of each input topic")
    partition: int
    converged: bool
    certified: bool = Field(description="false: the round failed, and the last good grants stand")
    error: str | None
    sweeps: int
    residual: float
    margin: float
    revision: int = Field(1, description="Of the engine's way to choose among equally good placements")
    moved: float = Field(description="The quantity that changed hands")
    held: int
    held_entries: list[HeldEntry] = Field(description="The first of them")
    written: dict[str, Written] = Field(description="For `prices` and `allocations`")
    grants_digest: str = Field(description="SHA-256 of the round's allocations records")
    short_guarantees: int = if_any("How many guarantees supply cannot cover", 0)
    shortfalls: list[Shortfall] | None = if_any("The first of them")
    frozen: bool = if_any("true: the grants are held as they were, and nothing should be moved", False)
    removed: bool = if_any("true: the market's last round, in which every grant is 0", False)
    interval: float | None = if_any("With savings: the worker's seconds between rounds")
    controls_from: dict[str, int] | None = if_any(
        "For `audit`: by topic, the first offset at which this partition took an event of a plan"
    )


class RejectRecord(Document):
    market: str | None
    node: str | None = Field(None, description="The node that the event names, if it names one")
    time: Time | None = Field(None, description="Of the commit that it was part of")
    reason: str
    detail: str
    topic: str
    partition: int
    offset: int
    index: int = Field(description="The event's place in its message, from 0")
    text: str = Field(description="The offending text, cut short if it is long")
