"""Feeds benchmark markets to real workers on Apache Kafka, and reads what they report."""

import itertools
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from prometheus_client.parser import text_string_to_metric_families

from orgmarket.engine.state.snapshot import Snapshot
from support import brokers
from support.service import Service, Worker

Event = dict[str, Any]


@contextmanager
def apache_kafka() -> Iterator[tuple[str, Path]]:
    """Its address, and a folder for workers' logs."""
    with tempfile.TemporaryDirectory() as folder, brokers.best_broker(folder) as broker:
        assert broker.is_apache, "this needs Apache Kafka: Docker, or Java and Maven"
        yield broker.bootstrap, Path(folder)


def send(service: Service, topic: str, events: Iterable[Event], size: int = 2_000, market: str = "m") -> None:
    """Follow it with `service.producer.flush()`."""
    events = ({"market": market} | event for event in events)
    for number in itertools.count(1):
        if not (batch := list(itertools.islice(events, size))):
            return
        message = orjson.dumps(batch if size > 1 else batch[0])
        service.producer.send(service.topic(topic), message, market.encode())
        if number * size % 200_000 == 0:  # The producer's buffer has no bound of its own.
            service.producer.flush()


def entries(of: Snapshot, kind: str, slots: np.ndarray | None = None) -> Iterator[Event]:
    said = of.controls
    columns = {
        "supply": (of.supply_node, of.supply_resource, of.supply),
        "demand": (of.bid_node, of.bid_resource, of.cap),
        "budget": (of.bid_node, of.bid_resource, of.budget),
        "guarantee": (said.guarantee_node, said.guarantee_resource, said.guarantee),
    }[kind]
    slots = np.arange(len(columns[2])) if slots is None else slots
    for some in np.array_split(slots[~np.isnan(columns[2][slots])], len(slots) // 100_000 + 1):
        for node, resource, value in zip(*(column[some].tolist() for column in columns), strict=True):
            names = {"node": of.node_names[node], "resource": of.resource_names[resource]}
            yield {"type": kind, **names, "set": value}


def _topology(of: Snapshot) -> Iterator[Event]:
    nodes, resources = of.node_names, of.resource_names
    yield {"type": "market", "unit": of.unit}
    for node, parent in enumerate(of.topology.parent.tolist()):
        yield {"type": "node", "node": nodes[node], "parent": nodes[parent] if parent >= 0 else None}
    for source, targets in of.topology.targets.items():
        converts_to = [resources[target] for target in targets]
        yield {"type": "resource", "resource": resources[source], "converts_to": converts_to}


def _plan(of: Snapshot) -> Iterator[Event]:
    said = of.controls
    if said.plan:
        yield {"type": "plan", **said.plan._asdict()}
    for kind, values in ("shares", said.shares), ("limit", said.limit):
        for node, value in zip(said.node.tolist(), values.tolist(), strict=True):
            if value >= 0:
                yield {"type": kind, "node": of.node_names[node], "set": value}
    yield from entries(of, "guarantee")


def load(service: Service, snapshot: Snapshot, market: str = "m") -> None:
    send(service, "topology", _topology(snapshot), market=market)
    send(service, "budget", _plan(snapshot), market=market)
    for kind in "supply", "demand", "budget":
        send(service, kind, entries(snapshot, kind), market=market)
    service.producer.flush()


def change(service: Service, before: Snapshot, after: Snapshot, names: Iterable[str] = ("m",)) -> None:
    slots = np.flatnonzero(after.cap != before.cap)
    for market, kind in itertools.product(names, ("demand", "budget")):
        send(service, kind, entries(after, kind, slots), market=market)
    service.producer.flush()


def metrics(worker: Worker, *names: str) -> list[float]:
    """Of one scrape: for each name, the sum of the series that begin with it."""
    lines = (worker.get("/metrics") or (0, ""))[1].splitlines()
    texts = ("\n".join(line for line in lines if line.startswith(name)) for name in names)
    return [
        sum(sample.value for family in text_string_to_metric_families(text) for sample in family.samples)
        for text in texts
    ]
