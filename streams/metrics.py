"""Prometheus metrics."""

from collections.abc import Mapping

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from .markets import Round
from .status import Status


class Metrics:
    def __init__(self, status: Status) -> None:
        self.registry = registry = CollectorRegistry()
        self._events = Counter("orgmarket_events", "Input events.", ["topic", "outcome"], registry=registry)
        self._duration = Histogram("orgmarket_round_duration_seconds", "Tick to commit.", registry=registry)
        self._sweeps = Gauge("orgmarket_sweeps", "Of the last round.", ["market"], registry=registry)
        self._residual = Gauge("orgmarket_residual", "Of the last round.", ["market"], registry=registry)

    def count_events(self, topic: str, outcomes: Mapping[str, int]) -> None:
        """An outcome is `accepted`, `repeated` or the reason for a rejection."""
        for outcome, count in outcomes.items():
            self._events.labels(topic, outcome).inc(count)

    def count_round(self, round: Round, commit_seconds: float, seconds: float) -> None:
        """Called on the event loop, after the round has committed. The times are the whole partition's."""
        self._duration.observe(seconds)
        self._sweeps.labels(round.market).set(round.sweeps)
        self._residual.labels(round.market).set(round.residual)
