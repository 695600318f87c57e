"""A real worker's answers over HTTP: the live page's routes, and /metrics."""

import statistics
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import markets
from timing import Row, duration, print_table, seconds
from workers import apache_kafka, change, load

from support.service import Service, Worker, eventually

# Of L's teams it has the most bids that lack budget, so it is the slowest to explain.
TEAM = "n0032866"
ROUTES = {
    "the root and 50 units": "/api/tree?market=m",
    "search": f"/api/search?market=m&text={TEAM}",
    "a team's price history": f"/api/prices?market=m&node={TEAM}",
    "explaining a team": f"/api/explain?market=m&node={TEAM}",
    "/metrics": "/metrics",
}


def fetch(worker: Worker, path: str) -> str:
    status, body = worker.get(path) or (0, "")
    assert status == 200, body
    return body


def row(name: str, first: list[float], worker: Worker, path: str) -> Row:
    if path == "/metrics":
        name += f", {sum(line[0] != '#' for line in fetch(worker, path).splitlines()):,} series"
    return [name, duration(statistics.median(first)), duration(seconds(partial(fetch, worker, path), 5))]


def one_large_market(bootstrap: str, folder: Path) -> Iterator[Row]:
    snapshot, first = markets.build(markets.L, unit=1), {name: [] for name in ROUTES}
    with Service(bootstrap, folder) as service:
        load(service, snapshot)
        worker = service.worker(interval=10)
        for seed in range(3):
            service.settle(seconds=600)
            change(service, snapshot, markets.perturb(snapshot, seed))
            worker.says(f"round {service.settle(seconds=600)['round']}:")
            for name, path in ROUTES.items():
                first[name].append(seconds(partial(fetch, worker, path)))
        yield from (row(f"L: {name}", first[name], worker, path) for name, path in ROUTES.items())


def many_markets(bootstrap: str, folder: Path) -> Row:
    snapshot = markets.build(markets.Shape((10, 2), 8, 40), unit=1)
    with Service(bootstrap, folder) as service:
        for number in range(1_000):
            load(service, snapshot, f"m{number}")
        worker = service.worker(interval=600)
        eventually(lambda: worker.log.count("sweeps") == 1_000, 300, service.logs)
        first = seconds(partial(fetch, worker, "/metrics"))
        return row("1,000 small markets: /metrics", [first], worker, "/metrics")


def report() -> None:
    with apache_kafka() as kafka:
        rows = [*one_large_market(*kafka), many_markets(*kafka)]
    print_table("Pages and metrics", ("request", "first after a round", "again"), rows)
