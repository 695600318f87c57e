"""Connectors for tests: on a scheduler that is only a dict, or as the real command."""

import threading
from contextlib import contextmanager

from orgmarket.ops.schedulers.connector.adapter import Action, Adapter, Kind, Reading
from orgmarket.ops.schedulers.connector.loop import Connector, Settings
from orgmarket.schemas.errors import ServiceError
from support.cli import COMMAND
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
        grants = {team: chips.total() for team, chips in turn.placements().items()}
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
