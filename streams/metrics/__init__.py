"""Prometheus metrics. docs/reference/monitoring.md lists them, and a test keeps it current.

The event loop only counts. All that names a market, node or partition is read from the worker at each
scrape, in the scrape's thread, so a series ends when the thing that it describes has gone.
"""

from collections.abc import Mapping

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, disable_created_metrics

from ...schemas.errors import Reason
from ...schemas.inputs.events import INPUT_TOPICS
from ..machine.markets import Round
from ..machine.status import Status
from .nodes import NodeCollector
from .rounds import RoundCollector
from .seats import SeatCollector

_SECONDS = 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120
_APPLIED = "accepted", "repeated"


class Metrics:
    def __init__(self, status: Status) -> None:
        disable_created_metrics()  # They would double the counters' series.
        self.registry = registry = CollectorRegistry()
        self._events = Counter(
            "orgmarket_events",
            "Input events, by what became of them.",
            ["topic", "outcome"],
            registry=registry,
        )
        self._rejects = Counter(
            "orgmarket_rejects",
            "Rejected events, by the rule broken.",
            ["topic", "reason"],
            registry=registry,
        )
        self._duration = Histogram(
            "orgmarket_round_duration_seconds",
            "From the tick to the end of the commit, for each market's round.",
            buckets=_SECONDS,
            registry=registry,
        )
        self._phases = Histogram(
            "orgmarket_round_phase_duration_seconds",
            "Of each phase of a market's round.",
            ["phase"],
            buckets=_SECONDS,
            registry=registry,
        )
        # increase() cannot see the step by which a series begins.
        for topic in INPUT_TOPICS:
            for outcome in *_APPLIED, "rejected":
                self._events.labels(topic, outcome)
            for reason in Reason:
                self._rejects.labels(topic, reason.value)

        self._rounds = RoundCollector(status)
        for collector in SeatCollector(status), self._rounds, NodeCollector(status):
            registry.register(collector)
        ProcessCollector("orgmarket", registry=registry)

    def count_events(self, topic: str, outcomes: Mapping[str, int]) -> None:
        """An outcome is `accepted`, `repeated` or the reason for a rejection."""
        for outcome, count in outcomes.items():
            if outcome in _APPLIED:
                self._events.labels(topic, outcome).inc(count)
            else:
                self._events.labels(topic, "rejected").inc(count)
                self._rejects.labels(topic, outcome).inc(count)

    def count_round(self, round: Round, commit_seconds: float, seconds: float) -> None:
        """On the event loop, once `Status.rounds` has the round. The times are the whole partition's."""
        self._rounds.count(round)
        self._duration.observe(seconds)
        self._phases.labels("commit").observe(commit_seconds)
        if round.clearing and round.is_fresh:
            for phase, spent in round.clearing.seconds.items():
                self._phases.labels(phase).observe(spent)
