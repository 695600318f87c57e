"""The market's latest round, and whether it can be trusted."""

import logging
import statistics
import threading
import time
from collections import deque
from collections.abc import Mapping
from enum import StrEnum

from ....schemas.errors import ServiceError
from ....streams.clients.subscriber import Subscription, Update

Offsets = Mapping[str, int]

_USUAL_GAP = 60.0

log = logging.getLogger(__name__)


class Hold(StrEnum):
    """Why nothing is changed. The name is the label in the metrics."""

    standby = "another copy is in charge"
    joining = "the copies have not yet agreed which is in charge"
    scheduler = "the scheduler could not be read whole"
    unplanned = "the market has no org chart or no resources"
    kafka = "the market cannot be reached, or has not taken what was sent"
    behind = "no round has seen the cluster's state yet"
    stale = "rounds have stopped, or lag; is a worker running?"
    uncertified = "the last round failed"
    frozen = "the market is frozen"
    removed = "the market was removed; to go on, send it again or restart the connector"


def knows(update: Update, needed: Offsets) -> bool:
    return all(update.record.offsets.get(topic, 0) >= offset for topic, offset in needed.items())


class Rounds:
    def __init__(self, stale_after: float | None) -> None:
        self.latest: Update | None = None
        self.arrival = threading.Condition()
        self._stale_after = stale_after
        self._heard = 0.0
        self._gaps: deque[float] = deque(maxlen=5)
        self._reports: deque[tuple[float, Offsets]] = deque()
        """Each state of the input that may still be the latest round's, and when it was last true."""

    def follow(self, subscription: Subscription) -> None:
        while subscription.is_wanted:
            try:
                for update in subscription.updates():
                    self.hear(update)
            except Exception as error:
                log.warning(
                    "cannot follow the rounds: %s", error, exc_info=not isinstance(error, ServiceError)
                )
            time.sleep(2)

    def hear(self, update: Update) -> None:
        with self.arrival:
            last = self.latest
            if last and update.round == last.round + 1:
                self._gaps.append((update.time - last.time).total_seconds())
            if not last or (update.round, update.time) != (last.round, last.time):
                self.latest, self._heard = update, time.monotonic()
            self.arrival.notify_all()

    @property
    def gap(self) -> float:
        """The usual seconds between rounds."""
        with self.arrival:
            return statistics.median_low(self._gaps) if self._gaps else _USUAL_GAP

    @property
    def age(self) -> float | None:
        """By the worker's clock or ours, whichever makes it older."""
        latest = self.latest
        return latest and max(time.time() - latest.time.timestamp(), time.monotonic() - self._heard)

    def reported(self, needed: Offsets) -> None:
        """The input up to here states the cluster as it is now."""
        if self._reports and self._reports[-1][1] == needed:
            self._reports.pop()
        self._reports.append((time.monotonic(), dict(needed)))
        while len(self._reports) > 1 and self._reports[0][0] < time.monotonic() - 2 * self._patience:
            self._reports.popleft()

    def distrust(self) -> None:
        """No round will do until one has read the next report."""
        self._reports.clear()

    def hold(self, update: Update | None) -> Hold | None:
        if update is None:
            return Hold.behind
        if update.record.removed:
            return Hold.removed
        if (self.age or 0) > self._patience:
            return Hold.stale
        if update.record.frozen:
            return Hold.frozen
        if not update.record.certified:
            return Hold.uncertified
        true_at = next((when for when, needed in reversed(self._reports) if knows(update, needed)), None)
        if true_at is None:
            return Hold.behind
        return Hold.stale if time.monotonic() - true_at > self._patience else None

    @property
    def _patience(self) -> float:
        return self._stale_after or 3 * self.gap + 5
