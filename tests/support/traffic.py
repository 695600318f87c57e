"""Sends relative deltas, and audits every published round against its own fold of the input.

Any delta that is lost or counted twice shows: caps decide `plenty`, and supply and budgets decide `scarce`.
"""

import json
import random
import threading
from collections import Counter, defaultdict

from pytest import approx

from support.markets import market
from support.service import INPUTS

TEAMS = "a", "b", "c", "d"


def opening(name):
    demand = [(team, "plenty", 1, 1) for team in TEAMS] + [(team, "scarce", 1, "unlimited") for team in TEAMS]
    supply = [("root", "plenty", 1e9), ("root", "scarce", 10)]
    return market(
        {"root": None} | dict.fromkeys(TEAMS, "root"), supply, demand, {"plenty": [], "scarce": []}, name=name
    )


def delta(rng, name, topic):
    return {
        "type": topic,
        "market": name,
        "node": "root" if topic == "supply" else rng.choice(TEAMS),
        "resource": "plenty" if topic == "demand" else "scarce",
        # One in twenty goes below zero, so that rejects are audited too.
        "add": rng.randint(1, 9) if rng.random() < 0.95 else -1e12,
    }


class Traffic:
    def __init__(self, service, seed, markets=("m",)):
        self.service, self.markets, self._rng = service, markets, random.Random(seed)
        self._stop, self._thread, self._futures = threading.Event(), threading.Thread(target=self._run), []

    def __enter__(self):
        for name in self.markets:
            self.service.send_market(opening(name))
        self._thread.start()
        return self

    def __exit__(self, failure, *_):
        self._stop.set()
        self._thread.join()
        if not failure:
            for future in self._futures:
                future.get(90)

    def _run(self):
        rng = self._rng
        while not self._stop.wait(0.02):
            name, topic = rng.choice(self.markets), rng.choice(INPUTS[1:])
            event = delta(rng, name, topic)
            self._futures.append(
                self.service.producer.send(
                    self.service.topic(topic), json.dumps(event).encode(), name.encode()
                )
            )

    def audit(self):
        """Returns the number of rounds and of deltas."""
        rounds = sum(self._audit_market(name) for name in self.markets)
        check_rejects(self.service)
        return rounds, len(self._futures)

    def _audit_market(self, name):
        service, count = self.service, self.service.settle(name)["round"]
        rounds = service.records("rounds", name)
        assert [record["round"] for record in rounds] == list(range(1, len(rounds) + 1))
        published = defaultdict(list)
        for record in service.records("allocations", name):
            published[record["round"]].append(record)
        view, seen = {}, []
        for record in rounds[:count]:
            assert record["certified"]
            assert len(published[record["round"]]) == record["written"]["allocations"]["records"]
            for node in published[record["round"]]:
                view |= {(node["node"], row["resource"]): row["granted"] for row in node["allocations"]}
            seen.append((record["round"], record["offsets"], dict(view)))
        check_grants(service, name, seen)
        return count


def check_grants(service, name, rounds):
    """Each round is its number, offsets and grants. The last must have all the input."""
    sums = Counter()
    unread = {
        topic: [r for r in reversed(service.raw_records(topic)) if r.key == name.encode()]
        for topic in INPUTS[1:]
    }
    for number, offsets, grants in rounds:
        for topic, records in unread.items():
            while records and records[-1].offset < offsets[topic]:
                events = json.loads(records.pop().value)
                for event in events if isinstance(events, list) else [events]:
                    if event.get("set") != "unlimited":
                        sums[topic, event["node"], event["resource"]] += max(
                            event.get("set", event.get("add")), 0
                        )
        share = sums["supply", "root", "scarce"] / sum(sums["budget", team, "scarce"] for team in TEAMS)
        expected = {(team, "plenty"): sums["demand", team, "plenty"] for team in TEAMS}
        expected |= {(team, "scarce"): share * sums["budget", team, "scarce"] for team in TEAMS}
        assert grants == approx(expected, rel=1e-9), (name, number)
    assert not any(unread.values())


def check_rejects(service):
    bad = [
        (r.topic, r.partition, r.offset)
        for t in INPUTS
        for r in service.raw_records(t)
        if b"-1000000000000" in r.value
    ]
    assert Counter((r["topic"], r["partition"], r["offset"]) for r in service.records("rejects")) == Counter(
        bad
    )
