"""Connectors for tests: on a scheduler that is only a dict, with no broker, or as the real command."""

import threading
import time
from collections import defaultdict
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

from orgmarket.engine.round import render
from orgmarket.engine.round.clearing import Rules
from orgmarket.ops.schedulers.connector.adapter import Action, Adapter, Kind, Reading, Turn
from orgmarket.ops.schedulers.connector.hands import Hands
from orgmarket.ops.schedulers.connector.loop import Connector, Settings
from orgmarket.ops.schedulers.connector.report import news
from orgmarket.ops.schedulers.connector.stated import stated_in
from orgmarket.schemas.errors import ServiceError
from orgmarket.schemas.outputs.rounds import Grant
from orgmarket.streams.machine.markets import RunningMarket
from support.cli import COMMAND
from support.markets import event
from support.service import Worker


class Toy(Adapter):
    """Eight GPUs. A team's quota is its grant, and it asks for `victims` stops in every pass."""

    scheduler = "toy"

    def __init__(self, **demand):
        self.demand, self.quotas, self.stopped = demand, {}, []
        self.victims, self.fault, self.tidied = 0, None, 0

    def read(self, stated):
        if self.fault:
            raise ServiceError(self.fault)
        demand = {(team, "gpu"): chips for team, chips in self.demand.items()}
        parents = {"top": None} | dict.fromkeys(self.demand, "top")
        return Reading({("top", "gpu"): 8}, demand, {}, parents, {}, {"gpu": []})

    def follow(self, turn):
        placed = turn.placements()
        grants = {team: placed[team].total() if team in placed else 0 for team in self.demand}
        yield [
            Action(Kind.RAISE, f"set {team} to {n}", "its grant", lambda q={team: n}: self.quotas.update(q))
            for team, n in grants.items()
            if self.quotas.get(team) != n
        ]
        stop = Action(Kind.STOP, "stop a job", "it is asked to", lambda: self.stopped.append(turn.round))
        yield [stop] * self.victims

    def restore(self):
        return ()

    def tidy(self):
        self.tidied += 1
        return ()


class InProcess:
    """An adapter and the real engine, a pass at a time, with no broker. A pass is a minute to it."""

    def __init__(self, adapter, state, applying=True):
        self.adapter, self.name, self.running = adapter, state.name, RunningMarket(state)
        self.hands, self.most_stops, self.now = Hands(applying), 10, datetime(2026, 3, 4, tzinfo=UTC)
        self.result, self.allocations, self.reading = {}, {}, None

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
        self.now += timedelta(minutes=1)
        last = self.running.next_round(self.running.freeze(), self.now, Rules())
        assert not last.error, last.error
        self.result, self.allocations = render.result(last.clearing), defaultdict(list)
        for row in self.result["allocations"]:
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


@contextmanager
def connected(adapter, service, market, **settings):
    """The loop, on a thread."""
    usual = {"applying": True, "poll": 0.3, "stale_after": 120, "most_stops": 3, "session": 10}
    connector = Connector(adapter, Settings(service.cluster, market, **usual | settings))
    thread = threading.Thread(target=connector.run, daemon=True)
    thread.start()
    try:
        yield connector
    finally:
        connector.is_stopping = True
        thread.join(120)


def connect(service, scheduler, market, *options):
    """The command, which ends with the service."""
    command = [
        *COMMAND,
        "connect",
        scheduler,
        "--market",
        market,
        *service.flags,
        "--log-format=text",
        *options,
    ]
    service.workers.append(Worker(command, service.folder / f"connector-{len(service.workers)}.log", {}))
    return service.workers[-1]
