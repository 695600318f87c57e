"""The three policies side by side, in the rows and words that the terminal and the page share."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from ...engine.explain.words import duration, joined, number
from ...schemas.inputs.market import MarketFile
from ...schemas.values.fields import format_time
from ..files.wording import counted
from ..schedulers.admission import Policy
from .outcome import LARGE_GPUS, Outcome
from .quotas import FixedQuotas, MarketQuotas
from .simulation import Setting, Simulation

POLICIES = "fixed", "borrowing", "market"
AS_KUEUE = Policy(spare=0, fewest_stops=False, enough=1)

MEANINGS = (
    ("fixed", "Each team has its share of the GPUs as a quota, and nothing is lent."),
    ("borrowing", "The same quotas. Idle GPUs are lent, and taken back from the newest jobs, as in Kueue."),
    ("market", "The engine's grants, applied by the rules of `connect slurm`."),
)
LEFT_OUT = (
    "Machines and networks: any idle GPUs of one type can serve a job.",
    "Priorities, time limits, dependencies and jobs that cannot be requeued.",
    "The time that a job takes to stop and to restart, and checkpoints that it saves on notice.",
    "People: they submit the same jobs at the same times, however long they wait.",
)


class Measure(NamedTuple):
    name: str
    of: Callable[[Outcome], float | None]
    text: Callable[[float], str]
    more_is_better: bool = False


def _count(value: float) -> str:
    return number(round(value, 2 if value < 100 else None))


MEASURES = (
    Measure("utilisation, of what could be busy", lambda o: o.utilisation, "{:.1%}".format, True),
    Measure("mean wait", lambda o: o.all.mean_wait, duration),
    Measure("p95 wait", lambda o: o.all.p95_wait, duration),
    Measure("longest wait", lambda o: o.all.longest_wait, duration),
    Measure("p95 wait of jobs up to 1 h", lambda o: o.short.p95_wait, duration),
    Measure(f"mean wait of jobs of {LARGE_GPUS}+ GPUs", lambda o: o.large.mean_wait, duration),
    Measure("jobs still waiting at the end", lambda o: o.all.still_waiting, _count),
    Measure("preemptions", lambda o: o.all.preemptions, _count),
    Measure("GPU-hours of work lost", lambda o: o.all.lost_gpu_hours, _count),
)


class Comparison:
    def __init__(self, market: MarketFile, setting: Setting, advance: Callable[[float], object]) -> None:
        """`advance` is told of the work as it is done, which comes to the horizon in all."""
        self.market, self.setting = market, setting
        self._quotas = FixedQuotas(market, setting).grants(0)
        runs = (
            (FixedQuotas(market, setting), AS_KUEUE._replace(lend=False), 0.05),
            (FixedQuotas(market, setting), AS_KUEUE, 0.05),
            (MarketQuotas(market, setting), Policy(), 0.9),
        )
        self.outcomes = {
            name: Outcome(
                Simulation(setting, quotas, policy).run(lambda span, part=part: advance(span * part))
            )
            for name, (quotas, policy, part) in zip(POLICIES, runs, strict=True)
        }

    def document(self) -> dict[str, object]:
        setting, market = self.setting, self.market
        return {
            "v": 1,
            "market": market.market,
            "start": format_time(setting.start),
            "jobs": len(setting.tasks),
            "gpu_hours": self.outcomes["market"].gpu_hours,
            "interval": setting.interval,
            "checkpoint": setting.checkpoint,
            "plan": market.plan and market.plan.model_dump(),
            "notice": market.notice,
            "quotas": {team: self._quota(team) for team in sorted(self._quotas)},
            "policies": {name: outcome.document() for name, outcome in self.outcomes.items()},
            "left_out": LEFT_OUT,
        }

    def heading(self) -> str:
        setting, outcome, plan = self.setting, self.outcomes["market"], self.market.plan
        rules = "the budgets that it states" if not plan else "no savings"
        if plan and plan.save_for and plan.leverage:
            rules = f"savings for {duration(plan.save_for)} at leverage {number(plan.leverage)}"
        notice = f"{duration(self.market.notice)} of notice" if self.market.notice else "no notice"
        return (
            f"{counted(len(setting.tasks), 'job')} of {counted(len(outcome.teams), 'team')} from "
            f"{setting.start:%Y-%m-%d}, on {number(float(outcome.supply.max(initial=0)))} GPUs. "
            f"The market has {rules}, and {notice}."
        )

    def over_quota(self) -> list[str]:
        """Such jobs weigh heavily in the waits under fixed quotas, which a reader should know."""
        quotas = {team: self._quota(team) for team in {task.bid[0] for task in self.setting.tasks}}
        teams = Counter(
            team
            for _, (team, _), gpus, _, choices in self.setting.tasks
            if all(gpus / self.setting.scale > quotas[team].get(each[0].resource, 0) for each in choices)
        )
        if not teams:
            return []
        held = (
            f"{team} has {' + '.join(f'{number(n)} {name}' for name, n in quotas[team].items()) or 'none'}"
            for team, _ in teams.most_common()
        )
        jobs = counted(teams.total(), "job")
        return [f"For {jobs}, no fixed quota of any one type is large enough: {joined(list(held))}."]

    def _quota(self, team: str) -> dict[str, float]:
        """By type, at the start."""
        chips = Counter[str]()
        for pool, count in self._quotas.get(team, {}).items():
            chips[pool.resource] += count
        return {name: count / self.setting.scale for name, count in sorted((+chips).items())}

    def rows(self) -> list[list[str]]:
        return [self._row(measure) for measure in MEASURES]

    def team_rows(self, field: str) -> list[list[str]]:
        """One of the `Figures` for each team, those with the most jobs first."""
        teams, text = self.outcomes["market"].teams, duration if field.endswith("wait") else _count
        return [
            self._row(Measure(team, lambda o, team=team: getattr(o.teams[team], field), text))
            for team in sorted(teams, key=lambda team: -teams[team].jobs)
        ]

    def _row(self, measure: Measure) -> list[str]:
        """The name, each policy's value, and how the market differs from borrowing."""
        values = [measure.of(outcome) for outcome in self.outcomes.values()]
        texts = ["-" if value is None else measure.text(value) for value in values]
        _, before, after = values
        if before is None or after is None or texts[1] == texts[2]:
            return [measure.name, *texts, "-" if before is None else "the same"]
        verdict = "better" if (after > before) == measure.more_is_better else "worse"
        if not (before and after):
            return [measure.name, *texts, verdict]
        return [measure.name, *texts, f"{verdict}: {_change(after / before)}"]


def _change(ratio: float) -> str:
    if ratio >= 2:
        return f"{ratio:,.1f} times"
    size = min(max(abs(ratio - 1), 0.001), 0.999)
    return f"{size:.{int(not 0.01 <= size <= 0.99)}%} {'more' if ratio > 1 else 'less'}"
