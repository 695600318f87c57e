"""Runs the benchmarks, and prints the tables of docs/performance.md."""

import argparse
from pathlib import Path

import commands
import fairness
import pages
import scaling
import service
import solver

from orgmarket.engine.round.warm_up import warm_up

PARTS = "solver", "scaling", "commands", "service", "pages", "fairness"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--helios", type=Path, help="the Helios month as an event log")
    parser.add_argument("--plot", type=Path, help="where to draw the scaling plot")
    options = parser.parse_args()
    warm_up()
    baseline = solver.report() if "solver" in options.only else {}
    if "scaling" in options.only:
        scaling.report(baseline, options.plot)
    if "commands" in options.only:
        commands.report(options.helios)
    if "service" in options.only:
        service.report()
    if "pages" in options.only:
        pages.report()
    if "fairness" in options.only:
        fairness.report()


if __name__ == "__main__":
    main()
