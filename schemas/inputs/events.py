"""The events, and the topic that each belongs on."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

import orjson
from pydantic import Field, StrictBool, StrictInt, model_validator

from ..values.fields import (
    Amount,
    Cap,
    Change,
    Credits,
    Curve,
    Horizon,
    Leverage,
    MarketName,
    Model,
    Name,
    Seconds,
    Shares,
    Targets,
    Time,
    Unit,
    Version,
)

INPUT_TOPICS: tuple[str, ...] = ("topology", "supply", "demand", "budget")
_ONE_ACTION = "give exactly one of set, add and remove"


class _Event(Model):
    topic: ClassVar[str] = "topology"

    v: Version = 1
    market: MarketName
    time: Time | None = None
    id: Name | StrictInt | None = None


class MarketEvent(_Event):
    """Sets the size of a whole unit. Without one, resources are divisible."""

    type: Literal["market"] = "market"
    unit: Unit | None = None


class NodeEvent(_Event):
    """Adds, moves or removes a node. The root has no parent."""

    type: Literal["node"] = "node"
    node: Name
    parent: Name | None = None
    remove: StrictBool = False

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if self.remove and self.parent is not None:
            raise ValueError("give parent or remove, not both")
        return self


class ResourceEvent(_Event):
    """Adds a resource, replaces what it converts to, or removes it."""

    type: Literal["resource"] = "resource"
    resource: Name
    converts_to: Targets = ()
    remove: StrictBool = False

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if self.remove and self.converts_to:
            raise ValueError("give converts_to or remove, not both")
        return self


class _EntryEvent(_Event):
    node: Name
    resource: Name
    add: Change | None = None
    remove: StrictBool = False


class _AmountEvent(_EntryEvent):
    set: Amount | None = None

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if (self.set is not None) + (self.add is not None) + self.remove != 1:
            raise ValueError(_ONE_ACTION)
        return self


class SupplyEvent(_AmountEvent):
    """Changes what a node holds of a resource."""

    topic: ClassVar[str] = "supply"
    type: Literal["supply"] = "supply"


class BudgetEvent(_AmountEvent):
    """Changes the credits that a node may spend on a resource."""

    topic: ClassVar[str] = "budget"
    type: Literal["budget"] = "budget"


class DemandEvent(_EntryEvent):
    """Changes a node's cap on a resource. `set` also replaces its curve; `add` keeps it."""

    topic: ClassVar[str] = "demand"
    type: Literal["demand"] = "demand"
    set: Cap | None = None
    curve: Curve | None = None

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        sets = self.set is not None
        if sets + (self.add is not None) + self.remove != 1:
            raise ValueError(_ONE_ACTION)
        if not sets and self.curve is not None:
            raise ValueError("a curve goes with set")
        return self


class Saving(Model):
    save_for: Horizon | None = None
    leverage: Leverage | None = None

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.save_for is None) != (self.leverage is None):
            raise ValueError("save_for and leverage come together")
        return self


class PlanEvent(Saving, _Event):
    """Derives the budgets from shares, or stops doing so. `save_for` is in seconds."""

    topic: ClassVar[str] = "budget"
    type: Literal["plan"] = "plan"
    credits: Credits | None = None
    remove: StrictBool = False

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if (self.credits is not None) == self.remove or (self.remove and self.save_for):
            raise ValueError("give exactly one of credits and remove")
        return self


class _ControlEvent(_Event):
    topic: ClassVar[str] = "budget"
    node: Name
    remove: StrictBool = False

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if (vars(self)["set"] is not None) == self.remove:
            raise ValueError("give exactly one of set and remove")
        return self


class SharesEvent(_ControlEvent):
    """Sets a node's weight among its siblings."""

    type: Literal["shares"] = "shares"
    set: Shares | None = None


class LimitEvent(_ControlEvent):
    """Sets the most that a node's subtree takes from above."""

    type: Literal["limit"] = "limit"
    set: Amount | None = None


class GuaranteeEvent(_ControlEvent):
    """Sets the chips that a node gets first, and for nothing."""

    type: Literal["guarantee"] = "guarantee"
    resource: Name
    set: Amount | None = None


class UsageEvent(_ControlEvent):
    """Says how many chips a bid's jobs occupy."""

    topic: ClassVar[str] = "supply"
    type: Literal["usage"] = "usage"
    resource: Name
    set: Amount | None = None


class DepositEvent(_Event):
    """Adds credits to a team's savings, or to those of a unit's teams by their shares."""

    topic: ClassVar[str] = "budget"
    type: Literal["deposit"] = "deposit"
    node: Name
    add: Change


class NoticeEvent(_Event):
    """Sets the seconds for which a team keeps the chips that it is using, once its amount is lower."""

    type: Literal["notice"] = "notice"
    set: Seconds


class FreezeEvent(_Event):
    """Holds the grants as they are, or lets them move again."""

    type: Literal["freeze"] = "freeze"
    set: StrictBool


class EndEvent(_Event):
    """Forgets all that one topic has said of the market. A market of which no topic says anything is gone."""

    type: Literal["end"] = "end"
    on: Literal["topology", "supply", "demand", "budget"]

    @property
    def topic(self) -> str:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.on


EntryEvent = SupplyEvent | DemandEvent | BudgetEvent
ControlEvent = (
    PlanEvent
    | SharesEvent
    | LimitEvent
    | GuaranteeEvent
    | UsageEvent
    | DepositEvent
    | NoticeEvent
    | FreezeEvent
    | EndEvent
)
CONTROL_TYPES = frozenset(kind.model_fields["type"].default for kind in get_args(ControlEvent))
"""The first release rejected these."""
Event = MarketEvent | NodeEvent | ResourceEvent | EntryEvent | ControlEvent
TaggedEvent = Annotated[Event, Field(discriminator="type")]
Fields = Mapping[str, Any]
"""A checked event, as `vars` gives it. From deltas.py, what was not given is None."""


def encode_event(event: Event) -> bytes:
    """One line of JSON, without its line end."""
    fields = {"v": 1, "type": event.type} | event.model_dump(mode="json", exclude_defaults=True)
    if isinstance(event.id, int):
        fields["id"] = orjson.Fragment(str(event.id))  # orjson's own integers end at 64 bits.
    return orjson.dumps(fields)
