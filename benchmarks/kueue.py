"""A round applied to real Kueue, at its shipped request rate, against plain writes to the same queues."""

import random
import statistics
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from timing import duration, print_table, seconds

from support.go_tools import has_go
from support.kueue import Bed, Company
from support.kueue_market import Market, org_chart
from support.service import eventually

QUEUES, ROUNDS = 200, 3


def _wait_for_kueue(bed: Bed) -> None:
    """It goes on writing the queues' status for seconds, which would count against the next measurement."""

    def is_heard(queue: dict) -> bool:
        conditions = queue.get("status", {}).get("conditions", ())
        return any(each["observedGeneration"] == queue["metadata"]["generation"] for each in conditions)

    eventually(lambda: time.sleep(1) or all(map(is_heard, bed.list("ClusterQueue"))), 300)


def _plain_writes(bed: Bed) -> float:
    def write(queue: dict) -> None:
        groups = queue["spec"]["resourceGroups"]
        groups[1]["flavors"][0]["resources"][0]["nominalQuota"] = random.randrange(10**6)
        bed.merge("ClusterQueue", queue["metadata"]["name"], {"spec": {"resourceGroups": groups}})

    queues = bed.list("ClusterQueue")
    with ThreadPoolExecutor(16) as threads:
        return seconds(lambda: list(threads.map(write, queues)))


def _rows(bed: Bed) -> Iterator[list[str]]:
    acme, teams = Company(bed), [f"t{number}" for number in range(QUEUES)]
    acme.node("us", 4 * QUEUES), acme.node("eu", 4 * QUEUES)
    market = Market(org_chart(acme.market, dict.fromkeys(teams, 1), ["us", "eu"]), bed.kubeconfig)
    market.step()
    for team in teams:
        acme.submit(team, 8, pods=4 * QUEUES)  # Too large to start, so that every round finds the same.
    eventually(lambda: len(market.read().demand) == QUEUES, 300)
    market.step()

    applied, plain, changed, writes = [], [], [], []
    for turn in range(ROUNDS):
        for number, team in enumerate(teams):
            market.send(type="shares", node=team, set=1 + 2 * ((number + turn) % 2))
        before, done = market.granted, market.hands.counts.total()
        market.clear()
        _wait_for_kueue(bed)
        applied.append(seconds(market.follow))
        changed.append(sum(market.granted[team] != before[team] for team in teams))
        writes.append(market.hands.counts.total() - done)
        assert all(sum(acme.quotas(team).values()) == market.granted[team] for team in teams)
        _wait_for_kueue(bed)
        plain.append(_plain_writes(bed))
        _wait_for_kueue(bed)
        market.step()
    idle = seconds(lambda: (market.read(), market.follow()), repeats=5)
    market.adapter.close()

    floor = statistics.median(plain)
    for name, count, taken in [
        (f"{QUEUES} plain writes, on as many threads", QUEUES, floor),
        (f"a round that changes {min(changed)} grants", max(writes), statistics.median(applied)),
        ("the slowest such round", max(writes), max(applied)),
        ("a pass that changes none", 0, idle),
    ]:
        yield [name, str(count), duration(taken), f"{taken / floor:.2f}x"]


def report() -> None:
    if not has_go():
        print("\nKueue's benchmark needs Go.")
        return
    with tempfile.TemporaryDirectory() as folder, Bed(folder) as bed:
        print_table("Kueue", ("what", "writes", "time", "of plain writes"), _rows(bed))


if __name__ == "__main__":
    report()
