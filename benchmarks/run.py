"""Runs the benchmarks, and prints the tables of the performance page."""

import argparse
from pathlib import Path

import commands
import deltas
import fairness
import kueue
import pages
import plans
import scaling
import service
import slurm
import solver

from orgmarket.engine.round.warm_up import warm_up


def main() -> None:
    baseline: dict[int, float] = {}
    parts = {
        "commands": lambda: commands.report(options.helios, options.release),
        "deltas": lambda: deltas.report(options.release),
        "service": lambda: service.report_rounds("M", "L"),
        "10L": lambda: service.report_rounds("10 L"),
        "many": service.report_many,
        "long-run": service.report_long_run,
        "pages": pages.report,
        "plans": plans.report,
        "solver": lambda: baseline.update(solver.report()),
        "scaling": lambda: scaling.report(baseline, options.plot),
        "fairness": fairness.report,
        "kueue": kueue.report,
        "slurm": slurm.report,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--helios", type=Path, help="the Helios month as an event log")
    parser.add_argument("--release", type=Path, help="the first release's command, to compare with")
    parser.add_argument("--plot", type=Path, help="where to draw the scaling plot")
    options = parser.parse_args()
    warm_up()
    for name, part in parts.items():
        if name in options.only:
            part()


if __name__ == "__main__":
    main()
