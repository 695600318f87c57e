"""A recording as charts over time."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...engine.kernels.arrays import Floats
from .axes import after, linear, timeline
from .charts import Series, chart, column_tips, legend, plot, steps
from .markup import Html, figure, joined, tag
from .recording import (
    AMOUNT,
    CLEARED,
    DEMAND,
    GRANTED,
    ON_OFFER,
    ROOT_PRICE,
    SERVED,
    SPEND,
    SUPPLY,
    UNMET,
    UNSERVED,
    Recording,
)

MOST_RESOURCES_DRAWN = 8


class TimeCharts:
    def __init__(self, recording: Recording) -> None:
        self._recording, self._buckets = recording, recording.bucket + 1
        self._width = recording.rounds_per_bucket * recording.interval
        self._seconds = (recording.end - recording.start).total_seconds() + recording.interval
        self._edges = np.minimum(np.arange(self._buckets + 1) * self._width, self._seconds)
        self._axis = timeline(recording.start, self._seconds)
        self._whole = recording.whole[: self._buckets].T

    def overview(self) -> Html:
        whole, mean = self._whole, self._mean(self._whole)
        used = 100 * _ratio(whole[[GRANTED, SERVED]], whole[SUPPLY])
        offer = [self._line("demand", mean[DEMAND], "demand", True), self._line("supply", mean[SUPPLY], "c2")]
        charts = [
            self._chart("Utilisation", "Share of the supply that is in use", self._sides(*used), "%"),
            self._chart(
                "Unmet demand", "Chips asked for and not served", self._sides(*mean[[UNMET, UNSERVED]])
            ),
            self._chart("Demand and supply", "Chips, over all resources", offer),
            *self._prices(),
        ]
        rounds = self._recording.rounds_per_bucket
        remark = f"A step is the mean of {rounds:,} rounds ({_duration(self._width)}), which lowers peaks."
        return joined([tag("div.charts", *charts), tag("p", remark) if rounds > 1 else ""])

    def teams(self, hours: Mapping[int, Floats]) -> Html:
        """`hours` has the totals of each team to draw."""
        axis, figures, series = timeline(self._recording.start, self._seconds, 3), [], []
        for team, total in hours.items():
            name = self._recording.node_names[team]
            mean = self._mean(self._recording.teams.history(team, self._buckets))
            series = [
                self._line("demand", mean[DEMAND], "demand", True),
                *self._sides(*mean[[GRANTED, SERVED]]),
            ]
            remark = f"unmet: {figure(total[UNMET])} h, with quotas {figure(total[UNSERVED])} h"
            caption = tag("figcaption", tag("b", name, title=name), tag("span", remark))
            figures.append(
                tag("figure", caption, plot(name, axis, linear(mean[DEMAND], most_steps=3), series))
            )
        return joined([legend(series), tag("div.teams", *figures)])

    def _prices(self) -> list[Html]:
        recording = self._recording
        asked, followed = recording.resources.largest(), set(recording.resources.followed.tolist())
        drawn = [id for id in asked if id in followed][:MOST_RESOURCES_DRAWN]
        sums = {recording.resource_names[id]: recording.resources.history(id, self._buckets) for id in drawn}
        cut = f"; the {len(drawn)} most wanted of {len(asked):,} resources" if len(drawn) < len(asked) else ""
        kinds = [
            (
                "Prices at the root",
                "Credits per chip. Pooled sites overlap; a gap is no supply",
                ROOT_PRICE,
                ON_OFFER,
            )
        ]
        if recording.has_zones:
            kinds.append(
                (
                    "Prices paid",
                    "Credits per chip, over the whole company: exclusive supply lowers them",
                    SPEND,
                    AMOUNT,
                )
            )
        return [
            self._chart(
                title,
                remark + cut,
                [
                    self._line(name, _ratio(sums[name][above], sums[name][below]), f"c{colour}")
                    for colour, name in enumerate(sorted(sums))
                ],
            )
            for title, remark, above, below in kinds
        ]

    def _mean(self, sums: Floats) -> Floats:
        return _ratio(sums, self._whole[CLEARED])

    def _line(self, label: str, values: Floats, style: str, filled: bool = False) -> Series:
        return steps(label, self._edges, values, style, filled)

    def _sides(self, market: Floats, fixed: Floats) -> list[Series]:
        return [self._line("fixed quotas", fixed, "fixed"), self._line("market", market, "market")]

    def _chart(self, title: str, remark: str, series: Sequence[Series], suffix: str = "") -> Html:
        tips = [
            f"{after(self._recording.start, edge):%Y-%m-%d %H:%M:%S}"
            + "".join(f"\n{one.label[:40]}: {figure(round(one.y[2 * bucket], 9))}{suffix}" for one in series)
            for bucket, edge in enumerate(self._edges[:-1].tolist())
        ]
        y = linear(*(one.y for one in series), suffix=suffix)
        return chart(title, remark, self._axis, y, series, column_tips(self._axis, self._edges, tips))


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.divide(above, below, out=np.full(above.shape, np.nan), where=below > 0)


def _duration(seconds: float) -> str:
    units = (86_400, "days"), (3600, "h"), (60, "min")
    size, unit = next(((size, unit) for size, unit in units if seconds >= 2 * size), (1, "s"))
    return f"{figure(round(seconds / size, 1) or seconds)} {unit}"
