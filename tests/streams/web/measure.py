"""Times the JSON routes on the L benchmark market. From the repository's root:

PYTHONPATH=.:tests python tests/streams/web/measure.py
"""

import statistics
import time

from conftest import running_stand_in

from benchmarks.markets import L, build

TEAM = "n0032866"
"""Of all teams, it has the most bids that lack budget, so it is the slowest to explain."""
REQUESTS = [
    ("tree", {}),
    ("tree", {"resource": "global"}),
    ("path", {"node": TEAM}),
    ("search", {"text": TEAM}),
    ("prices", {"node": TEAM}),
    ("explain", {"node": TEAM}),
    ("markets", {"market": None}),
]


def milliseconds(worker, route, parameters):
    started = time.perf_counter()
    worker.ask(route, **{"market": "bench"} | parameters)
    return 1000 * (time.perf_counter() - started)


def main():
    with running_stand_in() as worker:
        worker.open(build(L, unit=1))
        for _ in range(240):
            worker.tick(market="bench")
        print(f"{'':36}{'very first':>12}{'after a change':>16}{'again':>8}")
        first = [milliseconds(worker, *request) for request in REQUESTS]
        changed = []
        for budget in 10, 20, 30:
            worker.tick({"type": "budget", "node": TEAM, "resource": "global", "set": budget}, market="bench")
            changed.append([milliseconds(worker, *request) for request in REQUESTS])
        for request, cold, warm in zip(REQUESTS, first, zip(*changed, strict=True), strict=True):
            again = statistics.median(milliseconds(worker, *request) for _ in range(21))
            name = f"{request[0]} {request[1]}"
            print(f"{name:36}{cold:12.1f}{statistics.median(warm):16.1f}{again:8.1f}")


if __name__ == "__main__":
    main()
