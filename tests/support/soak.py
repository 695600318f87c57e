"""Seeded faults on three brokers and two workers, and then an audit of everything: `make soak`."""

import argparse
import json
import os
import random
import statistics
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from support.cli import run
from support.faults import Faults
from support.service import Service
from support.three_brokers import ThreeBrokers
from support.witness import MARKETS, Witness

INTERVAL = 0.5
PATIENCE = 180
"""For rounds to resume."""


def deck(rng):
    """Every kind once, and then each by its weight."""
    kinds = list(Faults.WEIGHTS)
    yield from rng.sample(kinds, len(kinds))
    while True:
        yield from rng.choices(kinds, list(Faults.WEIGHTS.values()))


def soak(folder, faults, minutes, quiet, seed, partitions=1):
    """Until both the faults and the minutes are done. Returns the gaps by kind of fault, and a summary."""
    gaps, loads, cards = defaultdict(list), [], deck(random.Random(seed))
    with ThreeBrokers(folder) as bed, Service(bed.bootstrap, folder, partitions) as service:
        with Witness(service.create(), seed, PATIENCE) as witness:
            trouble = Faults(bed, service, witness, random.Random(seed), INTERVAL)
            trouble.mend()
            started, spent, last = time.monotonic(), 0, [0]
            while len(loads) < faults or spent < minutes:
                is_quiet = quiet and len(loads) == faults // 2
                if is_quiet:
                    trouble.mend()
                    with witness.silent():
                        time.sleep(quiet)
                    last = [0]
                # Whoever stood by through the quiet must take over.
                kind = "kill_worker" if is_quiet else next(cards)
                trouble.prepare(kind)
                last[-1] = max(last[-1], witness.take_longest_gap())  # A fault's end can cause a gap too.
                getattr(trouble, kind)()
                witness.wait_for_fresh_rounds()
                last, spent = gaps[kind], (time.monotonic() - started) / 60
                last.append(witness.take_longest_gap())
                loads.append(os.getloadavg()[0])
                print(
                    f"{spent:5.1f} min, {len(loads)}: {kind}, {last[-1]:.1f} s, load {loads[-1]:.1f}",
                    flush=True,
                )
            trouble.mend()
        trouble.stop_workers()
        service.reconnect()
        rounds, deltas = witness.audit()
        heads = [json.loads(each.value) for each in service.raw_records("checkpoints") if each.key == b"head"]
        assert all(head["markets"].get(name, {}).get("rounds") != 1 for head in heads for name in MARKETS), (
            "no compaction"
        )
        audit = run("audit", *service.flags, timeout=1800)
        assert audit.returncode == 0, audit.stderr
        for worker in service.workers:
            assert "Traceback" not in worker.log, worker.log[worker.log.index("Traceback") - 500 :][:4000]
    return gaps, (
        f"{len(loads)} faults in {spent:.0f} min, {deltas:,} deltas, {rounds:,} rounds: none lost, "
        f"repeated or different. Load average: median {statistics.median(loads):.1f}, top {max(loads):.1f}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=500, help="the least")
    parser.add_argument("--minutes", type=float, default=65, help="the least")
    parser.add_argument("--quiet", type=float, default=600, help="seconds with no fault and no input")
    parser.add_argument("--partitions", type=int, default=1, help="with 1, one worker stands by")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a new folder for the logs and data")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        gaps, summary = soak(
            options.keep or temporary,
            options.faults,
            options.minutes,
            options.quiet,
            options.seed,
            options.partitions,
        )
    print("| fault | count | median gap | longest gap |\n|---|--:|--:|--:|")
    for kind in filter(gaps.get, Faults.WEIGHTS):
        each = gaps[kind]
        print(f"| {kind} | {len(each)} | {statistics.median(each):.1f} s | {max(each):.1f} s |")
    print(summary)
