"""The grants of a trial. The real engine gives them all, the fixed ones too."""

from collections.abc import Iterable
from datetime import timedelta

from ...engine.round.clearing import Clearing, Rules
from ...engine.state.market import MarketState, snapshot_of
from ...schemas.errors import ServiceError
from ...schemas.inputs.market import DemandRow, MarketFile, PlanRow
from ...schemas.values.fields import UNLIMITED, format_time
from ...streams.machine.markets import RunningMarket
from ..schedulers.admission import Grants
from ..schedulers.cluster import Pool
from .simulation import Bid, Setting

_CREDITS = 1_000.0
_SOLVER_ERROR = 1e-6


def market_on_trial(
    market: MarketFile, save_for: float | None, leverage: float | None, notice: float | None
) -> MarketFile:
    """With what the options replace. As under a connector, one with no plan or budget goes by shares."""
    plan = market.plan
    if save_for or not (plan or any(row.budget for row in market.demand)):
        plan = PlanRow(credits=plan.credits if plan else _CREDITS, save_for=save_for, leverage=leverage)
    return market.model_copy(update={"plan": plan, "notice": market.notice if notice is None else notice})


def advice(market: MarketFile) -> list[str]:
    saves = market.plan and market.plan.save_for
    if saves and any(row.budget is not None for row in market.demand):
        return ["bids that state a budget keep it, and save nothing"]
    if market.plan and not saves and market.notice is None:
        return ["the market has no savings or notice; try --save-for 7d --leverage 8 --notice 10m"]
    return []


class MarketQuotas:
    """A round at every step, as a worker would run it."""

    def __init__(self, market: MarketFile, setting: Setting) -> None:
        self._setting, self._rules = setting, Rules(interval=setting.interval)
        whole_chips = market.model_copy(update={"unit": market.unit or 1 / setting.scale})
        self._running = RunningMarket(MarketState(snapshot_of(whole_chips)))
        self._curves = {(row.node, row.resource): row.curve for row in market.demand}
        self._told: dict[tuple[str, str, str], int] = {}
        self._grants: Grants = {}

    def report(self, bid: Bid, demand: int, usage: int) -> None:
        self._set("demand", "demand", *bid, demand)
        self._set("supply", "usage", *bid, usage)

    def resupply(self, pool: Pool, chips: int) -> None:
        self._set("supply", "supply", *pool, chips)

    def grants(self, now: float) -> Grants:
        time = self._setting.start + timedelta(seconds=now)
        round = self._running.next_round(self._running.freeze(), time, self._rules)
        if round.error:
            raise ServiceError(f"market {round.market} does not clear at {format_time(time)}: {round.error}")
        if round.clearing and round.is_fresh and (round.clearing.changes.bids.any() or not self._grants):
            self._grants = _placements(round.clearing, self._setting.scale)
        return self._grants

    def _set(self, topic: str, kind: str, node: str, resource: str, chips: int) -> None:
        if self._told.get(key := (kind, node, resource)) != chips:
            self._told[key] = chips
            event = {"type": kind, "node": node, "resource": resource, "set": chips / self._setting.scale}
            self._running.state.apply_fields(topic, event | {"curve": self._curves.get((node, resource))})


class FixedQuotas(MarketQuotas):
    """What each team would be granted if all wanted all that they could get. They follow the supply alone."""

    def __init__(self, market: MarketFile, setting: Setting) -> None:
        bids = {(row.node, row.resource): row.budget for row in market.demand if row.budget is not None}
        if market.plan:
            funded = {team for team, _ in bids}
            bids = {bid: None for bid in _bids_by_type(market, setting) if bid[0] not in funded} | bids
        demand = [
            DemandRow(node=team, resource=resource, budget=budget, cap=UNLIMITED)
            for (team, resource), budget in bids.items()
        ]
        plan = market.plan and PlanRow(credits=market.plan.credits)
        super().__init__(market.model_copy(update={"plan": plan, "notice": None, "demand": demand}), setting)
        self._is_stale = True

    def report(self, bid: Bid, demand: int, usage: int) -> None:
        pass

    def resupply(self, pool: Pool, chips: int) -> None:
        super().resupply(pool, chips)
        self._is_stale = True

    def grants(self, now: float) -> Grants:
        is_stale, self._is_stale = self._is_stale, False
        return super().grants(now) if is_stale else self._grants


def _bids_by_type(market: MarketFile, setting: Setting) -> Iterable[Bid]:
    """A team has a quota of each type that its jobs can use, and one with no jobs of every type."""
    places = {(task.bid[0], task.choices) for task in setting.tasks}
    bids = {(team, choice[0].resource) for team, choices in places for choice in choices}
    parent = {row.node: row.parent for row in market.nodes}
    idle = parent.keys() - parent.values() - {team for team, _ in bids}
    pools = [*setting.supply, *(change.pool for change in setting.resupplies)]
    bids |= {(team, pool.resource) for team in idle for pool in pools}
    guaranteed = {(row.node, row.resource) for row in market.guarantees}
    for team in {team for team, _ in bids}:
        node = team
        while node:
            bids |= {(team, resource) for holder, resource in guaranteed if holder == node}
            node = parent.get(node)
    return sorted(bids)


def _placements(clearing: Clearing, scale: int) -> Grants:
    layout, names, pieces = clearing.layout, clearing.snapshot.node_names, clearing.grants.pieces
    starts, sources, quantities = (column.tolist() for column in pieces)
    holders, resources = layout.zones.node.tolist(), layout.graph.names
    grants: dict[str, dict[Pool, int]] = {}
    for bid, node in enumerate(layout.node.tolist()):
        for piece in range(starts[bid], starts[bid + 1]):
            zone, resource = divmod(sources[piece], len(resources))
            pool = Pool(names[holders[zone]], str(resources[resource]))
            ours = grants.setdefault(names[node], {})
            ours[pool] = ours.get(pool, 0) + int(quantities[piece] * scale + _SOLVER_ERROR)
    return grants
