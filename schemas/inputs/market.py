"""The market file: a whole market in one document."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from ..values.fields import (
    Amount,
    Cap,
    Credits,
    Curve,
    MarketName,
    Model,
    Name,
    Seconds,
    Shares,
    Targets,
    Unit,
    Version,
)
from .events import (
    BudgetEvent,
    DemandEvent,
    Event,
    GuaranteeEvent,
    LimitEvent,
    MarketEvent,
    NodeEvent,
    NoticeEvent,
    PlanEvent,
    ResourceEvent,
    Saving,
    SharesEvent,
    SupplyEvent,
)


class PlanRow(Saving):
    credits: Credits


class NodeRow(Model):
    node: Name
    parent: Name | None = None
    shares: Shares | None = None
    limit: Amount | None = None


class ResourceRow(Model):
    resource: Name
    converts_to: Targets = ()


class SupplyRow(Model):
    node: Name
    resource: Name
    quantity: Amount


class DemandRow(Model):
    node: Name
    resource: Name
    budget: Amount | None = None
    cap: Cap
    curve: Curve | None = None


class MarketFile(Model):
    """Each row is checked alone here; market_check.py checks them against each other."""

    v: Version = 1
    market: MarketName
    unit: Unit | None = None
    plan: PlanRow | None = None
    notice: Seconds | None = None
    nodes: list[NodeRow]
    resources: list[ResourceRow]
    supply: list[SupplyRow] = []  # noqa: RUF012 (pydantic copies defaults)
    demand: list[DemandRow] = []  # noqa: RUF012
    guarantees: list[SupplyRow] = []  # noqa: RUF012

    def events(self) -> Iterator[Event]:
        """The events that build this market from nothing."""
        market = self.market
        yield MarketEvent(market=market, unit=self.unit)
        for row in parents_first(self.nodes):
            yield NodeEvent(market=market, node=row.node, parent=row.parent)
        for row in self.resources:
            yield ResourceEvent(market=market, resource=row.resource, converts_to=row.converts_to)
        yield from self._controls()
        for row in self.supply:
            yield SupplyEvent(market=market, node=row.node, resource=row.resource, set=row.quantity)
        for row in self.demand:
            if row.budget is not None:
                yield BudgetEvent(market=market, node=row.node, resource=row.resource, set=row.budget)
            yield DemandEvent(
                market=market, node=row.node, resource=row.resource, set=row.cap, curve=row.curve
            )

    def _controls(self) -> Iterator[Event]:
        market = self.market
        if self.notice is not None:
            yield NoticeEvent(market=market, set=self.notice)
        for row in self.nodes:
            if row.shares is not None:
                yield SharesEvent(market=market, node=row.node, set=row.shares)
            if row.limit is not None:
                yield LimitEvent(market=market, node=row.node, set=row.limit)
        for row in self.guarantees:
            yield GuaranteeEvent(market=market, node=row.node, resource=row.resource, set=row.quantity)
        if self.plan:  # Last, so that no round follows a plan whose shares have not arrived.
            yield PlanEvent(market=market, **vars(self.plan))


def parents_first(nodes: Sequence[NodeRow]) -> list[NodeRow]:
    """The rows that hang from a root, level by level."""
    children: defaultdict[str | None, list[NodeRow]] = defaultdict(list)
    for row in nodes:
        children[row.parent].append(row)
    ordered = children.pop(None, [])
    for row in ordered:
        ordered.extend(children.pop(row.node, ()))
    return ordered
