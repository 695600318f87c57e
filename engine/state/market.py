"""The fold of a market's events."""

import math
from collections.abc import Sequence

import numpy as np

from ...schemas.errors import Reason, Rejection
from ...schemas.inputs.columns import MarketColumns
from ...schemas.inputs.events import CONTROL_TYPES, INPUT_TOPICS, Event, Fields
from ...schemas.inputs.market import MarketFile
from ...schemas.values import limits
from ..kernels.arrays import Flags, Ids, Ints
from .controls import NO_CONTROLS, Controls, Plan
from .ledger import UNSTATED, Column, Edit, Ledger, add_exactly
from .names import Names, numbered
from .recent_ids import RecentIds, fingerprint
from .run import KINDS, TOPIC_OF, Run
from .snapshot import Snapshot, Topology, empty_snapshot
from .topology import ABSENT, ROOT, Conversions, OrgChart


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
        self.ended: set[str] = set()
        """The topics that have had an `end` event since the last round."""
        self.recent_ids = {topic: RecentIds() for topic in INPUT_TOPICS}
        self.controls_from: dict[str, int] = {}
        """By topic, the offset of the first event of CONTROL_TYPES that it took."""
        self.load(start)

    def load(self, start: Snapshot) -> None:
        """Takes these names and entries in place of its own."""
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
        self._controls = said = start.controls
        self._by_node = Ledger(said.node, np.zeros_like(said.node), said.shares, said.limit, said.deposited)
        self._guarantees = Ledger(said.guarantee_node, said.guarantee_resource, said.guarantee)
        self._usage: Column | None = None
        if len(said.usage):
            self._usage = Column(said.usage, start.bid_node, start.bid_resource)
            self._bids.columns.append(self._usage)
        ledgers = {
            self._supplies: ("supply",),
            self._bids: ("demand", "budget", "usage"),
            self._guarantees: ("guarantee",),
            self._by_node: ("shares", "limit", "deposit"),
        }
        self._places = {
            kind: (ledger, column)
            for ledger, kinds in ledgers.items()
            for kind, column in zip(kinds, ledger.columns, strict=False)
        }

    @property
    def is_frozen(self) -> bool:
        return self._controls.frozen

    @property
    def turnover(self) -> int:
        """Rises with each entry and name that comes or goes."""
        return self._roster + len(self._nodes.texts) + len(self._resources.texts)

    def apply(self, event: Event) -> bool:
        """False if the event's id was seen before. Raises Rejection, with nothing changed."""
        return self.apply_fields(event.topic, vars(event))

    def apply_fields(self, topic: str, event: Fields) -> bool:
        if event.get("id") is None or event["type"] == "end":
            self._change(topic, event)
        else:
            mark, recent = fingerprint(event["id"]), self.recent_ids[topic]
            if mark in recent:
                return False
            self._change(topic, event)
            recent.add(mark)
        self.changes += 1
        return True

    def apply_run(self, run: Run) -> bool:
        """All its events at once. False, with nothing changed, if any might be rejected or repeated."""
        marks = self._new_marks(run)
        if marks is None:
            return False
        # A removal of what is not there must leave no name or slot behind.
        states = (run.set == run.set) | (run.add == run.add)
        is_of_node = run.kind >= KINDS.index("shares")
        node, new_nodes = numbered(self._nodes.ids, run.values["node"], run.codes_of("node"), states)
        resource, new_resources = numbered(
            self._resources.ids, run.values["resource"], run.codes_of("resource"), states & ~is_of_node
        )
        resource[is_of_node] = 0
        slot, edits, new_slots = np.full(len(run), -1), dict[Column, Edit](), []
        try:
            for ledger, kinds in self._ledgers_of(run).items():
                is_here = np.any([mask for _, mask in kinds], axis=0)
                at = (is_here & (node >= 0) & (resource >= 0)).nonzero()[0]
                slot[at], fresh = ledger.find_all(node[at], resource[at], states[at])
                new_slots.append((ledger, fresh))
                for column, mask in kinds:
                    if len(at := (mask & (slot >= 0)).nonzero()[0]):
                        events = (each[at] for each in (slot, node, resource, run.set, run.add))
                        edits[column] = column.draft(*events, may_be_negative=ledger is self._by_node)
            if edit := edits.get(self._supply):
                steps = np.nan_to_num(np.ceil(edit.after)) - np.nan_to_num(np.ceil(edit.before))
                if self._total_supply + steps[steps > 0].sum() > limits.MAX_SUPPLY:
                    return False
                self._total_supply += int(steps.sum())
        except Rejection:
            return False

        self._nodes.extend(new_nodes)
        self._resources.extend(new_resources)
        for ledger, fresh in new_slots:
            if len(fresh):
                ledger.open_all(fresh)
        for column, edit in edits.items():
            self._roster += sum(column.commit(edit))
        if self._cap in edits and (self._curves or run.may_have("curve")):
            self._replace_curves(run, slot)
        for topic, mark in marks:
            self.recent_ids[topic].add(mark)
        self.changes += len(run)
        return True

    def snapshot(self) -> Snapshot:
        if self._topology is None:
            self._topology = Topology(np.array(self._chart.parent), dict(self._conversions.targets))
        return Snapshot(
            self.name,
            self._unit,
            self._nodes.texts,
            self._resources.texts,
            self._topology,
            *self._supplies.pairs(),
            np.array(self._supply.values),
            *self._bids.pairs(),
            np.array(self._cap.values),
            np.array(self._budget.values),
            dict(self._curves),
            self._roster,
            self._stated_controls(),
        )

    def _stated_controls(self) -> Controls:
        nodes, guarantees = self._by_node, self._guarantees
        if not (nodes.node or guarantees.node or self._usage):
            return self._controls
        return Controls(
            *self._controls[:3],
            np.array(nodes.node),
            *(np.array(column.values) for column in nodes.columns),
            *map(np.array, (guarantees.node, guarantees.resource, guarantees.columns[0].values)),
            usage=np.array(self._usage.values) if self._usage else NO_CONTROLS.usage,
        )

    def _new_marks(self, run: Run) -> dict[tuple[str, int], None] | None:
        """The topics and fingerprints of its ids, in order, unless one was seen before."""
        if not run.may_have("id"):
            return {}
        ids = run.column("id")
        given = zip(map(TOPIC_OF.__getitem__, run.column("type")), ids, strict=True)
        count = len(ids) - ids.count(None)
        marks = dict.fromkeys((topic, fingerprint(each)) for topic, each in given if each is not None)
        is_new = len(marks) == count and not any(mark in self.recent_ids[topic] for topic, mark in marks)
        return marks if is_new else None

    def _ledgers_of(self, run: Run) -> dict[Ledger, list[tuple[Column, Flags]]]:
        """With each column that it changes, and which of its events do."""
        found: dict[Ledger, list[tuple[Column, Flags]]] = {}
        for kind in run.kinds():
            ledger, column = self._place_of(kind)
            found.setdefault(ledger, []).append((column, run.kind == KINDS.index(kind)))
        return found

    def _place_of(self, kind: str) -> tuple[Ledger, Column]:
        if kind == "usage" and not self._usage:
            self._usage = self._bids.new_column()
            self._places[kind] = self._bids, self._usage
        return self._places[kind]

    def _replace_curves(self, run: Run, slot: Ints) -> None:
        at = ((run.kind == KINDS.index("demand")) & np.isnan(run.add)).nonzero()[0]
        for bid, code in zip(slot[at].tolist(), run.codes_of("curve")[at].tolist(), strict=True):
            if curve := run.values["curve"][code]:
                self._curves[bid] = curve
            else:
                self._curves.pop(bid, None)

    def _change(self, topic: str, event: Fields) -> None:
        if (kind := event["type"]) in TOPIC_OF:
            slot = self._enter(*self._place_of(kind), event)
            if kind == "demand" and slot is not None and event.get("curve"):
                self._curves[slot] = event["curve"]
            elif kind == "demand" and slot is not None and event.get("add") is None:
                self._curves.pop(slot, None)
        elif kind == "end":
            self._end(topic)
        elif kind in CONTROL_TYPES:
            self._control(kind, event)
        elif kind == "market":
            self._unit = event["unit"]
        elif self._reshape(event):
            self._topology, self._roster = None, self._roster + 1

    def _control(self, kind: str, event: Fields) -> None:
        if kind == "plan":
            plan = None if event["remove"] else Plan(event["credits"], event["save_for"], event["leverage"])
            self._controls = self._controls._replace(plan=plan)
        elif kind == "notice":
            self._controls = self._controls._replace(notice=event["set"])
        else:
            self._controls = self._controls._replace(frozen=event["set"])

    def _end(self, topic: str) -> None:
        """Ids and slots stay, since the next round finds by them what it must take back."""
        columns: Sequence[Column | None] = []
        if topic == "topology":
            self._roster += len(self._chart.parent)
            self._chart = OrgChart(self._nodes, [ABSENT] * len(self._chart.parent))
            self._conversions, self._topology, self._unit = Conversions(self._resources), None, None
            self._controls = self._controls._replace(notice=0.0, frozen=False)
        elif topic == "supply":
            columns, self._total_supply = [self._supply, self._usage], 0
        elif topic == "demand":
            columns, self._curves = [self._cap], {}
        else:
            columns = [self._budget, *self._by_node.columns, *self._guarantees.columns]
            self._controls = self._controls._replace(plan=None)
        for column in filter(None, columns):
            self._roster += column.entries
            column.clear()
        self.recent_ids[topic] = RecentIds()
        self.topics.discard(topic)
        self.ended.add(topic)
        self._roster += 1

    def _reshape(self, event: Fields) -> bool:
        name = event[event["type"]]
        if event["type"] == "node":
            return self._chart.remove(name) if event["remove"] else self._chart.place(name, event["parent"])
        if event["remove"]:
            return self._conversions.remove(name)
        return self._conversions.declare(name, event["converts_to"])

    def _enter(self, ledger: Ledger, column: Column, event: Fields) -> int | None:
        named = event.get("resource")  # What is said of a node alone goes under resource 0.
        node, resource = self._nodes.ids.get(event["node"]), self._resources.ids.get(named) if named else 0
        slot = ledger.find(node, resource)
        before = UNSTATED if slot is None else column.values[slot]
        is_new = math.isnan(before)
        if (change := event.get("add")) is not None:
            after = add_exactly(0.0 if is_new else before, change, may_be_negative=not named)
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
            node, resource = self._nodes.intern(event["node"]), self._resources.intern(named) if named else 0
            slot = ledger.open(node, resource) if slot is None else slot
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


