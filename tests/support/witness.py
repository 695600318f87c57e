"""A sender and a subscriber that run through the soak's faults, and remember all that they did and saw."""

import itertools
import json
import logging
import random
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta

from kafka.errors import KafkaError

import orgmarket
from orgmarket.schemas.inputs.market_check import validate_market
from orgmarket.streams.clients.sender import Sender
from support import markets, plans, traffic
from support.service import INPUTS, eventually

MARKETS = "m", "n", "o"
TOPICS = INPUTS[1:]
PLANNED = plans.teams(
    40, dict.fromkeys(traffic.TEAMS, 20), plan={"credits": 600, "save_for": 120, "leverage": 4}, notice=5
) | {"market": "planned"}
"""It is frozen, thawed and removed now and then. `audit` alone knows what it should publish."""
_EPOCH = datetime(2026, 1, 1, tzinfo=UTC)


class _Complaints(logging.Handler):
    def __init__(self):
        super().__init__(logging.WARNING)
        self.messages = []

    def emit(self, record):
        if not record.getMessage().startswith("waiting for the broker"):
            self.messages.append(record.getMessage())


class Witness:
    """A delta is found again by its time. It has no id, which would hide a repeat."""

    def __init__(self, service, seed, patience):
        self._service, self._rng, self._patience = service, random.Random(seed), patience
        self._sending, self._stop, self._threads = threading.Event(), False, ThreadPoolExecutor(2)
        self._confirmed, self._complaints = [], _Complaints()
        self._seen = defaultdict(list)
        """By market: each round's number, offsets and grants."""
        self._fresh_at = dict.fromkeys(itertools.product(MARKETS, TOPICS), 0.0)
        """When the subscriber last got a round with new input from this topic."""
        self._cut_at = dict(self._fresh_at)
        self._longest_gap, self._silence, self._guests = 0.0, 0, 0

    def __enter__(self):
        for name in MARKETS:
            self._service.send_market(traffic.opening(name))
        self._service.send_market(PLANNED)
        self._service.reconnect()
        logging.getLogger("orgmarket.streams.clients").addHandler(self._complaints)
        self._sending.set()
        self._work = [self._threads.submit(self._send), self._threads.submit(self._subscribe)]
        return self

    def __exit__(self, failure, *_):
        try:
            if not failure:
                self._sending.clear()
                time.sleep(1)
                self._service.reconnect()
                last = {name: self._service.settle(name)["round"] for name in MARKETS}
                self._eventually(lambda: all(self._seen[name][-1][0] >= last[name] for name in MARKETS))
        finally:
            self._stop = True
            self._threads.shutdown(wait=not failure)
            logging.getLogger("orgmarket.streams.clients").removeHandler(self._complaints)

    @contextmanager
    def silent(self):
        self._sending.clear()
        yield
        self._sending.set()

    def wait_for_fresh_rounds(self):
        """Until every market has had a round that began after now, with new input from every topic."""
        now = time.time()
        self._eventually(lambda: min(self._cut_at.values()) > now)

    def take_longest_gap(self):
        """The most seconds between two such rounds, since this was last asked."""
        gap, self._longest_gap = self._longest_gap, 0.0
        return gap

    def audit(self):
        """Returns the number of rounds and of deltas."""
        service = self._service
        assert not self._complaints.messages
        events = [json.loads(record.value) for topic in TOPICS for record in service.raw_records(topic)]
        arrived = Counter(datetime.fromisoformat(each["time"]) for each in events if "time" in each)
        assert set(arrived.values()) == {1} and arrived.keys() >= set(self._confirmed)
        for name, rounds in self._seen.items():
            published = [record["round"] for record in service.records("rounds", name)]
            assert published == list(range(1, len(published) + 1))
            assert [number for number, _, _ in rounds] == published[: len(rounds)]
            traffic.check_grants(service, name, rounds)
        assert all(record["certified"] for record in service.records("rounds", "planned"))
        traffic.check_rejects(service)
        return sum(map(len, self._seen.values())), len(arrived)

    def _eventually(self, condition):
        def holds():
            for work in self._work:
                assert not work.done(), work.result()
            return condition()

        eventually(holds, self._patience, self._service.logs)

    def _send(self):
        times = (_EPOCH + timedelta(seconds=serial) for serial in itertools.count())
        with Sender(self._service.cluster) as sender:
            while not self._stop:
                time.sleep(0.3)
                if self._sending.is_set():
                    events = [
                        markets.event(**traffic.delta(self._rng, name, topic), time=next(times).isoformat())
                        for name, topic in self._fresh_at
                    ]
                    try:
                        for event in *events, *self._planned_events():
                            sender.send(event)
                        sender.flush()
                        self._confirmed += [event.time for event in events]
                    except KafkaError as error:
                        print(f"the sender failed: {error!r}", flush=True)

    def _planned_events(self):
        rng = self._rng
        bid = {"node": rng.choice(traffic.TEAMS), "resource": "gpu", "set": rng.randint(0, 20)}
        choices = [
            (50, [{"type": "demand", **bid}]),
            (30, [{"type": "usage", **bid}]),
            (15, self._passing_team()),
            (10, [{"type": "deposit", "node": bid["node"], "add": 50}]),
            (4, [{"type": "freeze", "set": rng.random() < 0.3}]),
            (0.5, [{"type": "end", "on": topic} for topic in INPUTS]),
        ]
        if self._silence:
            self._silence -= 1
            return () if self._silence else validate_market(PLANNED).events()
        ((_, events),) = rng.choices(choices, [weight for weight, _ in choices])
        events = list(events)
        self._silence = rng.randint(1, 8) if events[0]["type"] == "end" else 0
        return [markets.event(**event, market="planned") for event in events]

    def _passing_team(self):
        """It takes the last one's place, so that workers have names to forget."""
        last, new = (f"guest-{self._guests + step}" for step in (0, 1))
        self._guests += 1
        for name in last, new:  # The last one is gone if the market has been removed since.
            yield {"type": "node", "node": name, "parent": "root"}
        yield {"type": "demand", "node": new, "resource": "gpu", "set": 5}
        yield {"type": "demand", "node": last, "resource": "gpu", "remove": True}
        yield {"type": "node", "node": last, "remove": True}

    def _subscribe(self):
        service = self._service
        updates = orgmarket.subscribe(
            service.bootstrap, prefix=service.prefix, from_start=True, timeout=self._patience
        )
        with closing(updates):
            for update in (each for each in updates if each.market in MARKETS):
                rounds, offsets, now = self._seen[update.market], update.record.offsets, time.monotonic()
                for topic in TOPICS:
                    if rounds and offsets[topic] > rounds[-1][1][topic]:
                        place = update.market, topic
                        self._longest_gap = max(self._longest_gap, now - (self._fresh_at[place] or now))
                        self._fresh_at[place], self._cut_at[place] = now, update.time.timestamp()
                grants = {
                    (node, each.resource): each.granted
                    for node, row in update.allocations.items()
                    for each in row
                }
                rounds.append((update.round, offsets, grants))
                if self._stop:
                    return
