"""The connector's loop. A pass has five steps, and the first that fails ends it, with the limits standing.

1. Take the lease, so that two copies never fight.
2. Read the whole cluster. A read that fails reports nothing, so it is never taken for zero.
3. Send what is news to the market.
4. Take the latest round, if it is certified, not frozen, and knows the cluster as it was a short while ago.
5. Carry out what the adapter proposes, confirming the lease and the round before each step.

Between rounds, passes go on lending idle chips under the last grants. A job is stopped only by a round that
knew the cluster as this pass or the one before it read it, so a worker that has died stops none.
"""

import logging
import threading
import time
from collections.abc import Generator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass

from ....schemas.errors import InputError, ServiceError
from ....streams.clients.subscriber import Subscription, Update
from ....streams.kafka.cluster import Cluster
from .adapter import Adapter, Turn, Unplanned
from .feed import Feed, NotTaken
from .hands import Hands
from .lease import Lease
from .rounds import Hold, Offsets, Rounds, knows
from .stated import Stated

_LEAST_PAUSE = 0.5
_NOT_FOR_A_ROUND = Hold.scheduler, Hold.kafka, Hold.standby, Hold.removed

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Settings:
    cluster: Cluster
    market: str
    applying: bool
    poll: float
    stale_after: float | None
    """None: three rounds and five seconds."""
    most_stops: int
    """In one round."""
    session: float


class _Held(Exception):
    def __init__(self, why: Hold, detail: object = "") -> None:
        super().__init__(f"{why}: {detail}" if detail else str(why))
        self.why = why


