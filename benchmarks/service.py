"""Real workers on Apache Kafka: the time from tick to commit, recovery, memory and checkpoint storage."""

import re
import signal
import statistics
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import markets
import numpy as np
from timing import Row, duration, megabytes, print_table, seconds
from workers import apache_kafka, change, load, metrics

from orgmarket.engine.round.clearing import clear
from orgmarket.engine.state.snapshot import Snapshot
from support.service import Service, Worker, eventually

_PATIENT = "--session-timeout", 600, "--time-limit", 600
_DURATION = "orgmarket_round_duration_seconds_sum", "orgmarket_round_duration_seconds_count"
_SIZES = {"M": (markets.M, 21, 1), "L": (markets.L, 11, 4), "10 L": (markets.TEN_L, 5, 30)}
"""With how many rounds are timed, and the interval."""
_HEADER = (
    "market",
    "records",
    "engine's warm round",
    "tick to committed round",
    "of the engine's",
    "of whole chips",
    "peak memory",
    "recovery",
)


class Timed(NamedTuple):
    engine: float
    committed: list[float]
    records: float
    memory: float
    recovery: float


def history(snapshot: Snapshot, rounds: int) -> Iterator[tuple[Snapshot, Snapshot]]:
    for seed in range(rounds):
        yield snapshot, (snapshot := markets.perturb(snapshot, seed))


def engine_alone(snapshot: Snapshot, rounds: int, interval: float) -> float:
    """The same rounds, in this process."""
    last, taken = clear(snapshot), []
    for number, (_, changed) in enumerate(history(snapshot, rounds), 1):
        last = clear(changed, last.memory, last.layout, clock=time.perf_counter, now=number * interval)
        taken.append(sum(last.seconds.values()))
    return statistics.median(taken)


def await_rounds(worker: Worker, count: int) -> None:
    """By its log, since a scrape or a subscriber would take a core from the round."""
    eventually(lambda: worker.log.count(" sweeps") >= count, 1_800, lambda: worker.log[-3_000:])


def one_market(bootstrap: str, folder: Path, snapshot: Snapshot, rounds: int, interval: float) -> Timed:
    """By the worker's clock. The changes go in just after a round, and so all into the next."""
    engine, committed, records = engine_alone(snapshot, rounds, interval), [], []
    with Service(bootstrap, folder) as service:
        load(service, snapshot)
        worker = service.worker("--instance-id", "only", *_PATIENT, interval=interval)
        await_rounds(worker, 1)
        for before, after in history(snapshot, rounds):
            (spent, count), logged = metrics(worker, *_DURATION), worker.log.count(" sweeps")
            change(service, before, after)
            await_rounds(worker, logged + 1)
            last, now = service.settle(seconds=600), metrics(worker, *_DURATION)
            if now[1] == count + 1 == last["round"]:
                committed.append(now[0] - spent)
                records.append(last["written"]["allocations"]["records"])
        memory = megabytes("VmHWM", worker.process.pid)
        worker.stop(signal.SIGKILL)
        recovery = seconds(lambda: await_rounds(service.worker("--instance-id", "only", *_PATIENT), 1))
    return Timed(engine, committed, statistics.median(records), memory, recovery)


def round_rows(bootstrap: str, folder: Path, sizes: Sequence[str]) -> Iterator[Row]:
    for size in sizes:
        shape, rounds, interval = _SIZES[size]
        whole = markets.build(shape, unit=1)
        kinds = {size: whole}
        if size == "L":
            kinds |= {
                "L, divisible": whole._replace(unit=None),
                "L, with savings": markets.planned(whole, True),
            }
        timings = []
        for name, snapshot in kinds.items():
            timings.append(timed := one_market(bootstrap, folder, snapshot, rounds, interval))
            median, worst = statistics.median(timed.committed), max(timed.committed)
            yield [
                name,
                f"{timed.records:,.0f}",
                duration(timed.engine),
                f"{duration(median)} (worst of {len(timed.committed)}: {duration(worst)})",
                f"{median / timed.engine:.1f}x",
                f"{median / statistics.median(timings[0].committed):.1f}x",
                f"{timed.memory:,.0f} MB",
                duration(timed.recovery),
            ]


def many_markets(bootstrap: str, folder: Path, rounds: int = 8, interval: float = 5) -> Iterator[Row]:
    """Every market changes in every interval."""
    snapshot, names = markets.build(markets.XS, unit=1), [f"m{number}" for number in range(1_000)]
    yield [
        "the engine's warm rounds of them all",
        duration(len(names) * engine_alone(snapshot, 101, interval)),
    ]
    with Service(bootstrap, folder, partitions=2).create() as service:
        service.session = 10
        both = [service.worker(interval=interval) for _ in range(2)]
        for worker in both:
            worker.says("restored", 300)
        for name in names:
            load(service, snapshot, name)
        for name in names[-10:]:
            service.settle(name, 600)
        marks = []
        for number, (before, after) in enumerate(history(snapshot, rounds + 2)):
            pause = time.monotonic() + 0.9 * interval
            change(service, before, after, names)
            time.sleep(max(pause - time.monotonic(), 0))
            if number in (1, rounds + 1):
                marks.append([metrics(worker, *_DURATION) for worker in both])
        means = [spent / count for spent, count in np.subtract(*marks[::-1])]
        yield ["tick to committed rounds, on each worker", ", ".join(map(duration, means))]
        peaks = (megabytes("VmHWM", worker.process.pid) for worker in both)
        yield ["peak memory of each", ", ".join(f"{peak:,.0f} MB" for peak in peaks)]
        theirs, logged = (
            len(set(re.findall(r"market (m\d+), round", both[0].log))),
            both[1].log.count(" sweeps"),
        )
        both[0].stop(signal.SIGKILL)
        taken = seconds(lambda: await_rounds(both[1], logged + theirs))
        yield [f"`kill -9` of one to the other's first rounds of its {theirs} markets", duration(taken)]


def long_run(bootstrap: str, folder: Path, rounds: int = 1_000) -> Iterator[Row]:
    snapshot, memory = markets.build(markets.M, unit=1), []
    with Service(bootstrap, folder) as service:
        load(service, snapshot)
        worker = service.worker(*_PATIENT, interval=0.05).ready()
        for before, after in history(snapshot, rounds):
            logged = worker.log.count(" sweeps")
            change(service, before, after)
            await_rounds(worker, logged + 1)
            memory.append(megabytes("VmRSS", worker.process.pid))
        marks = rounds // 10, rounds // 2, rounds
        yield [
            f"worker's memory after {', '.join(f'{mark:,}' for mark in marks)} rounds",
            ", ".join(f"{memory[mark - 1]:.0f} MB" for mark in marks),
        ]
        live = {record.key: len(record.value or b"") for record in service.raw_records("checkpoints")}
        yield ["its checkpoint by then, compacted", f"{sum(live.values()) / 1e6:.1f} MB in {len(live)} keys"]


def report_rounds(*sizes: str) -> None:
    with apache_kafka() as kafka:
        print_table("Rounds in the service", _HEADER, round_rows(*kafka, sizes))


def report_many() -> None:
    with apache_kafka() as kafka:
        print_table("1,000 markets over two workers", ("what", "measured"), many_markets(*kafka))


def report_long_run() -> None:
    with apache_kafka() as kafka:
        print_table("A long run of M", ("what", "measured"), long_run(*kafka))
