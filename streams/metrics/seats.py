"""The worker and its partitions. These are there even when no round is."""

from collections.abc import Iterator

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from ...schemas.values.version import VERSION
from ..machine.status import SEAT_STATES, Status
from .families import gauge


class SeatCollector(Collector):
    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status
        seats = [(str(partition), seat.state, seat.lag) for partition, seat in dict(status.seats).items()]
        yield gauge("build_info", "1, with the release that the worker runs.", ["version"], [([VERSION], 1)])
        yield gauge("interval_seconds", "The time between rounds.", [], [([], status.settings.interval)])
        yield gauge("ready", "1 if /readyz answers 200.", [], [([], not status.troubles())])
        yield gauge(
            "partition_state",
            "1 for the state that a partition is in.",
            ["partition", "state"],
            (([partition, each], each == state) for partition, state, _ in seats for each in SEAT_STATES),
        )
        yield gauge(
            "consumer_lag_messages",
            "Messages that were there at the last tick and are still unread.",
            ["partition", "topic"],
            (([partition, topic], unread) for partition, _, lag in seats for topic, unread in lag.items()),
        )
        yield gauge(
            "market_partition",
            "1 for the partition that a market is on.",
            ["market", "partition"],
            (
                ([market, str(at)], 1)
                for at, seat in dict(status.seats).items()
                for market in list(seat.rounds)
            ),
        )
        hidden = [
            ([str(partition), topic], behind)
            for partition, seat in dict(status.seats).items()
            for topic, behind in seat.hidden.items()
        ]
        yield gauge(
            "hidden_input_messages",
            "Messages behind a producer's open transaction, at the last tick.",
            ["partition", "topic"],
            ((labels, behind.messages) for labels, behind in hidden),
        )
        yield gauge(
            "hidden_input_seconds",
            "How long the same open transaction had hidden them, at the last tick.",
            ["partition", "topic"],
            ((labels, behind.seconds) for labels, behind in hidden),
        )
