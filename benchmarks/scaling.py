"""The engine's time and memory as a market grows."""

import statistics
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import markets
import numpy as np
from solver import solve_cold, solve_warm
from timing import duration, megabytes, print_table, seconds

from orgmarket.engine.round.clearing import clear
from orgmarket.engine.round.warm_up import warm_up
from orgmarket.engine.state.snapshot import Snapshot

SHAPES = {"S": markets.S, "M": markets.M, "L": markets.L, "10 L": markets.TEN_L}
MEASURES = "cold solve", "warm solve", "cold round", "warm round"
TURNS = 9


class Running:
    """A market of which 1% changes before each warm measure. Its rounds are a minute apart."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.last, self.changes = clear(snapshot), 0

    def time(self, measure: str) -> float:
        last, self.changes = self.last, self.changes + 1
        changed, now = markets.perturb(last.snapshot, self.changes), 60.0 * self.changes
        work = {
            "cold solve": lambda: solve_cold(last.snapshot),
            "warm solve": lambda: solve_warm(changed, last),
            "cold round": lambda: clear(last.snapshot),
            "warm round": lambda: setattr(self, "last", clear(changed, last.memory, last.layout, now=now)),
        }
        taken = seconds(work[measure])
        assert self.last.verdict.failure is None and self.last.equilibrium.converged
        return taken


def time_in_turns() -> dict[tuple[str, str], list[float]]:
    """By size and measure, a time for each turn.

    A shared machine's speed drifts, so the sizes take turns. In a turn L runs ten times on end, which
    exposes it to the machine for as long as 10 L, and leaves its cache warm.
    """
    running = {name: Running(markets.build(shape, unit=1)) for name, shape in SHAPES.items()}
    taken = defaultdict(list)
    for _ in range(TURNS):
        for measure in MEASURES:
            for name, market in running.items():
                runs = [market.time(measure) for _ in range(1 if name == "10 L" else 10)]
                taken[name, measure].append(statistics.mean(runs))
    return taken


def peak_memory(name: str) -> float:
    """Above an idle process, over a cold round and five warm ones. It needs a process of its own."""
    warm_up()
    idle, market = megabytes("VmRSS"), Running(markets.build(SHAPES[name], unit=1))
    for _ in range(5):
        market.time("warm round")
    return megabytes("VmHWM") - idle


def report(baseline: dict[int, float], plot: Path | None) -> None:
    memory = {name: float(subprocess.check_output([sys.executable, __file__, name])) for name in SHAPES}
    taken = time_in_turns()
    times = {name: {each: statistics.median(taken[name, each]) for each in MEASURES} for name in SHAPES}
    rows = [
        [name, f"{shape.bids:,}", *map(duration, times[name].values()), f"{memory[name]:,.0f} MB"]
        for name, shape in SHAPES.items()
    ]
    ratios = (np.divide(taken["10 L", each], taken["L", each]) for each in MEASURES)
    spreads = ("{:.1f}x ({:.1f} to {:.1f})".format(*np.percentile(each, [50, 25, 75])) for each in ratios)
    rows.append(["10 L over L", "10x", *spreads, f"{memory['10 L'] / memory['L']:.1f}x"])
    print_table("Scaling", ("size", "bids", *MEASURES, "memory"), rows)
    if plot:
        _draw(times, baseline, plot)


def _draw(times: dict[str, dict[str, float]], baseline: dict[int, float], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes, bids = figure.subplots(), [shape.bids for shape in SHAPES.values()]
    axes.loglog(list(baseline), list(baseline.values()), "o--", color="grey", label="the paper's 200 sweeps")
    for measure, label in (
        ("warm round", "warm round, with grants and certificate"),
        ("cold solve", "cold solve"),
        ("warm solve", "warm solve"),
    ):
        axes.loglog(bids, [each[measure] for each in times.values()], "o-", label=label)
    axes.set(xlabel="bids", ylabel="seconds")
    axes.set_xticks(bids, [f"{count:,}\n{name}" for count, name in zip(bids, SHAPES, strict=True)])
    axes.grid(alpha=0.3)
    axes.legend(frameon=False, loc="lower right")
    figure.savefig(path, dpi=110, metadata={"Software": None})


if __name__ == "__main__":
    print(peak_memory(sys.argv[1]))
