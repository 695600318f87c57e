"""Time, memory, and the rows of the report."""

import re
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

Row = list[str]


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median."""
    taken = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        taken.append(time.perf_counter() - started)
    return statistics.median(taken)


def megabytes(field: str, process: int | str = "self") -> float:
    """Linux only."""
    found = re.search(rf"{field}:\s+(\d+) kB", Path(f"/proc/{process}/status").read_text())
    return int(found[1]) / 1024 if found else 0.0


def duration(value: float) -> str:
    return f"{value:.3g} s" if value >= 0.9995 else f"{float(f'{value * 1000:.3g}'):g} ms"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|---|{'--:|' * (len(header) - 1)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
