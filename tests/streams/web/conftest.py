"""A stand-in for the worker: real rounds and the real server, with no broker."""

import asyncio
import http.client
import json
import threading
from contextlib import AsyncExitStack
from datetime import UTC, datetime
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest
from prometheus_client import CollectorRegistry

from orgmarket.engine.round.clearing import Rules
from orgmarket.engine.state.market import MarketState
from orgmarket.ops.demo.embedded import HOST
from orgmarket.schemas.errors import ServiceError
from orgmarket.streams.machine.markets import RunningMarket
from orgmarket.streams.web.server import serving
from support import markets
from support.ports import own_port


class StandIn:
    keeps_past = False

    def __init__(self):
        self.settings = SimpleNamespace(http=(HOST, own_port()), interval=60.0)
        self.metrics = SimpleNamespace(registry=CollectorRegistry())
        self.round_listeners, self.latest, self.problems = [], {}, []
        self.url = "http://{}:{}/".format(*self.settings.http)
        self.past, self.kafka_fault, self.rejected = [], None, []
        self._running, self._server = {}, AsyncExitStack()
        self.loop = asyncio.new_event_loop()

    def rounds(self):
        return dict(self.latest)

    def rejects(self):
        return self.rejected

    def troubles(self):
        return self.problems

    def rounds_between(self, market, start, end):
        if self.kafka_fault:
            raise ServiceError(self.kafka_fault)
        rounds = [round for round in self.past if round.market == market and round.time <= end]
        yield from rounds[max(sum(round.time <= start for round in rounds) - 1, 0) :]

    def start(self):
        self._on_loop(self._server.enter_async_context(serving(self)))

    def stop(self):
        self._on_loop(self._server.aclose())

    def open(self, market, **changes):
        """Its first round. `market` is a market file's content, or a snapshot."""
        snapshot = markets.snapshot(market) if isinstance(market, dict) else market
        self._running[snapshot.market] = RunningMarket(MarketState(snapshot))
        return self.tick(market=snapshot.market, **changes)

    def tick(self, *events, market="m", **changes):
        """One more round, after these events. `changes` replace fields of the round."""
        running = self._running[market]
        for fields in events:
            running.state.apply(markets.event(market=market, **fields))
        round = running.next_round(running.freeze(), datetime.now(UTC), Rules())._replace(**changes)

        async def publish():
            self.latest[market] = round
            self.past += [round] * self.keeps_past
            for listener in self.round_listeners:
                listener(round)

        self._on_loop(publish())
        return round

    def request(self, path, method="GET", **headers):
        connection = http.client.HTTPConnection(*self.settings.http, timeout=120)
        try:
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            return SimpleNamespace(status=response.status, headers=response.headers, body=response.read())
        finally:
            connection.close()

    def ask(self, route, status=200, market="m", **parameters):
        query = urlencode(({"market": market} if market else {}) | parameters)
        response = self.request(f"/api/{route}?{query}")
        document = json.loads(response.body)
        assert (response.status, document["v"]) == (status, 1), document
        return document

    def _on_loop(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result(60)


@pytest.fixture
def worker():
    worker = StandIn()
    thread = threading.Thread(target=worker.loop.run_forever, daemon=True)
    thread.start()
    worker.start()
    yield worker
    worker.stop()
    worker.loop.call_soon_threadsafe(worker.loop.stop)
    thread.join()
    worker.loop.close()


@pytest.fixture
def company():
    """The lab has 4 us to itself. All else shares the root's 10 eu, at a price of 3."""
    return markets.market(
        {"acme": None, "lab": "acme", "shop": "acme", "vision": "lab", "Speech": "lab", "ads": "shop"},
        [("acme", "eu", 10), ("lab", "us", 4)],
        [("vision", "us", 6, 9), ("Speech", "us", 2, 5), ("ads", "any", 21, 20), ("shop", "eu", 9, 8)],
        {"us": ["any"], "eu": ["any"], "any": []},
        unit=1,
    )


@pytest.fixture(scope="session")
def flat():
    """Of 100,000 teams. Only every hundredth bids, which keeps it quick to build."""
    parents = {"root": None} | {f"team{number:06}": "root" for number in range(100_000)}
    bids = [(node, "gpu", 1, 1) for node in list(parents)[100::100]]
    return markets.snapshot(markets.market(parents, [("root", "gpu", 500)], bids))


@pytest.fixture(scope="session")
def chain():
    """5,000 levels below the root, each of which bids for one chip and gets half."""
    names = ["root", *(f"level{number}" for number in range(1, 5_001))]
    parents = dict(zip(names, [None, *names], strict=False))
    bids = [(node, "gpu", 1, 1) for node in names[1:]]
    return markets.snapshot(markets.market(parents, [("root", "gpu", 2_500)], bids))
