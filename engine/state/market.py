"""The fold of a market's events."""

import math

import numpy as np

from ...schemas.errors import Reason, Rejection
from ...schemas.inputs.events import INPUT_TOPICS, Event, Fields
from ...schemas.inputs.market import MarketFile, parents_first
from ...schemas.values import limits
from .ledger import UNSTATED, Column, Ledger, add_exactly
from .names import Names
from .recent_ids import RecentIds, fingerprint
from .snapshot import Snapshot, Topology, empty_snapshot
from .topology import Conversions, OrgChart


class MarketState:
    """Each topic folds into its own part, so the order between topics never matters.

    An entry for a node or resource that does not exist is stored like any other. It is held only in
    that the layout leaves it out.
    """

    def __init__(self, start: Snapshot | str) -> None:
        start = empty_snapshot(start) if isinstance(start, str) else start
        self.name = start.market
        self.changes = 0
        self.topics: set[str] = set()
        """Those on which the market counts against the limit on markets."""
        self.recent_ids = {topic: RecentIds() for topic in INPUT_TOPICS}
        self._unit = start.unit
        self._nodes, self._resources = Names(start.node_names), Names(start.resource_names)
        self._chart = OrgChart(self._nodes, start.topology.parent.tolist())
        self._conversions = Conversions(self._resources, start.topology.targets.items())
        self._topology: Topology | None = start.topology
        self._supplies = Ledger(start.supply_node, start.supply_resource, start.supply)
        self._bids = Ledger(start.bid_node, start.bid_resource, start.cap, start.budget)
        (self._supply,), (self._cap, self._budget) = self._supplies.columns, self._bids.columns
        self._curves = dict(start.curves)
        self._total_supply = int(np.nansum(np.ceil(start.supply)))
        self._roster = start.roster

    def apply(self, event: Event) -> bool:
        """False if the event's id was seen before. Raises Rejection, with nothing changed."""
        return self.apply_fields(event.topic, vars(event))

    def apply_fields(self, topic: str, event: Fields) -> bool:
        if event.get("id") is None:
            self._change(topic, event)
        else:
            mark, recent = fingerprint(event["id"]), self.recent_ids[topic]
            if mark in recent:
                return False
            self._change(topic, event)
            recent.add(mark)
        self.changes += 1
        return True

    def snapshot(self) -> Snapshot:
        if self._topology is None:
            self._topology = Topology(np.array(self._chart.parent), dict(self._conversions.targets))
        supplies, bids = self._supplies, self._bids
        return Snapshot(
            self.name,
            self._unit,
            self._nodes.texts,
            self._resources.texts,
            self._topology,
            *map(np.array, (supplies.node, supplies.resource, self._supply.values)),
            *map(np.array, (bids.node, bids.resource, self._cap.values, self._budget.values)),
            curves=dict(self._curves),
            roster=self._roster,
        )

    def _change(self, topic: str, event: Fields) -> None:
        if topic == "demand":
            slot = self._enter(self._bids, self._cap, event)
            if slot is not None and event.get("curve"):
                self._curves[slot] = event["curve"]
            elif slot is not None and event.get("add") is None:
                self._curves.pop(slot, None)
        elif topic == "budget":
            self._enter(self._bids, self._budget, event)
        elif topic == "supply":
            self._enter(self._supplies, self._supply, event)
        elif event["type"] == "market":
            self._unit = event["unit"]
        elif self._reshape(event):
            self._topology = None

    def _reshape(self, event: Fields) -> bool:
        name = event[event["type"]]
        if event["type"] == "node":
            return self._chart.remove(name) if event["remove"] else self._chart.place(name, event["parent"])
        if event["remove"]:
            return self._conversions.remove(name)
        return self._conversions.declare(name, event["converts_to"])

    def _enter(self, ledger: Ledger, column: Column, event: Fields) -> int | None:
        node, resource = self._nodes.ids.get(event["node"]), self._resources.ids.get(event["resource"])
        slot = ledger.find(node, resource)
        before = UNSTATED if slot is None else column.values[slot]
        is_new = math.isnan(before)
        if (change := event.get("add")) is not None:
            after = add_exactly(0.0 if is_new else before, change)
        elif (value := event.get("set")) is not None:
            after = math.inf if isinstance(value, str) else abs(value)  # No -0.0.
        elif is_new:  # It removes what is not there.
            return slot
        else:
            after = UNSTATED
        if is_new:
            column.check_room(node, resource)
        if column is self._supply:
            self._count_supply(before, after)

        if slot is None or is_new or event.get("remove"):
            node, resource = self._nodes.intern(event["node"]), self._resources.intern(event["resource"])
            slot = ledger.open(node, resource)
            column.count(node, resource, 1 if is_new else -1)
            self._roster += 1
        column.values[slot] = after
        return slot

    def _count_supply(self, before: float, after: float) -> None:
        gained, lost = (math.ceil(quantity) if quantity > 0 else 0 for quantity in (after, before))
        if self._total_supply + gained - lost > limits.MAX_SUPPLY:
            cause = f"a market's supply may add up to at most {limits.MAX_SUPPLY:g}"
            raise Rejection(Reason.market_must_fit_limits, cause)
        self._total_supply += gained - lost


def snapshot_of(file: MarketFile) -> Snapshot:
    """What a checked market file's events would fold into, without making them one by one."""
    rows = parents_first(file.nodes)
    nodes, resources = Names(row.node for row in rows), Names(row.resource for row in file.resources)
    conversions = Conversions(resources)
    for row in file.resources:
        conversions.declare(row.resource, row.converts_to)
    parent = np.array([nodes.ids.get(row.parent or "", -1) for row in rows], np.int32)
    return Snapshot(
        file.market,
        file.unit,
        nodes.texts,
        resources.texts,
        Topology(parent, conversions.targets),
        np.array([nodes.ids[row.node] for row in file.supply], np.int32),
        np.array([resources.ids[row.resource] for row in file.supply], np.int32),
        np.array([row.quantity for row in file.supply], float),
        np.array([nodes.ids[row.node] for row in file.demand], np.int32),
        np.array([resources.ids[row.resource] for row in file.demand], np.int32),
        np.array([math.inf if isinstance(row.cap, str) else row.cap for row in file.demand], float),
        np.array([row.budget for row in file.demand], float),
        {slot: row.curve for slot, row in enumerate(file.demand) if row.curve},
        roster=0,
    )
