"""The page of `replay --report`: each market over time, beside fixed quotas."""

from typing import TextIO

import numpy as np

from ...engine.kernels.arrays import Floats
from ...streams.machine.markets import Round
from ..files.wording import counted
from .markup import Html, figure, joined, page, percent, table, tag, tiles
from .recording import (
    AMOUNT,
    CLEARED,
    DEMAND,
    GRANTED,
    SERVED,
    SPEND,
    SUPPLY,
    UNMET,
    UNSERVED,
    Recording,
)
from .time_charts import TimeCharts

MOST_MARKETS_DRAWN = 12
MOST_TEAMS_DRAWN = 48
MOST_ROWS = 500

_MEASURES = ("demand", "market: granted", "quotas: served", "market: unmet", "quotas: unmet")
_METHOD = (
    (
        "Fixed quotas.",
        "A bid's quota is what the market would grant it if every bid wanted all that it could get. With "
        "one pool of supply that is its share of the budgets. Supply held at a unit stays within that unit, "
        "and a flexible bid draws on every site that converts to it. Quotas follow budgets, supply and the "
        "org chart, but never demand. A team is served up to its quotas, and may move its own idle quota to "
        "its other bids where the chips convert. Nothing passes to another team.",
    ),
    (
        "Demand",
        "is what a bid would take for nothing: its cap, or the top of its curve if that is less. It counts "
        "also where the bid has no budget. Unmet demand is the part of it not served in that round.",
    ),
    (
        "Hours.",
        "Each round stands for one interval. One chip for one hour is a chip-hour; read the market's own "
        "quantity for chips. Times are UTC.",
    ),
    (
        "This is no forecast.",
        "Both sides get the log's demand as it was recorded. Under other rules teams would have asked "
        "otherwise, and work that was served sooner would have left the queue sooner.",
    ),
)


class ReplayReport:
    def __init__(self, stream: TextIO, log_name: str, interval: float) -> None:
        self._stream, self._log_name, self._interval = stream, log_name, interval
        self._markets: dict[str, Recording] = {}

    def add(self, round: Round) -> None:
        if round.market not in self._markets:
            is_drawn = len(self._markets) < MOST_MARKETS_DRAWN
            self._markets[round.market] = Recording(round.time, self._interval, is_drawn)
        self._markets[round.market].add(round)

    def close(self) -> None:
        drawn = set(list(self._markets)[:MOST_MARKETS_DRAWN])
        sections = [(name, _section(self._markets[name], name in drawn)) for name in sorted(self._markets)]
        method = (tag("p", tag("b", lead), " ", text) for lead, text in _METHOD)
        ending = tag("footer", tag("h2", "How this is counted"), *method, id="method")
        self._stream.write(page(f"Replay of {self._log_name}", sections, ending))


def _section(recording: Recording, is_drawn: bool) -> Html:
    recording.flush()
    start, end = (f"{time:%Y-%m-%d %H:%M:%S}" for time in (recording.start, recording.end))
    span = (
        f"{counted(recording.rounds, 'round')}, {figure(recording.interval)} s apart, from {start} to {end} "
        "UTC, beside "
    )
    parts = [
        tag("p", span, tag("a", "fixed quotas in proportion to budget", href="#method"), "."),
        *(tag("p.warning", warning) for warning in _warnings(recording)),
        _headline(recording),
    ]
    if not is_drawn:
        return joined([*parts, tag("p", f"Only the log's first {MOST_MARKETS_DRAWN} markets are drawn.")])
    charts = TimeCharts(recording)
    return joined([*parts, charts.overview(), *_teams(recording, charts), *_resources(recording)])


def _warnings(recording: Recording) -> list[str]:
    warnings = {
        f"{counted(recording.failed, 'round')} failed, and the grants before stood.": recording.failed,
        f"{counted(recording.unconverged, 'round')} did not converge.": recording.unconverged,
        "Some bids have no cap. Their demand counts as the larger of what the two sides served them, and "
        "none of it as unmet.": recording.has_endless_bid,
    }
    return [warning for warning, applies in warnings.items() if applies]


def _hours(recording: Recording, sums: Floats) -> Floats:
    hours = sums * recording.interval / 3600
    # Three digits or so, and never the solver's own error.
    size = np.abs(hours)
    return np.select([size >= 100, size >= 1], [hours.round(), hours.round(1)], hours.round(6))


def _headline(recording: Recording) -> Html:
    sums = recording.whole.sum(axis=0)
    hours = _hours(recording, sums[: UNSERVED + 1])
    shares = [f"chip-hours, {percent(sums[unmet], sums[DEMAND])} of demand" for unmet in (UNMET, UNSERVED)]
    supply = f"of {figure(sums[SUPPLY] / sums[CLEARED] if sums[CLEARED] else 0)} chips on average"
    return tiles(
        ("Unmet, market", hours[UNMET], shares[0]),
        ("Unmet, fixed quotas", hours[UNSERVED], shares[1]),
        ("Utilisation, market", percent(sums[GRANTED], sums[SUPPLY]), supply),
        ("Utilisation, fixed quotas", percent(sums[SERVED], sums[SUPPLY]), supply),
        ("Changed hands", round(recording.moved, 6), "chips, from one bid to another"),
    )


def _teams(recording: Recording, charts: TimeCharts) -> list[Html]:
    teams, hours = recording.teams.largest(), _hours(recording, recording.teams.totals)
    if not teams:
        return [tag("p", "No team asked for anything.")]
    followed = set(recording.teams.followed.tolist())
    drawn = [team for team in teams if team in followed][:MOST_TEAMS_DRAWN]
    gain = _hours(recording, recording.teams.totals[GRANTED] - recording.teams.totals[SERVED])
    remark = (
        f"Of {counted(len(teams), 'team')} with demand, {(gain > 0).sum():,} got more from the market than "
        f"from fixed quotas, and {(gain < 0).sum():,} got less. Each chart has its own scale."
    )
    if len(drawn) < len(teams):
        remark += (
            f" Only the {len(drawn)} with the most demand are drawn; a chart that starts late is of a team "
            "that was not yet among the largest."
        )
    rows = ((recording.node_names[team], *hours[:, team], gain[team]) for team in teams[:MOST_ROWS])
    return [
        tag("h3", "Teams"),
        tag("p", remark),
        charts.teams({team: hours[:, team] for team in drawn}),
        tag("h3", "Chip-hours by team"),
        *_cut(len(teams)),
        table(("team", *_MEASURES, "gain"), rows),
    ]


def _resources(recording: Recording) -> list[Html]:
    resources, sums = recording.resources.largest(), recording.resources.totals
    hours = _hours(recording, sums[: UNSERVED + 1])
    paid = np.divide(sums[SPEND], sums[AMOUNT], out=np.full(sums.shape[1], np.nan), where=sums[AMOUNT] > 0)
    rows = [(recording.resource_names[id], *hours[:, id], float(paid[id])) for id in resources[:MOST_ROWS]]
    heading, header = (
        tag("h3", "Chip-hours by resource asked for"),
        ("resource", *_MEASURES, "mean price paid"),
    )
    return [heading, *_cut(len(resources)), table(header, rows)] if rows else []


def _cut(count: int) -> list[Html]:
    remark = f"The {MOST_ROWS} of {count:,} with the most demand. The totals above count them all."
    return [tag("p", remark)] if count > MOST_ROWS else []
