"""The page of `trial --report`."""

from collections.abc import Callable

import numpy as np

from ...engine.explain.words import duration
from ...engine.kernels.arrays import Floats
from ..reports.axes import Axis, linear, timeline
from ..reports.charts import Series, chart, steps
from ..reports.markup import Html, joined, page, table, tag, tiles
from .comparison import LEFT_OUT, MEANINGS, POLICIES, Comparison
from .outcome import Outcome

_BUCKETS = 300
_STYLES = {"fixed": "neutral", "borrowing": "fixed", "market": "market"}
_HEADLINES = "mean wait", "p95 wait of jobs up to 1 h", "preemptions", "GPU-hours of work lost"
_BY_TEAM = {
    "mean_wait": "Mean wait",
    "p95_wait": "p95 wait",
    "preemptions": "Preemptions",
    "lost_gpu_hours": "GPU-hours of work lost",
}
_WAIT_TICKS = {60: "1 min", 600: "10 min", 3600: "1 h", 21_600: "6 h", 86_400: "1 day", 604_800: "1 week"}


def trial_report(comparison: Comparison, source: str) -> str:
    rows, header = comparison.rows(), (*POLICIES, "market against borrowing")
    headlines = [
        (f"{name[0].upper()}{name[1:]}", market, f"{borrowing} with borrowing; {change}")
        for name, _, borrowing, market, change in rows
        if name in _HEADLINES
    ]
    parts = [tag("p", comparison.heading()), tiles(*headlines), table(("", *header), rows)]
    parts += (tag("p", remark) for remark in comparison.over_quota())
    parts.append(tag("div.charts", *_over_time(comparison), _waits(comparison), _stops(comparison)))
    for field, title in _BY_TEAM.items():
        parts += tag("h3", f"{title}, by team"), table(("team", *header), comparison.team_rows(field))
    return page(f"Trial of {source}", [(comparison.market.market, joined(parts))], _method(comparison))


def _over_time(comparison: Comparison) -> list[Html]:
    outcomes = comparison.outcomes
    seconds = max(*(float(outcome.times[-1]) for outcome in outcomes.values()), 1.0)
    edges, axis = np.linspace(0, seconds, _BUCKETS + 1), timeline(comparison.setting.start, seconds)

    def lines(of: Callable[[Outcome], Floats], *names: str) -> list[Series]:
        means = {name: _means(outcomes[name].times, of(outcomes[name]), edges) for name in names}
        return [steps(name, edges, means[name], _STYLES[name]) for name in names]

    busy = lines(lambda outcome: outcome.busy, *POLICIES)
    queue = lines(lambda outcome: outcome.demand - outcome.busy, "borrowing", "market")
    return [
        chart(title, remark, axis, linear(*(one.y for one in series)), series)
        for title, remark, series in (
            ("GPUs in use", "Where borrowing and the market both fill the cluster, they overlap", busy),
            ("GPUs waited for", "Without fixed quotas, whose queue would dwarf these", queue),
        )
    ]


def _means(times: Floats, values: Floats, edges: Floats) -> Floats:
    sums = np.concatenate([[0], np.cumsum(values * np.diff(times))])
    return np.diff(np.interp(edges, times, sums)) / np.diff(edges)


def _waits(comparison: Comparison) -> Html:
    axis = Axis(min(_WAIT_TICKS), max(_WAIT_TICKS), list(_WAIT_TICKS.items()), is_log=True)
    waits, series = np.geomspace(axis.low, axis.high, _BUCKETS), list[Series]()
    for name, outcome in comparison.outcomes.items():
        within = np.searchsorted(np.sort(outcome.waits), waits, side="right") / len(outcome.waits)
        series.append(Series(name, waits, 100 * (1 - within), _STYLES[name]))
    share = linear(*(one.y for one in series), suffix="%")
    return chart("Jobs that waited longer than", "Lower is better", axis, share, series)


def _stops(comparison: Comparison) -> Html:
    outcomes = {name: comparison.outcomes[name] for name in ("borrowing", "market")}
    seconds = max(*(float(outcome.times[-1]) for outcome in outcomes.values()), 1.0)
    times = np.linspace(0, seconds, _BUCKETS)
    series = [
        Series(name, times, np.interp(times, outcome.times, outcome.lost_so_far), _STYLES[name])
        for name, outcome in outcomes.items()
    ]
    axes = timeline(comparison.setting.start, seconds), linear(*(one.y for one in series))
    return chart("Work lost to preemptions", "GPU-hours so far. Fixed quotas lose none", *axes, series)


def _method(comparison: Comparison) -> Html:
    setting = comparison.setting
    lost = f"the work since its last full {duration(setting.checkpoint)}" if setting.checkpoint else "no work"
    counting = (
        f"The scheduler acts every {duration(setting.interval)}, until a week after the last submission. "
        "A wait is all of a job's time in the queue, that after a preemption included. "
        f"A preempted job loses {lost}. "
        "What could be busy is the lesser of the supply and what running and waiting jobs ask for."
    )
    return tag(
        "footer",
        tag("h2", "How this is counted"),
        *(tag("p", tag("b", f"{name.capitalize()}. "), text.replace("`", "")) for name, text in MEANINGS),
        tag("p", counting),
        tag("h3", "What the model leaves out"),
        tag("ul", *(tag("li", text) for text in LEFT_OUT)),
    )
