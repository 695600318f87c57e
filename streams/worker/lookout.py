"""Watches over a running worker: which brokers are left, whether it is in its group, and what holds it up."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Iterator, Mapping

from kafka.errors import KafkaError

from ..kafka import timeouts
from .faust_consumer import App
from .probe import Probe
from .seat import Seat
from .threads import in_thread

_LOOK_SECONDS = 2
_REMINDER_SECONDS = 30

log = logging.getLogger(__name__)


class Lookout:
    def __init__(self, app: App, probe: Probe, seats: Mapping[int, Seat]) -> None:
        self._app, self._probe, self._seats = app, probe, seats
        self._reminders: dict[str, float] = {}
        self.joined_at: float | None = None

    def absence(self) -> str | None:
        """Out of its group, a worker keeps no partition and can take none over. Safe from any thread."""
        seconds = time.monotonic() - max(self._app.heard_at, self.joined_at) if self.joined_at else 0
        if seconds > self._app.settings.session_timeout + _LOOK_SECONDS:
            return f"the group's coordinator has taken no heartbeat for {seconds:.0f} s"
        return None

    async def run(self) -> None:
        """A trouble is logged when it begins, and now and then for as long as it lasts."""
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            with contextlib.suppress(KafkaError):
                await self._app.follow(await in_thread(self._probe.brokers))
            troubles = dict(self._troubles())
            self._reminders = {subject: self._reminders.get(subject, 0) for subject in troubles}
            for subject, due in self._reminders.items():
                if time.monotonic() >= due:
                    log.warning("%s", troubles[subject])
                    self._reminders[subject] = time.monotonic() + _REMINDER_SECONDS

    def _troubles(self) -> Iterator[tuple[str, str]]:
        """Each with its subject. A seat logs its own errors."""
        if absence := self.absence():
            yield "group", absence
        for at, seat in self._seats.items():
            if stall := seat.stall():
                yield f"{at}", f"partition {at}: {stall}"
            for topic, hidden in seat.hidden.items():
                if hidden.seconds > timeouts.STALL:
                    what = f"{hidden.messages:,} messages of {topic} for {hidden.seconds:.0f} s"
                    words = f"a producer's open transaction has hidden {what}, from offset {hidden.offset}"
                    yield f"{at}/{topic}", f"partition {at}: {words}"
