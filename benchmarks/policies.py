"""Runs `trial` over months, weeks and supplies of two public traces, and prints the tables of its page."""

import argparse
import csv
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from orgmarket.engine.explain.words import duration
from orgmarket.ops.history.reading import read_history
from orgmarket.ops.importers.settings import Settings
from orgmarket.ops.schedulers.admission import Policy
from orgmarket.ops.trial.comparison import AS_KUEUE
from orgmarket.ops.trial.outcome import Outcome
from orgmarket.ops.trial.quotas import FixedQuotas, MarketQuotas, market_on_trial
from orgmarket.ops.trial.setting import setting_of
from orgmarket.ops.trial.simulation import Simulation

WEEK, MINUTE = 7 * 86_400, 60
MONTH = 1, 31
CASES = {
    "tuned": [
        *(("Philly", MONTH, supply) for supply in (560, 768)),
        *(("Philly", (first, first + 6), 560) for first in (1, 8, 15, 22)),
        ("Philly", (22, 28), 400),
    ],
    "fresh": [
        ("Philly", MONTH, 512),
        *(("Philly", (first, first + 6), 448) for first in (4, 11, 18, 25)),
        *(("Helios", MONTH, supply) for supply in (640, 760)),
    ],
}
VARIANTS = {
    "Recommended": (WEEK, 8, 10 * MINUTE, Policy()),
    "No notice": (WEEK, 8, 0, Policy()),
    "Notice of 30 min": (WEEK, 8, 30 * MINUTE, Policy()),
    "Notice of 60 min": (WEEK, 8, 60 * MINUTE, Policy()),
    "No savings and no notice": (None, None, 0, Policy()),
    "Recommended, but Kueue's rules lend and take back": (WEEK, 8, 10 * MINUTE, AS_KUEUE),
}


class Job(NamedTuple):
    submit: datetime
    team: str
    gpus: int
    duration: float


class Trace(NamedTuple):
    jobs: list[Job]
    shares: dict[str, str]


def rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines()))


def philly(folder: Path) -> Trace:
    jobs = [
        Job(datetime.fromisoformat(row["submit"]), row["team"], int(row["gpus"]), float(row["duration"]))
        for row in rows(folder / "jobs.csv")
    ]
    return Trace(jobs, {row["node"]: row["shares"] for row in rows(folder / "shares.csv") if row["parent"]})


def helios(folder: Path) -> Trace:
    shares = {row["node"]: row["quota"] for row in rows(folder / "quota.csv")}
    return Trace(list(jobs_behind(rows(folder / "demand.csv"))), shares)


def jobs_behind(demand: list[dict[str, str]]) -> Iterator[Job]:
    """A rise in a team's demand submits jobs of up to 8 GPUs, and a fall ends the newest."""
    end = (datetime.fromisoformat(demand[-1]["time"]) + timedelta(minutes=1)).isoformat()
    ends = [{"time": end, "node": team, "cap": "0"} for team in sorted({row["node"] for row in demand})]
    stacks = defaultdict[str, list[tuple[datetime, int]]](list)
    for row in demand + ends:
        now, stack = datetime.fromisoformat(row["time"]), stacks[row["node"]]
        rise = int(row["cap"]) - sum(gpus for _, gpus in stack)
        stack += ((now, min(left, 8)) for left in range(rise, 0, -8))
        while rise < 0:
            submit, gpus = stack.pop()
            yield Job(submit, row["node"], ended := min(gpus, -rise), (now - submit).total_seconds())
            stack += [(submit, gpus - ended)] * (gpus > ended)
            rise += ended


class Case:
    def __init__(self, trace: Trace, days: tuple[int, int], supply: int) -> None:
        with TemporaryDirectory() as folder:
            jobs, chart = Path(folder, "jobs.csv"), Path(folder, "chart.csv")
            chosen = (job for job in trace.jobs if days[0] <= job.submit.day <= days[1])
            nodes = ((team, "all", shares) for team, shares in trace.shares.items())
            for path, lines in (
                (jobs, [Job._fields, *chosen]),
                (chart, [("node", "parent", "shares"), ("all", "", ""), *nodes]),
            ):
                path.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
            history = read_history(jobs, Settings(org_chart=chart, supply=[str(supply)]), lambda _: None)
        self._market, self._setting = history.market, setting_of(history, MINUTE, 60 * MINUTE)
        self._borrowing = self._outcome(FixedQuotas(self._market, self._setting), AS_KUEUE)

    def cells(self, variant: str) -> list[str]:
        """Each figure with borrowing, and the market's change to it."""
        save_for, leverage, notice, policy = VARIANTS[variant]
        market = market_on_trial(self._market, save_for, leverage, notice)
        before, after = self._borrowing.all, self._outcome(MarketQuotas(market, self._setting), policy).all
        texts = {"mean_wait": duration, "preemptions": "{:,}".format, "lost_gpu_hours": "{:,.0f}".format}
        pairs = ((text, getattr(before, name), getattr(after, name)) for name, text in texts.items())
        return [f"{text(a)} to {text(b)}" + (f" ({b / a - 1:+.0%})" if a else "") for text, a, b in pairs]

    def _outcome(self, quotas: MarketQuotas, policy: Policy) -> Outcome:
        return Outcome(Simulation(self._setting, quotas, policy).run())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", type=Path, help="a folder that holds philly/ and helios/")
    parser.add_argument("--only", nargs="+", choices=[*CASES, "variants"], default=[*CASES, "variants"])
    options = parser.parse_args()
    traces = {"Philly": philly(options.traces / "philly"), "Helios": helios(options.traces / "helios")}
    for part in options.only:
        print(f"\n{part}")
        for name, days, supply in CASES.get(part, ()):
            cells = Case(traces[name], days, supply).cells("Recommended")
            print("", f"{name}, days {days[0]} to {days[1]}", supply, *cells, "", sep=" | ", flush=True)
        if part == "variants":
            case = Case(traces["Philly"], MONTH, 640)
            for variant in VARIANTS:
                print("", variant, *case.cells(variant), "", sep=" | ", flush=True)


if __name__ == "__main__":
    main()
