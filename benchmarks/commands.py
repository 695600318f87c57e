"""Whole commands, from start to exit."""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from timing import duration, print_table, seconds

COMMAND = Path(sys.executable).with_name("orgmarket")
EXAMPLE = Path(__file__).parents[1] / "examples" / "market.yaml"


def _time(*command: object, repeats: int) -> float:
    # As in an installed package, whose source is compiled once.
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    return seconds(
        lambda: subprocess.run(list(map(str, command)), stdout=subprocess.DEVNULL, check=True, env=env),
        repeats,
    )


def _rows(helios: Path | None) -> Iterator[list[str]]:
    floor = _time(sys.executable, "-c", "import numba", repeats=5)
    yield ['python -c "import numba"', duration(floor), "1x"]
    runs = [("--help", ["--help"], 9), ("clear, a small file", ["clear", EXAMPLE], 7)]
    if helios:
        runs.append(("replay --json, the Helios month", ["replay", helios, "--json"], 3))
    for name, arguments, repeats in runs:
        taken = _time(COMMAND, *arguments, repeats=repeats)
        yield [name, duration(taken), f"{taken / floor:.1f}x"]


def report(helios: Path | None) -> None:
    print_table("Commands", ("command", "time", "of numba's import"), _rows(helios))
