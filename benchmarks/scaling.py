"""The engine's time and memory as a market grows. Each size runs in a process of its own."""

import json
import re
import subprocess
import sys
from pathlib import Path

import markets
from timing import duration, print_table, seconds

SHAPES = {"S": markets.S, "M": markets.M, "L": markets.L, "10 L": markets.TEN_L}


def megabytes(field: str, process: int | str = "self") -> float:
    """Linux only."""
    found = re.search(rf"{field}:\s+(\d+) kB", Path(f"/proc/{process}/status").read_text())
    return int(found[1]) / 1024 if found else 0.0


def measure(name: str) -> dict[str, float]:
    from solver import time_solver

    from orgmarket.engine.clearing import clear
    from orgmarket.engine.warm_up import warm_up

    warm_up()
    idle, repeats = megabytes("VmRSS"), 5 if "L" in name else 21
    snapshot = markets.build(SHAPES[name], unit=1)
    Path("/proc/self/clear_refs").write_text("5")  # Forgets the peak of making the market.
    first, changed = clear(snapshot), markets.perturb(snapshot, 0)
    whole = seconds(lambda: clear(changed, first.memory, first.layout), repeats)
    memory = megabytes("VmHWM") - idle
    timed = time_solver(snapshot, repeats)
    return {"cold": timed.cold, "warm": timed.warm, "round": whole, "memory": memory}


def report(baseline: dict[int, float], plot: Path | None) -> None:
    sizes = {name: json.loads(subprocess.check_output([sys.executable, __file__, name])) for name in SHAPES}
    rows = [
        [
            name,
            f"{SHAPES[name].bids:,}",
            *(duration(each[key]) for key in ("cold", "warm", "round")),
            f"{each['memory']:,.0f} MB",
        ]
        for name, each in sizes.items()
    ]
    rows.append(
        ["10 L over L", "10x", *(f"{sizes['10 L'][key] / value:.1f}x" for key, value in sizes["L"].items())]
    )
    print_table("Scaling", ("size", "bids", "cold solve", "warm solve", "warm round", "memory"), rows)
    if plot:
        _draw(sizes, baseline, plot)


def _draw(sizes: dict[str, dict[str, float]], baseline: dict[int, float], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes, bids = figure.subplots(), [shape.bids for shape in SHAPES.values()]
    axes.loglog(list(baseline), list(baseline.values()), "o--", color="grey", label="the paper's 200 sweeps")
    for key, label in (
        ("round", "warm round, with grants and certificate"),
        ("cold", "cold solve"),
        ("warm", "warm solve"),
    ):
        axes.loglog(bids, [each[key] for each in sizes.values()], "o-", label=label)
    axes.set(xlabel="bids", ylabel="seconds")
    axes.set_xticks(bids, [f"{count:,}\n{name}" for count, name in zip(bids, SHAPES, strict=True)])
    axes.grid(alpha=0.3)
    axes.legend(frameon=False, loc="lower right")
    figure.savefig(path, dpi=110, metadata={"Software": None})


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1])))
