"""The Kueue adapter and a real market in one process, a pass at a time, with no broker between them."""

import time
from collections import defaultdict
from datetime import UTC, datetime

from orgmarket.engine.round import render
from orgmarket.engine.round.clearing import Rules
from orgmarket.ops.schedulers.connector.adapter import Kind, Turn
from orgmarket.ops.schedulers.connector.hands import Hands
from orgmarket.ops.schedulers.connector.report import news
from orgmarket.ops.schedulers.connector.stated import stated_in
from orgmarket.ops.schedulers.kueue.adapter import Kueue
from orgmarket.ops.schedulers.kueue.api import Api
from orgmarket.ops.schedulers.kueue.settings import Settings
from orgmarket.ops.schedulers.kueue.survey import Options
from orgmarket.schemas.outputs.rounds import Grant
from orgmarket.streams.machine.markets import RunningMarket
from support.markets import event, state_of

DEFAULTS = {
    "resource": "nvidia.com/gpu",
    "node_label": "orgmarket/flavor",
    "namespace_label": "kubernetes.io/metadata.name",
    "cohort": None,
    "borrow": True,
    "cover": {"cpu": "1M", "memory": "1Pi", "ephemeral-storage": "1Pi"},
    "with_flavors": True,
    "with_local_queues": False,
    "reclaim": True,
}


def options(**given):
    settings = {key: given.pop(key, default) for key, default in DEFAULTS.items()}
    return Options(Settings(**settings), **given)


def org_chart(name, teams, sites=("us",), parents=None, **more):
    """Teams as {name: shares}, below `acme` unless `parents` says otherwise. The sites convert to `gpu`."""
    nodes = [{"node": t, "parent": (parents or {}).get(t, "acme"), "shares": n} for t, n in teams.items()]
    resources = [{"resource": site, "converts_to": ["gpu"]} for site in sites] + [{"resource": "gpu"}]
    head = {"market": name, "unit": 1, "plan": {"credits": 1000}}
    return head | {"nodes": [{"node": "acme"}, *nodes], "resources": resources} | more


class Market:
    def __init__(self, document, kubeconfig, applying=True, **given):
        self.name, self.running = document["market"], RunningMarket(state_of(document))
        self.adapter = Kueue(Api(kubeconfig), self.name, options(**given))
        self.hands, self.most_stops = Hands(applying), 10
        self.allocations, self.reading = {}, None

    def send(self, **fields):
        self.running.state.apply(event(**fields | {"market": self.name}))

    @property
    def stated(self):
        return stated_in(self.running.state.snapshot())

    def read(self):
        self.reading = self.adapter.read(self.stated)
        return self.reading

    def clear(self):
        for fields in news(self.stated, self.read()):
            self.send(**fields)
        last = self.running.next_round(self.running.freeze(), datetime.now(UTC), Rules())
        assert not last.error, last.error
        self.allocations = defaultdict(list)
        for row in render.result(last.clearing)["allocations"]:
            self.allocations[row["node"]].append(Grant.model_validate(row))

    def turn(self):
        return Turn(self.running.rounds, self.allocations, self.stated, self.most_stops, self.hands.applying)

    def follow(self):
        self.hands.carry_out(self.adapter.follow(self.turn()), self.most_stops)
        self.hands.end_pass()

    def step(self):
        self.clear()
        self.follow()

    def until(self, condition, why=lambda: "", seconds=90):
        """Makes passes until the condition holds after one."""
        deadline = time.monotonic() + seconds
        while self.step() or not condition():
            assert time.monotonic() < deadline, f"gave up waiting\n{why()}\n{self.granted}\n{self.reading}"
            time.sleep(0.2)

    @property
    def granted(self):
        totals = {team: sum(grant.granted for grant in grants) for team, grants in self.allocations.items()}
        return {team: total for team, total in totals.items() if total}

    @property
    def blocked(self):
        return [text for kind, text in self.hands.standing if kind is Kind.BLOCKED]
