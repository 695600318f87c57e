"""A partition's life on this worker: restore, commit at every tick, and restore again on any fault."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import Literal

from kafka.errors import AuthorizationError, KafkaError

from ...schemas.errors import Reason, ServiceError
from ..checkpoint.store import BadCheckpoint
from ..kafka import timeouts
from ..kafka.cluster import REFUSALS
from ..kafka.creation import TopicsRefused
from ..kafka.reader import InputLost, Record
from ..kafka.topics import PartitionsChanged
from ..machine.markets import Round
from ..machine.rejects import RecentRejects
from ..machine.status import Hidden
from ..metrics import Metrics
from .backlog import Backlog
from .commit import CannotCommit
from .history import trim
from .journal import log_rejects, log_round
from .probe import Probe
from .settings import Settings
from .shard import Shard
from .threads import in_thread

State = Literal["restoring", "running", "waiting", "halted"]

# Rejects wait in memory for the next commit. A flood of them brings one forward, with no round in it.
_FLOOD = 20_000

log = logging.getLogger(__name__)


class Seat:
    def __init__(
        self,
        settings: Settings,
        partition: int,
        partitions: int,
        metrics: Metrics,
        is_ours: Callable[[int], Awaitable[bool]],
    ) -> None:
        self.partition = partition
        self._state: State = "restoring"
        self._trouble: str | None = None
        self.rounds: dict[str, Round] = {}
        """Each market's last committed round."""
        self.rejects = RecentRejects()
        self.round_listeners: Sequence[Callable[[Round], None]] = ()
        self._settings, self._partitions = settings, partitions
        self._metrics, self._is_ours = metrics, is_ours
        self._probe = Probe(settings.cluster)
        self._shard: Shard | None = None
        self._backlog = Backlog()
        self._wake, self._progress = asyncio.Event(), asyncio.Event()
        self._is_due = self._is_leaving = self._is_reading = self._lacks_baselines = False
        self._committing_since: float | None = None
        self.task = asyncio.create_task(self._run())

    @property
    def state(self) -> State:
        return "waiting" if self._state == "running" and self.stall() else self._state

    @property
    def trouble(self) -> str | None:
        return self.stall() or self._trouble

    @property
    def lag(self) -> dict[str, int]:
        """Unread messages by topic, as of the last tick."""
        return self._backlog.lag(shard.fold.offsets if (shard := self._shard) else {})

    @property
    def hidden(self) -> dict[str, Hidden]:
        return self._backlog.hidden

    @property
    def wanted(self) -> dict[str, int]:
        """Where each topic is to be read from; nothing while no input can be taken."""
        fold = self._shard and self._is_reading and self._shard.fold
        return dict(fold.offsets) if fold and len(fold.rejects) < _FLOOD else {}

    def stall(self) -> str | None:
        """What it has waited too long for, with no error to show for it."""
        if not (shard := self._shard):
            return None
        since = shard.waiting_since
        if since and (seconds := time.monotonic() - since) > timeouts.STALL:
            return f"a commit has waited {seconds:.0f} s for the brokers"
        return self._backlog.stuck(shard.fold.offsets)

    def take(self, topic: str, start: int, end: int, records: Sequence[Record]) -> None:
        """Input from anywhere but the next unread offset is dropped, and will be fetched again."""
        if self._shard and self._is_reading and self._shard.fold.offsets[topic] == start:
            try:
                self._metrics.count_events(topic, self._shard.fold.apply(topic, records, end))
            except BaseException:
                self._shard.close()  # Half of a batch must never be committed.
                self._shard = None
                raise
            self._backlog.moved(topic)
            self._progress.set()
            if len(self._shard.fold.rejects) >= _FLOOD:
                self._wake.set()

    def tick(self) -> None:
        self._is_due = True
        self._wake.set()
        if self._committing_since and (seconds := time.monotonic() - self._committing_since) > timeouts.STALL:
            log.warning(
                "partition %d: a round has waited %.0f s for the solver or the broker",
                self.partition,
                seconds,
            )

    def leave(self) -> None:
        """A commit that is under way is finished first."""
        self._is_leaving = True
        if self._committing_since is None:
            self.task.cancel()

    async def _run(self) -> None:
        while not self._is_leaving:
            try:
                # A worker that has lost the partition must not claim it back from the new owner.
                if await self._is_ours(self.partition):
                    await self._serve()
            except (PartitionsChanged, BadCheckpoint, CannotCommit):
                raise
            except REFUSALS as error:
                raise ServiceError(self._settings.cluster.describe(error)) from None
            except InputLost as loss:
                self._drop("halted", str(loss))
                while True:
                    log.error("partition %d is halted: %s", self.partition, loss)
                    await asyncio.sleep(max(self._settings.interval, 5))
            except (KafkaError, ServiceError, OSError) as error:
                self._drop("restoring", f"{type(error).__name__}: {error}")
                log.warning(
                    "partition %d: %s; going back to the last checkpoint", self.partition, self._trouble
                )
            finally:
                self._drop(self._state, self._trouble)
            await asyncio.sleep(0 if self._is_leaving else 0.5)

    async def _serve(self) -> None:
        shard = await in_thread(
            Shard, self._settings, self.partition, self._partitions, if_abandoned=Shard.close
        )
        # No input is taken until the topics have been seen to be the ones that the checkpoint was made from.
        self._shard, self._backlog, self._is_reading = shard, Backlog(), False
        markets, self.rejects = shard.fold.markets.running, RecentRejects()
        self.rejects.add(shard.earlier_rejects, markets)
        # A commit that was in doubt may have removed one.
        self.rounds = {name: round for name, round in self.rounds.items() if name in markets}
        log.info(
            "partition %d: restored %d markets at %s",
            self.partition,
            len(markets),
            shard.fold.offsets,
        )
        # The first round waits for all the input that is there, so that it never publishes an old state.
        patience = float("inf")
        while not self._is_leaving:
            self._is_due, ticked = False, time.monotonic()
            if await self._catch_up(shard, patience):
                await self._commit(
                    shard, with_rounds=True, since=ticked if self._state == "running" else None
                )
                patience = min(self._settings.interval / 4, 2.0)
                self._state, self._trouble = "running", None
                await self._keep_history(shard)
            while not (self._is_due or self._is_leaving):
                await self._wait(shard, self._wake, None)

    async def _catch_up(self, shard: Shard, patience: float) -> bool:
        """Waits for the input that was sent before the tick. False if no round is to follow yet."""
        offsets = dict(shard.fold.offsets)
        try:
            spans = await in_thread(self._probe.spans, self.partition, self._partitions)
        except REFUSALS:
            raise
        except KafkaError as error:
            again = {"trouble": self.partition} if self._state == "waiting" else None
            self._state, self._trouble = "waiting", self._settings.cluster.describe(error)
            log.warning(
                "partition %d is waiting for the broker: %s", self.partition, self._trouble, extra=again
            )
            self._is_due = True
            await asyncio.sleep(1)
            return False
        for topic in shard.check_input(spans, offsets):
            self._metrics.count_events(topic, {Reason.input_must_not_be_lost.value: 1})
        self._backlog.observe(spans, shard.fold.offsets)
        self._is_reading = True
        deadline = time.monotonic() + patience
        while any(self.lag.values()) and (left := deadline - time.monotonic()) > 0 and not self._is_leaving:
            progressed = await self._wait(shard, self._progress, min(left, timeouts.STALL))
            if not progressed and left > timeouts.STALL:
                self._is_due = True
                return False
        return not self._is_leaving

    async def _wait(self, shard: Shard, event: asyncio.Event, seconds: float | None) -> bool:
        """False if the time ran out. A flood of rejects holds up the input, so it is committed instead."""
        if len(shard.fold.rejects) >= _FLOOD:
            await self._commit(shard, with_rounds=False)
            return True
        event.clear()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(event.wait(), seconds)
        return event.is_set()

    async def _commit(self, shard: Shard, with_rounds: bool, since: float | None = None) -> None:
        if self._shard is not shard:
            raise ServiceError("the input could not be applied")
        self._committing_since = time.monotonic()
        started = since or self._committing_since
        try:
            cut = shard.cut(with_rounds)
            patience = 2 * timeouts.TRANSACTION[0] + len(cut.due) * self._settings.rules.time_limit
            rounds, committing = await asyncio.wait_for(in_thread(shard.commit, cut), patience)
        finally:
            self._committing_since = None
        for round in rounds:
            log_round(round, self.rounds.get(round.market))
            self.rounds[round.market] = round
            self._metrics.count_round(round, committing, time.monotonic() - started)
            for listener in self.round_listeners:
                listener(round)
            if round.is_removed:
                del self.rounds[round.market]
        log_rejects(cut.rejects)
        if cut.rejects:
            self.rejects.add(cut.rejects, self.rounds)

    async def _keep_history(self, shard: Shard) -> None:
        if self._is_leaving or self._lacks_baselines or not shard.is_baseline_due:
            return
        history = self._settings.history
        try:
            newest = await in_thread(shard.write_baseline)
        except (AuthorizationError, TopicsRefused, PartitionsChanged) as refusal:
            if history:
                raise
            self._lacks_baselines = True
            raise ServiceError(
                f"going on without baselines, so looking back will be slow: {refusal}"
            ) from None
        if history:
            in_thread(trim, self._settings.cluster, self.partition, history, newest)

    def _drop(self, state: State, trouble: str | None) -> None:
        shard, self._shard = self._shard, None
        self._state, self._trouble = state, trouble
        for part in shard, self._probe:
            if part:
                in_thread(part.close).add_done_callback(lambda closing: closing.exception())