class Connector:
    def __init__(self, adapter: Adapter, settings: Settings) -> None:
        self.adapter, self.settings = adapter, settings
        self.rounds, self.hands = Rounds(settings.stale_after), Hands(settings.applying)
        self.hold: Hold | None = Hold.joining
        self.is_stopping = False
        """Set from a signal handler, so it takes no lock."""
        self.passes = self.events = self.failures = self.round = 0
        self.pass_seconds = self.read_at = self.followed_at = 0.0
        self.alive_at = time.monotonic()
        self._feed: Feed | None = None
        self._lease: Lease | None = None
        self._seen: Update | None = None
        self._needed: Offsets | None = None
        self._has_existed = False
        self._said: set[str] = set()
        self._saying: set[str] = set()

    def run(self) -> None:
        settings = self.settings
        subscription = Subscription(settings.cluster, settings.market, from_start=False, timeout=None)
        threading.Thread(target=self.rounds.follow, args=(subscription,), daemon=True).start()
        mode = "applying" if settings.applying else "changing nothing without --apply"
        log.info("connecting market %s and %s, %s", settings.market, self.adapter.scheduler, mode)
        with closing(self):
            while not self.is_stopping:
                self.run_pass()
                self._pause()
        subscription.is_wanted = False

    def run_pass(self) -> None:
        began, before = time.monotonic(), self.hold
        try:
            self._pass()
            self.hold, self.followed_at = None, time.time()
        except _Held as held:
            self.hold = held.why
            is_usual = held.why in (Hold.standby, Hold.joining, Hold.behind, Hold.frozen)
            self._say(logging.INFO if is_usual else logging.WARNING, f"limits stand, since {held}")
        except ServiceError as error:
            self.hold = None
            self._fail(error)
        if before and not self.hold:
            log.info("following the market from round %d", self.round)
        self._tidy()
        self.hands.end_pass()
        self._said, self._saying = self._saying, set()
        self.passes, self.alive_at = self.passes + 1, time.monotonic()
        self.pass_seconds = self.alive_at - began

    def close(self) -> None:
        self._tidy()
        for client in filter(None, (self._lease, self._feed)):
            with suppress(Exception):
                client.close()

    def _pass(self) -> None:
        settings = self.settings
        with self._kafka():
            feed = self._feed = self._feed or Feed(settings.cluster, settings.market)
            lease = self._lease = self._lease or Lease(
                settings.cluster, settings.market, settings.applying, settings.session
            )
            if not (is_mine := lease.is_mine()):
                raise _Held(Hold.joining if is_mine is None else Hold.standby)
            stated = self._stated(feed)
        try:
            reading = self.adapter.read(stated)
        except Unplanned as error:
            raise _Held(Hold.unplanned, error) from None
        except (ServiceError, InputError) as error:
            raise _Held(Hold.scheduler, error) from None
        self.read_at = time.time()
        for warning in reading.warnings:
            self._say(logging.WARNING, warning)
        with self._kafka():
            if feed.was_overwritten(stated):
                self.rounds.distrust()
            self.events += feed.report(stated, reading)
            stated = self._stated(feed)
        if stated.is_frozen:  # The round that says so may be a minute away.
            self.rounds.distrust()
            raise _Held(Hold.frozen)
        update, is_current = self._round(dict(feed.needed))
        with self._kafka():
            made = lease.stops_made(update.round)
        left = max(settings.most_stops - made, 0) if is_current else 0

        def check(stops: int) -> None:
            self.alive_at = time.monotonic()
            if why := self.rounds.hold(self.rounds.latest):
                raise _Held(why)
            with self._kafka():
                if self._stated(feed).is_frozen:
                    raise _Held(Hold.frozen)
                lease.confirm(update.round, made + stops)

        self.round = update.round
        turn = Turn(update.round, update.allocations, stated, left, settings.applying)
        self.hands.carry_out(self.adapter.follow(turn), left, check)

    def _stated(self, feed: Feed) -> Stated:
        """A report would make a removed market anew, without its guarantees and limits."""
        stated = feed.stated()
        exists = bool(stated.parents or stated.has_plan)
        # A feed that was opened after the removal has seen no end.
        if feed.is_ending() or (self._has_existed and not exists):
            self.rounds.distrust()
            raise _Held(Hold.removed)
        self._has_existed = exists
        return stated

    def _round(self, needed: Offsets) -> tuple[Update, bool]:
        """The round to follow, and whether it is current enough to stop jobs."""
        rounds = self.rounds
        rounds.reported(needed)
        # Where rounds come as often as passes, the answer to this reading is worth the wait.
        is_worth_waiting = rounds.gap <= self.settings.poll
        if is_worth_waiting:
            with rounds.arrival:
                rounds.arrival.wait_for(
                    lambda: rounds.latest and knows(rounds.latest, needed), rounds.gap + 3
                )
        update, seen, earlier = rounds.latest, self._seen, self._needed
        self._seen, self._needed = update, needed
        if why := rounds.hold(update):
            raise _Held(why, update.record.error if update and why is Hold.uncertified else "")
        assert update
        if knows(update, needed):
            return update, True
        if is_worth_waiting:
            raise _Held(Hold.behind)
        return update, update is not seen and earlier is not None and knows(update, earlier)

    def _pause(self) -> None:
        """Until the next poll, or a round that has news."""
        seen, needed = self._seen, self._needed
        was_answered = bool(seen and needed and knows(seen, needed) and not self.hold)

        def has_news() -> bool:
            latest = self.rounds.latest
            if latest is seen or latest is None or self.hold in _NOT_FOR_A_ROUND:
                return False
            if not (seen and was_answered):
                return not self.rounds.hold(latest)
            return latest.allocations != seen.allocations

        is_waiting = self.hold in (Hold.joining, Hold.standby)
        due = time.monotonic() + (_LEAST_PAUSE if is_waiting else self.settings.poll)
        time.sleep(min(_LEAST_PAUSE, self.settings.poll))
        with self.rounds.arrival:
            while not (self.is_stopping or has_news()) and (left := due - time.monotonic()) > 0:
                self.rounds.arrival.wait(min(left, 0.5))

    def _tidy(self) -> None:
        if self.settings.applying and self.hold not in (Hold.standby, Hold.joining):
            try:
                self.hands.carry_out(self.adapter.tidy())
            except ServiceError as error:
                self._fail(error)

    @contextmanager
    def _kafka(self) -> Generator[None]:
        try:
            with self.settings.cluster.reporting():
                yield
        except ServiceError as error:
            if self._feed and not isinstance(error, NotTaken):
                self._feed.close()
                self._feed = None
            raise _Held(Hold.kafka, error) from None

    def _fail(self, error: ServiceError) -> None:
        self.failures += 1
        for line in str(error).splitlines():
            self._say(logging.ERROR, line)

    def _say(self, level: int, text: str) -> None:
        """Once, for as long as each pass would say it."""
        if text not in self._said:
            log.log(level, "%s", text)
        self._saying.add(text)
