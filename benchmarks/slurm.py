"""The Slurm connector on real Slurm: how soon a granted job starts, and how long a large pass takes."""

import logging
import os
import random
import statistics
import tempfile
import time
from datetime import datetime
from pathlib import Path
from unittest import mock

from timing import duration, print_table

from orgmarket.ops.schedulers.connector.adapter import Kind
from orgmarket.ops.schedulers.connector.loop import Connector
from orgmarket.ops.schedulers.slurm.adapter import Settings, SlurmAdapter
from support import brokers
from support.connectors import connect, connected
from support.ports import own_port
from support.service import Service
from support.slurm import Slurm, is_available, until

ACCOUNTS, UNITS, JOBS, MACHINES = 200, 10, 2_000, 128


def starts(slurm: Slurm, service: Service, requeue: bool, repeats: int = 5) -> list[float]:
    """Seconds from the tick of the round that grants a waiting job its chips to the job's first command."""
    market, taken = f"starts-{requeue:d}", []
    slurm.add_accounts({"owner": None, "borrower": None})
    connector = connect(service, "slurm", market, "--apply", f"--state-dir={service.folder}")
    if requeue:
        borrowed = slurm.submit("borrower", "h100:8")
    service.send({"type": "guarantee", "node": "owner", "resource": "h100", "set": 8}, market=market)
    for _ in range(repeats):
        service.send({"type": "limit", "node": "owner", "set": 0}, market=market)
        until(lambda: slurm.limits().get("owner", {}).get("gres/gpu") == 0, service.logs)
        if requeue:
            slurm.await_state("RUNNING", borrowed)
        job = slurm.submit("owner", "h100:8", script="date +%s.%N > $SLURM_JOB_ID; exec sleep 3600")
        time.sleep(
            7 + random.random() * 5
        )  # The job is reported, and the round falls anywhere between polls.
        service.send({"type": "limit", "node": "owner", "remove": True}, market=market)
        stamp = slurm.folder / "out" / job
        started = float(until(lambda stamp=stamp: stamp.exists() and stamp.read_text(), service.logs))
        granting = [record for record in service.records("allocations", market) if record["node"] == "owner"][
            -1
        ]
        assert granting["allocations"][0]["granted"] == 8
        taken.append(started - datetime.fromisoformat(granting["time"]).timestamp())
        slurm.run("scancel", job)
    connector.stop()
    slurm.reset()
    return taken


def crowd(slurm: Slurm) -> None:
    """Further machines are switched off and never boot: Slurm allocates them, but no job's script runs."""
    saving = "SuspendProgram=/bin/true", "ResumeProgram=/bin/true", "ResumeTimeout=7200", "SuspendTime=7200"
    half, port = MACHINES // 2, own_port()
    machines = [
        f"NodeName=c{kind}[1-{half}] NodeAddr=127.0.{net}.[1-{half}] Port={port} CPUs=64 State=CLOUD "
        f"Gres=gpu:{kind}:8"
        for net, kind in enumerate(("a100", "h100"), 1)
    ]
    # Without these, Slurm counts no GPUs for a job on a machine that it has never heard from.
    gres = [
        f"NodeName=c{kind}[1-{half}] Name=gpu Type={kind} File={slurm.folder}/dev/{kind}-[0-7]"
        for kind in ("a100", "h100")
    ]
    deep = f"SchedulerParameters=default_queue_depth={JOBS}"
    slurm.configure(*saving, "SuspendExcNodes=a1,a2,h1", "PrivateData=cloud", deep, *machines, gres=gres)
    chance = random.Random(1)
    teams = {f"team{n}": f"unit{n % UNITS}" for n in range(ACCOUNTS - UNITS)}
    parents = dict.fromkeys(teams.values()) | teams
    slurm.add_accounts(parents, {team: chance.choice([1, 2, 4]) for team in teams})
    slurm.run("sacctmgr", "-i", "modify", "account", f"name={','.join(teams)}", "set", "grptres=gres/gpu=0")
    for _ in range(JOBS):
        kind, gpus = chance.choice(["a100:", "h100:", ""]), chance.choice([1, 1, 2, 4, 8])
        slurm.submit(chance.choice(list(teams)), f"{kind}{gpus}", "--time=600")


def passes(slurm: Slurm, service: Service) -> list[list[str]]:
    crowd(slurm)
    logging.disable(logging.WARNING)
    seen: list[tuple[float, int, int]] = []
    run_pass = Connector.run_pass

    def timed(connector: Connector) -> None:
        before = connector.hands.counts.copy()
        run_pass(connector)
        done = connector.hands.counts - before
        if not connector.hold:
            writes = done[Kind.LOWER, "done"] + done[Kind.RAISE, "done"]
            seen.append((connector.pass_seconds, writes, done[Kind.STOP, "done"]))

    def row(title: str, chosen: tuple[float, int, int]) -> list[str]:
        return [title, duration(chosen[0]), str(chosen[1]), str(chosen[2])]

    def more(count: int) -> list[tuple[float, int, int]]:
        start = len(seen)
        until(lambda: len(seen) >= start + count, service.logs, 900)
        return seen[start:]

    Connector.run_pass = timed
    adapter = SlurmAdapter(Settings(True, Path(service.folder), {}))
    with connected(adapter, service, "large", poll=5, most_stops=10):
        first = more(12)
        promise = {"type": "guarantee", "resource": "a100", "set": 12}
        service.send(*(promise | {"node": f"team{n}"} for n in range(40)), market="large")
        later = more(6)
    Connector.run_pass = run_pass
    return [
        row("The first, which sets every limit", first[0]),
        row("The slowest of the next 11", max(first[1:])),
        row("The quickest", min(first)),
        row("The slowest after 40 teams get guarantees", max(later)),
    ]


def report() -> None:
    if not is_available():
        return print("\nThe Slurm benchmark needs root, and Slurm, munge and MariaDB.")
    with (
        tempfile.TemporaryDirectory() as folder,
        brokers.best_broker(Path(folder)) as broker,
        Slurm(is_eager=False) as slurm,
        Service(broker.bootstrap, folder) as service,
        mock.patch.dict(os.environ, SLURM_CONF=str(slurm.conf)),
    ):
        service.session = 10
        service.create().worker(interval=1).ready()
        ways = {"On idle GPUs": False, "After a requeue": True}
        taken = {title: starts(slurm, service, requeue) for title, requeue in ways.items()}
        print_table(
            "From a round to its job's start",
            ["", "median of 5", "slowest"],
            (
                [title, duration(statistics.median(each)), duration(max(each))]
                for title, each in taken.items()
            ),
        )
        title = f"A pass over {ACCOUNTS} accounts, {JOBS:,} jobs and {8 * MACHINES + 24:,} GPUs"
        print_table(title, ["pass", "time", "sacctmgr calls", "requeues"], passes(slurm, service))


if __name__ == "__main__":
    report()
