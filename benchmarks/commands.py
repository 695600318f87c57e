"""Whole commands, from start to exit, each beside what it is compared with."""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import inputs
import markets
from timing import Row, duration, megabytes, print_table

COMMAND = Path(sys.executable).with_name("orgmarket")
EXAMPLE = Path(__file__).parents[1] / "examples" / "market.yaml"
_TURNS = 11
# These print their own time: starting, reading a whole file and freeing are left out.
_PARSE_AND_PRINT = """
import orjson, sys, time
def timed(work, subject):
    started = time.process_time()
    result = work(subject)
    return time.process_time() - started
market, result = (open(path, "rb").read() for path in sys.argv[1:])
print(timed(orjson.loads, market) + timed(orjson.dumps, orjson.loads(result)))
"""
_PARSE_LINES = """
import orjson, sys, time
started = time.process_time()
for line in open(sys.argv[1], "rb"):
    orjson.loads(line)
print(time.process_time() - started)
"""


class Cost(NamedTuple):
    seconds: float
    """Of CPU, on all cores."""
    megabytes: float = 0.0


def cost_of(*command: object, output: Path | str = os.devnull) -> Cost:
    # As in an installed package, whose source is compiled once.
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with open(output, "wb") as stream:
        process = subprocess.Popen(list(map(str, command)), stdout=stream, env=env)
    _, process.returncode, used = os.wait4(process.pid, 0)
    assert not process.returncode, command
    return Cost(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)


def _floor(script: str, *paths: Path) -> Cost:
    return Cost(float(subprocess.check_output([sys.executable, "-c", script, *paths])))


def _row(name: str, rival: str, turns: Sequence[tuple[Cost, Cost]]) -> Row:
    ours, theirs = (statistics.median(cost.seconds for cost in side) for side in zip(*turns, strict=True))
    ratios = [one.seconds / other.seconds for one, other in turns]
    ratio = f"**{statistics.median(ratios):.2f}x** ({min(ratios):.2f} to {max(ratios):.2f})"
    # A child's peak starts from its parent's, and says nothing below that.
    memory = max(one.megabytes for one, _ in turns)
    shown = f"{memory:,.0f} MB" if memory > 1.1 * megabytes("VmHWM") else ""
    return [name, duration(ours), shown, f"{rival}: {duration(theirs)}", ratio]


def _write_large(folder: str) -> None:
    inputs.write_all(markets.build(markets.L, unit=1), Path(folder))


def _large_rows(folder: Path) -> Iterator[Row]:
    # In a process of its own, since a child's peak memory starts from its parent's.
    script = f"import commands; commands._write_large({str(folder)!r})"
    subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parent, check=True)
    file, tables, log, result = (folder / name for name in (*inputs.NAMES, "result.json"))
    cost_of(COMMAND, "clear", file, "--json", output=result)
    turns = [
        (
            _floor(_PARSE_AND_PRINT, file, result),
            cost_of(COMMAND, "clear", file, "--json"),
            cost_of(COMMAND, "clear", tables, "--json"),
            _floor(_PARSE_LINES, log),
            cost_of(COMMAND, "replay", log, "--json"),
        )
        for _ in range(_TURNS)
    ]
    for name, rival, ours, theirs in (
        ("clear --json, L", "orjson parsing and printing", 1, 0),
        ("the same from CSV", "from JSON", 2, 1),
        ("replay --json, L's events", "orjson parsing each line", 4, 3),
    ):
        yield _row(name, rival, [(turn[ours], turn[theirs]) for turn in turns])


def _rows(helios: Path | None, release: Path | None) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield from _large_rows(Path(folder))
    numba = "importing numba", (sys.executable, "-c", "import numba")
    runs = [("--help", ["--help"], numba), ("clear, a small file", ["clear", EXAMPLE], numba)]
    if helios:
        replay = ["replay", helios, "--json"]
        rival = ("the first release", (release, *replay)) if release else numba
        runs.insert(0, ("replay --json, the Helios month", replay, rival))
        cost_of(*rival[1])  # It may have kernels to compile.
    for name, arguments, (rival, command) in runs:
        yield _row(name, rival, [(cost_of(COMMAND, *arguments), cost_of(*command)) for _ in range(_TURNS)])


def report(helios: Path | None, release: Path | None) -> None:
    print_table("Commands", ("command", "CPU", "memory", "against", "ratio"), _rows(helios, release))
