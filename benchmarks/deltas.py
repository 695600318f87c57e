"""A real worker taking deltas from Apache Kafka, and its memory while teams come and go."""

import itertools
import os
import random
import signal
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import markets
from commands import COMMAND
from service import await_rounds
from timing import Row, megabytes, print_table
from workers import Event, apache_kafka, entries, load, metrics, send

from support.service import Service, Worker

_TURNS = 3
_Delta = Callable[[int], Event]
"""From the event's number."""
_LOADS: dict[str, tuple[str, int, int, _Delta]] = {
    "demand, in arrays of 100": ("demand", 100, 300_000, lambda _: {"add": 1}),
    "demand, sent singly": ("demand", 1, 50_000, lambda _: {"add": 1}),
    'with removals and "unlimited"': (
        "demand",
        100,
        300_000,
        lambda number: [{"remove": True}, {"set": "unlimited"}, *[{"set": number / 7}] * 5][number % 7],
    ),
    "usage": ("supply", 100, 300_000, lambda number: {"type": "usage", "set": number % 9}),
    "guarantees": ("budget", 100, 300_000, lambda number: {"type": "guarantee", "set": number % 9}),
}
"""Each with its topic, the events in a message, and their count. The first release has no plans."""
_OF_PLANS = "usage", "guarantees"


def _cpu_seconds(worker: Worker) -> float:
    fields = Path(f"/proc/{worker.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _drain(service: Service, worker: Worker, name: str, bids: list[Event]) -> float:
    """Deltas for each second of CPU. They wait on the topic until the worker is let go."""
    topic, size, count, delta = _LOADS[name]
    [taken] = metrics(worker, "orgmarket_events_total")
    worker.process.send_signal(signal.SIGSTOP)
    pairs = enumerate(itertools.islice(itertools.cycle(bids), count))
    send(service, topic, (bid | delta(number) for number, bid in pairs), size)
    service.producer.flush()
    used, deadline = 0.0, time.monotonic() + 300
    while not used or metrics(worker, "orgmarket_events_total")[0] < taken + count:
        assert time.monotonic() < deadline, service.logs()
        # A scrape would cost it time, so the end is seen by its falling idle.
        marks = [_cpu_seconds(worker)]
        worker.process.send_signal(signal.SIGCONT)
        while len(marks) < 3 or marks[-1] - marks[-2] > 0.025:
            time.sleep(0.5)
            marks.append(_cpu_seconds(worker))
        used += marks[-2] - marks[0]
    return count / used


def _rates(bootstrap: str, folder: Path, release: Path | None) -> Iterator[Row]:
    snapshot = markets.build(markets.M, unit=1)
    bids = [
        {field: bid[field] for field in ("type", "node", "resource")} for bid in entries(snapshot, "demand")
    ]
    random.Random(0).shuffle(bids)
    (folder / "release").mkdir()
    with Service(bootstrap, folder) as ours, Service(bootstrap, folder / "release") as theirs:
        sides = []
        for service, command in [(ours, COMMAND), (theirs, release)][: 1 + bool(release)]:
            load(service, snapshot)
            sides.append(
                (service, service.worker("--session-timeout", 600, interval=86_400, command=[command]))
            )
            sides[-1][1].says(" sweeps", 600)
        for name in _LOADS:
            rivals = sides[: 1 if name in _OF_PLANS else 2]
            turns = [[_drain(*side, name, bids) for side in rivals] for _ in range(_TURNS)]
            rates = [f"{round(statistics.median(side), -3):,.0f}" for side in zip(*turns, strict=True)]
            ratio = statistics.median(turn[0] / turn[-1] for turn in turns)
            yield [name, *rates, f"**{ratio:.1f}x**"] if len(rivals) > 1 else [name, *rates, "", ""]


def _replacing(team: str, successor: str, unit: str, bids: list[Event]) -> Iterator[Event]:
    yield {"type": "node", "node": team, "remove": True}
    yield {"type": "node", "node": successor, "parent": unit}
    for kind, bid in itertools.product(("demand", "budget"), bids):
        yield {"type": kind, "node": team, "resource": bid["resource"], "remove": True}
        yield bid | {"type": kind, "node": successor}


def churn(bootstrap: str, folder: Path, rounds: int = 1_000) -> Iterator[Row]:
    """1% of the teams of S leave in each round, and others with new names take their places."""
    snapshot = markets.build(markets.S, unit=1)
    names, parent = snapshot.node_names, snapshot.topology.parent
    bids = {
        team: list(own) for team, own in itertools.groupby(entries(snapshot, "demand"), lambda e: e["node"])
    }
    unit_of = {name: names[parent[node]] for node, name in enumerate(names)}
    seats = ((team, f"{team}-{turn:03}") for turn in itertools.count() for team in bids)
    holder = {team: team for team in bids}
    with Service(bootstrap, folder) as service:
        load(service, snapshot)
        worker, stored = service.worker("--session-timeout", 600, interval=0.05).ready(), []
        for number in range(1, rounds + 1):
            logged, events = worker.log.count(" sweeps"), []
            for seat, successor in itertools.islice(seats, len(bids) // 100):
                events += _replacing(holder[seat], successor, unit_of[seat], bids[seat])
                holder[seat] = successor
            for kind, topic in ("node", "topology"), ("demand", "demand"), ("budget", "budget"):
                send(service, topic, (event for event in events if event["type"] == kind))
            service.producer.flush()
            await_rounds(worker, logged + 1)
            if number % (rounds // 20) == 0:
                live = {record.key: len(record.value or b"") for record in service.raw_records("checkpoints")}
                stored.append(sum(live.values()) / 1e3)
            if number % (rounds // 4) == 0:
                memory = megabytes("VmRSS", worker.process.pid)
                yield [f"{number:,}", f"{memory:.0f} MB", f"{min(stored):.0f} to {max(stored):.0f} kB"]
                stored = []


def report(release: Path | None) -> None:
    with apache_kafka() as kafka:
        header = "deltas to M", "a second of CPU", "the first release", "ratio"
        print_table("Deltas from Kafka", header, _rates(*kafka, release))
        print_table("Teams that come and go", ("rounds", "worker's memory", "checkpoint"), churn(*kafka))