def snapshot_of(file: MarketFile | MarketColumns) -> Snapshot:
    """What a checked market file's events would fold into, without making them one by one."""
    market = MarketColumns.checked(file, {}) if isinstance(file, MarketFile) else file
    heading, nodes, supply, demand, _ = market
    resources = Names(row.resource for row in heading.resources)
    conversions = Conversions(resources)
    for row in heading.resources:
        conversions.declare(row.resource, row.converts_to)
    id_of_row = np.full(len(nodes.order) + 1, ROOT, np.int32)
    id_of_row[nodes.order] = np.arange(len(nodes.order))
    return Snapshot(
        heading.market,
        heading.unit,
        list(map(list(nodes.ids).__getitem__, nodes.order.tolist())),
        resources.texts,
        Topology(id_of_row[nodes.parent[nodes.order]], conversions.targets),
        id_of_row[supply.node],
        supply.resource,
        supply.numbers["quantity"],
        id_of_row[demand.node],
        demand.resource,
        demand.numbers["cap"],
        demand.numbers["budget"],
        demand.curves,
        roster=0,
        controls=_controls_of(market, id_of_row),
    )


def _controls_of(market: MarketColumns, id_of_row: Ids) -> Controls:
    plan, notice, guarantees = market.heading.plan, market.heading.notice, market.guarantees
    shares, limit = market.nodes.numbers["shares"], market.nodes.numbers["limit"]
    node = np.flatnonzero(~(np.isnan(shares) & np.isnan(limit)))
    if not (len(node) or plan or notice or len(guarantees.node)):
        return NO_CONTROLS
    return Controls(
        plan and Plan(plan.credits, plan.save_for, plan.leverage),
        notice or 0.0,
        node=id_of_row[node],
        shares=shares[node],
        limit=limit[node],
        deposited=np.full(len(node), UNSTATED),
        guarantee_node=id_of_row[guarantees.node],
        guarantee_resource=guarantees.resource,
        guarantee=guarantees.numbers["quantity"],
    )
