"""Follows the output topics, a whole round at a time."""

import time
from collections.abc import Generator
from contextlib import closing

from kafka.errors import RetriableError  # pyright: ignore[reportAttributeAccessIssue]

from ...schemas.outputs.rounds import RoundRecord
from ...schemas.values import defaults
from ..kafka.cluster import Cluster
from ..kafka.reader import InputLost
from ..kafka.topics import count_partitions, partition_of
from .follower import MODELS, Compacted, Follower, Update, log

__all__ = ["Update", "subscribe"]


def subscribe(
    bootstrap: str,
    market: str | None = None,
    *,
    prefix: str = defaults.PREFIX,
    from_start: bool = False,
    timeout: float | None = None,
) -> Generator[Update]:
    """Yields each market's latest round, and then every round once and in order, with the view after it.

    With `from_start` it begins at round 1. Where compaction has taken part of a round, it goes on from
    the latest instead. It ends after `timeout` seconds without a round, if that is given. Once it has
    reached a broker, it outlasts any outage. If a market's round numbers ever go back or skip, it logs a
    warning, and follows them.
    """
    return Subscription(Cluster(bootstrap, prefix), market, from_start, timeout).updates()


class Subscription:
    def __init__(self, cluster: Cluster, market: str | None, from_start: bool, timeout: float | None) -> None:
        self._cluster, self._market, self._from_start, self._timeout = cluster, market, from_start, timeout
        self._last: dict[str, RoundRecord] = {}
        self._heard_at = 0.0
        self.is_wanted = True
        """Another thread may clear this, to end it."""

    def updates(self) -> Generator[Update]:
        self._heard_at = time.monotonic()
        with self._cluster.reporting():
            count = count_partitions(self._cluster, *MODELS)  # A wrong address fails here.
            while True:
                try:
                    if count := count or count_partitions(self._cluster, *MODELS):
                        yield from self._follow(count)
                        return
                except (Compacted, InputLost):
                    log.warning("older rounds are no longer whole on the topics; going on from the latest")
                    self._from_start, self._heard_at = False, time.monotonic()
                except RetriableError as error:
                    log.warning("waiting for the broker: %s", self._cluster.describe(error))
                if not self._is_patient():
                    return
                count = 0
                time.sleep(0.5)

    def _follow(self, count: int) -> Generator[Update]:
        partitions = range(count) if self._market is None else [partition_of(self._market, count)]
        given_before = dict(self._last)
        with closing(Follower(self._cluster, self._market)) as follower:
            follower.start(partitions, self._from_start)
            while True:
                for update in follower.poll():
                    given = given_before.get(update.market)
                    if given and update.round <= given.round and update.time <= given.time:
                        continue
                    given_before.pop(update.market, None)
                    self._check_number(update.record)
                    yield update
                    self._heard_at = time.monotonic()
                if not (self._is_patient() or follower.is_busy):
                    return

    def _check_number(self, record: RoundRecord) -> None:
        last, self._last[record.market] = self._last.get(record.market), record
        if last and last.removed and record.round == 1:
            return
        if last and record.round <= last.round:
            cause = "rounds were repeated, or the topics were made anew. Run `orgmarket audit`"
            log.warning(
                "market %s went back from round %d to round %d: %s",
                record.market,
                last.round,
                record.round,
                cause,
            )
        elif last and record.round > last.round + 1:
            log.warning(
                "market %s skipped from round %d to round %d", record.market, last.round, record.round
            )

    def _is_patient(self) -> bool:
        is_in_time = self._timeout is None or time.monotonic() - self._heard_at < self._timeout
        return self.is_wanted and is_in_time
