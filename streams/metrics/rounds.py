"""How each market's rounds are going."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from ..machine.markets import UNCERTIFIED, Round
from ..machine.status import Status
from .families import counter, gauge

OUTCOMES = "cleared", "unchanged", "unconverged", "uncertified", "failed"


def outcome_of(round: Round) -> str:
    if round.error:
        return "uncertified" if round.error.startswith(UNCERTIFIED) else "failed"
    if not round.converged:
        return "unconverged"
    return "cleared" if round.is_fresh else "unchanged"


@dataclass
class _Tally:
    """Since the market came to this worker."""

    rounds: dict[str, int] = field(default_factory=lambda: dict.fromkeys(OUTCOMES, 0))
    moved: float = 0.0


class RoundCollector(Collector):
    def __init__(self, status: Status) -> None:
        self._status = status
        self._tallies: dict[str, _Tally] = {}

    def count(self, round: Round) -> None:
        tally = self._tallies.setdefault(round.market, _Tally())
        tally.rounds[outcome_of(round)] += 1
        tally.moved += round.moved
        if round.is_removed:
            del self._tallies[round.market]

    def collect(self) -> Iterator[Metric]:
        # In this order, a market that arrives in between is not taken for one that has left.
        tallies, rounds = dict(self._tallies), self._status.rounds()
        for market in tallies.keys() - rounds.keys():
            self._tallies.pop(market, None)
        yield from _totals({market: tallies.get(market) or _Tally() for market in rounds})
        yield from _last_rounds(list(rounds.values()))


def _totals(tallies: dict[str, _Tally]) -> Iterator[Metric]:
    yield counter(
        "rounds",
        "Committed rounds, by outcome.",
        ["market", "outcome"],
        (([market, each], tally.rounds[each]) for market, tally in tallies.items() for each in OUTCOMES),
    )
    yield counter(
        "chips_moved",
        "The quantity that changed hands, whether taken from its holder or released.",
        ["market"],
        (([market], tally.moved) for market, tally in tallies.items()),
    )


def _last_rounds(rounds: list[Round]) -> Iterator[Metric]:
    def by_market(name: str, help: str, value: Callable[[Round], float]) -> Metric:
        return gauge(name, help, ["market"], (([round.market], value(round)) for round in rounds))

    now = datetime.now(UTC)
    yield by_market(
        "last_round_age_seconds",
        "The time since the last committed round's snapshot.",
        lambda round: max((now - round.time).total_seconds(), 0),
    )
    yield by_market("last_round_number", "As on the rounds topic.", lambda round: round.number)
    yield by_market(
        "frozen", "1 while the market's grants are held by `freeze`.", lambda round: round.is_frozen
    )
    yield by_market("held_entries", "Entries that name a missing node or resource.", lambda r: r.held.total)
    yield gauge(
        "last_round_outcome",
        "1 for the outcome of the last round.",
        ["market", "outcome"],
        (([round.market, each], each == outcome_of(round)) for round in rounds for each in OUTCOMES),
    )
    yield gauge(
        "certificate_error_ratio",
        "The worst relative error under each rule, in the latest result, published or not.",
        ["market", "rule"],
        (([round.market, rule], error) for round in rounds for rule, error in round.errors.items()),
    )

    # An unchanged or failed round has no solve to show, so these stay those of the grants that stand.
    standing = {round.market: round.clearing for round in rounds if round.clearing}
    yield gauge(
        "sweeps",
        "Of the solve whose grants stand.",
        ["market"],
        (([market], clearing.equilibrium.sweeps) for market, clearing in standing.items()),
    )
    yield gauge(
        "residual",
        "Of the solve whose grants stand.",
        ["market"],
        (([market], clearing.equilibrium.residual) for market, clearing in standing.items()),
    )
    yield gauge(
        "clearing_phase_seconds",
        "Each phase of the clearing whose grants stand.",
        ["market", "phase"],
        (
            ([market, phase], seconds)
            for market, clearing in standing.items()
            for phase, seconds in clearing.seconds.items()
        ),
    )
