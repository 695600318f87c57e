"""A real worker on Apache Kafka: ingest, round time, recovery, memory and checkpoint storage."""

import itertools
import signal
import statistics
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import markets
import numpy as np
import orjson
from prometheus_client.parser import text_string_to_metric_families
from scaling import megabytes
from timing import duration, print_table

from orgmarket.engine.state.snapshot import Snapshot
from support import brokers
from support.service import Service, Worker, eventually

Event = dict[str, Any]
Row = list[str]


def send(service: Service, topic: str, events: Iterable[Event], size: int = 2_000, market: str = "m") -> None:
    events = ({"market": market} | event for event in events)
    while batch := list(itertools.islice(events, size)):
        message = orjson.dumps(batch if size > 1 else batch[0])
        service.producer.send(service.topic(topic), message, market.encode())
    service.producer.flush()


def entries(of: Snapshot, kind: str, slots: np.ndarray | slice = slice(None)) -> Iterator[Event]:
    columns = (of.supply_node, of.supply_resource, of.supply)
    if kind != "supply":
        columns = of.bid_node, of.bid_resource, of.cap if kind == "demand" else of.budget
    for node, resource, value in zip(*(column[slots].tolist() for column in columns), strict=True):
        yield {
            "type": kind,
            "node": of.node_names[node],
            "resource": of.resource_names[resource],
            "set": value,
        }


def load(service: Service, snapshot: Snapshot, market: str = "m") -> None:
    nodes, resources = snapshot.node_names, snapshot.resource_names
    topology = itertools.chain(
        [{"type": "market", "unit": snapshot.unit}],
        (
            {"type": "node", "node": nodes[node], "parent": nodes[parent] if parent >= 0 else None}
            for node, parent in enumerate(snapshot.topology.parent.tolist())
        ),
        (
            {
                "type": "resource",
                "resource": resources[source],
                "converts_to": [resources[to] for to in targets],
            }
            for source, targets in snapshot.topology.targets.items()
        ),
    )
    send(service, "topology", topology, market=market)
    for kind in "supply", "demand", "budget":
        send(service, kind, entries(snapshot, kind), market=market)


def change(service: Service, snapshot: Snapshot, seed: int) -> None:
    changed = markets.perturb(snapshot, seed)
    for kind in "demand", "budget":
        send(service, kind, entries(changed, kind, np.flatnonzero(changed.cap != snapshot.cap)))


def metric(worker: Worker, name: str) -> float:
    lines = [line for line in (worker.get("/metrics") or (0, ""))[1].splitlines() if line.startswith(name)]
    families = text_string_to_metric_families("\n".join(lines))
    return sum(sample.value for family in families for sample in family.samples)


def timed_rounds(service: Service, worker: Worker, snapshot: Snapshot, count: int) -> str:
    """By the worker's clock. The changes go in just after a round, and so all into the next."""
    taken = []
    for seed in range(count):
        number, before = service.settle(seconds=600)["round"], None
        while before != (before := metric(worker, "orgmarket_round_duration_seconds_sum")):
            time.sleep(0.05)
        change(service, snapshot, seed)
        last = service.settle(seconds=600)
        eventually(lambda last=last: f"round {last['round']}:" in worker.log)
        if last["round"] == number + 1:
            taken.append(metric(worker, "orgmarket_round_duration_seconds_sum") - before)
    return f"{duration(statistics.median(taken))} (worst of {len(taken)}: {duration(max(taken))})"


def ingest(bootstrap: str, folder: Path, size: int, count: int) -> Row:
    """The deltas wait on the topic until the worker is let go, so the sender takes no core from it."""
    snapshot = markets.build(markets.M, unit=1)
    deltas = (
        {"type": "demand", "node": e["node"], "resource": e["resource"], "add": 1}
        for e in entries(snapshot, "demand")
    )
    with Service(bootstrap, folder) as service:
        load(service, snapshot)
        worker = service.worker("--session-timeout", 300, interval=600)
        service.settle()
        loaded = metric(worker, "orgmarket_events_total")
        worker.process.send_signal(signal.SIGSTOP)
        send(service, "demand", itertools.islice(itertools.cycle(deltas), count), size)
        started = time.perf_counter()
        worker.process.send_signal(signal.SIGCONT)
        while metric(worker, "orgmarket_events_total") < loaded + count:
            assert time.perf_counter() - started < 300, service.logs()
            time.sleep(0.5)  # A scrape costs the worker time, and Prometheus takes far fewer.
        how = f"in arrays of {size}" if size > 1 else "sent singly"
        return [
            f"deltas applied, {how}",
            f"{round(count / (time.perf_counter() - started), -3):,.0f} a second",
        ]


def medium(bootstrap: str, folder: Path, rounds: int) -> Iterator[Row]:
    snapshot = markets.build(markets.M, unit=1)
    with Service(bootstrap, folder) as service:
        load(service, snapshot)
        worker = service.worker("--instance-id", "only", interval=1)
        yield ["tick to committed round, M", timed_rounds(service, worker, snapshot, 15)]
        worker.stop()
        worker, memory = service.worker("--instance-id", "only", interval=0.05).ready(), []
        for number in range(rounds):
            change(service, snapshot, number)
            eventually(lambda number=number: worker.log.count("sweeps") > number + 1, 60, service.logs)
            memory.append(megabytes("VmRSS", worker.process.pid))
        marks = rounds // 10, rounds // 2, rounds
        yield [
            f"worker's memory on M after {', '.join(f'{mark:,}' for mark in marks)} rounds",
            ", ".join(f"{memory[mark - 1]:.0f} MB" for mark in marks),
        ]
        live = {record.key: len(record.value or b"") for record in service.raw_records("checkpoints")}
        yield ["its checkpoint by then, compacted", f"{sum(live.values()) / 1e6:.1f} MB in {len(live)} keys"]


def large(bootstrap: str, folder: Path) -> Iterator[Row]:
    snapshot = markets.build(markets.L, unit=1)
    with Service(bootstrap, folder) as service:
        load(service, snapshot)
        worker = service.worker("--instance-id", "only", interval=8)
        yield ["tick to committed round, L", timed_rounds(service, worker, snapshot, 9)]
        yield ["worker's peak memory on L", f"{megabytes('VmHWM', worker.process.pid):,.0f} MB"]
        worker.stop(signal.SIGKILL)
        started = time.perf_counter()
        service.worker("--instance-id", "only", interval=600).says("sweeps", 300)
        yield [
            "a new worker's start to its first committed round of L",
            duration(time.perf_counter() - started),
        ]


def _rows(bootstrap: str, folder: Path, rounds: int) -> Iterator[Row]:
    yield ingest(bootstrap, folder, 100, 1_000_000)
    yield ingest(bootstrap, folder, 1, 100_000)
    yield from medium(bootstrap, folder, rounds)
    yield from large(bootstrap, folder)


@contextmanager
def apache_kafka() -> Iterator[tuple[str, Path]]:
    """Its address, and a folder for workers' logs."""
    with tempfile.TemporaryDirectory() as folder, brokers.best_broker(folder) as broker:
        assert broker.is_apache, "this needs Apache Kafka: Docker, or Java and Maven"
        yield broker.bootstrap, Path(folder)


def report(rounds: int = 1_000) -> None:
    with apache_kafka() as kafka:
        print_table("The service", ("what", "measured"), _rows(*kafka, rounds))
