"""Kills a worker again and again under load, and then audits every round: `make soak`."""

import argparse
import random
import signal
import tempfile
import time

from support import brokers, faulty
from support.cli import COMMAND, run
from support.service import Service, eventually
from support.traffic import Traffic

MARKETS = "m", "n", "o"


def kill_at_random(service, rng):
    """Mostly among its rounds, and now and then while it starts."""
    worker = service.worker("--instance-id", "only", interval=0.05, command=COMMAND)
    if rng.random() < 0.85:
        worker.says("sweeps", 120)
        time.sleep(rng.uniform(0, 1))
    else:
        time.sleep(rng.uniform(0, 4))
    worker.stop(signal.SIGKILL)


def kill_after_step(service, step):
    worker = service.worker("--instance-id", "only", command=faulty.command(f"{step}:SIGKILL"))
    assert eventually(worker.process.poll, 120, service.logs) == -signal.SIGKILL


def soak(service, kills, seed):
    rng = random.Random(seed)
    with Traffic(service, seed, MARKETS) as traffic:
        for kill in range(kills):
            if kill % 2:
                kill_after_step(service, faulty.STEPS[kill // 2 % 6])
            else:
                kill_at_random(service, rng)
            print(f"kill {kill + 1} of {kills}", flush=True)
    service.worker("--instance-id", "only")
    rounds, deltas = traffic.audit()
    audit = run("audit", *service.flags, timeout=900)
    assert audit.returncode == 0, audit.stderr
    return rounds, deltas


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=120)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, brokers.best_broker(folder) as broker:
        assert broker.is_apache, "the soak needs Apache Kafka"
        with Service(broker.bootstrap, folder, partitions=2) as topics:
            rounds, deltas = soak(topics, options.kills, options.seed)
    print(f"{options.kills} kills, {deltas:,} deltas, {rounds:,} rounds: none lost, repeated or different")
