"""A worker: the Faust app, its agent and timer, and a seat for each partition that it is given."""

import asyncio
import contextlib
import gc
import logging
import signal
import sys
import time
from collections.abc import AsyncIterable, Callable, Generator
from datetime import datetime
from typing import Any

from kafka.errors import KafkaError
from mode import CrashingSupervisor

from ...engine.round.warm_up import warm_up
from ...schemas.errors import ServiceError
from ...schemas.inputs.events import INPUT_TOPICS
from ...schemas.values.version import VERSION
from ..checkpoint.store import read_head
from ..clients.past import rounds_between
from ..clients.rejects import time_of
from ..kafka.cluster import REFUSALS
from ..kafka.reader import Reader
from ..kafka.risks import risky_settings
from ..kafka.spans import Brokers
from ..kafka.stale_aborts import EMBEDDED_CLUSTER_ID
from ..kafka.topics import PartitionsChanged, ensure_topics, topics_of
from ..machine.markets import Round
from ..machine.rejects import Reject
from ..metrics import Metrics
from ..web.server import serving
from .faust_consumer import App, Batch, BatchSchema, group_of, ignore_aborted_lists
from .lookout import Lookout
from .probe import Probe
from .seat import Seat
from .settings import Settings
from .shard import check_partitions
from .threads import in_thread

_GRACE_SECONDS = 8

log = logging.getLogger(__name__)


class Worker:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.seats: dict[int, Seat] = {}
        self.metrics = Metrics(self)
        self.round_listeners: list[Callable[[Round], None]] = []
        self._starting: str | None = "starting"
        self._partitions = 0
        self._probe = Probe(settings.cluster)
        self._app: App | None = None
        self._lookout: Lookout | None = None
        self._outcome: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def rounds(self) -> dict[str, Round]:
        """The last committed round of each market that this worker has. Safe from any thread."""
        return {name: round for seat in [*self.seats.values()] for name, round in seat.rounds.copy().items()}

    def rounds_between(self, market: str, start: datetime, end: datetime) -> Generator[Round]:
        with contextlib.closing(rounds_between(self.settings.cluster, market, start, end)) as past:
            yield from (running.last for _, running in past if running.last)

    def rejects(self) -> list[Reject]:
        """The latest of each market, newest first. Safe from any thread."""
        found = [each for seat in [*self.seats.values()] for each in seat.rejects.newest_first()]
        return sorted(found, key=time_of, reverse=True)

    def troubles(self) -> list[str]:
        """Why the worker is not ready, if it is not."""
        seats = [seat for seat in [*self.seats.values()] if seat.state != "running"]
        found = [
            f"partition {seat.partition} is {seat.state}: {seat.trouble or 'please wait'}" for seat in seats
        ]
        absence = self._lookout and self._lookout.absence()
        return [self._starting] if self._starting else [absence, *found] if absence else found

    async def run(self) -> None:
        """Until SIGTERM or SIGINT, or until it cannot go on. The process must then exit: threads remain."""
        log.info("orgmarket %s is starting", VERSION)
        for number in signal.SIGTERM, signal.SIGINT:
            asyncio.get_running_loop().add_signal_handler(number, self._finish)
        async with serving(self):
            consuming = asyncio.create_task(self._consume())
            consuming.add_done_callback(self._finish_on_failure)
            try:
                await self._outcome
            finally:
                log.info("stopping")
                consuming.cancel()
                await self._stop()

    async def _consume(self) -> None:
        compiling = in_thread(warm_up)
        instance_id = self.settings.instance_id
        brokers = await self._wait_for_broker()
        if brokers.cluster_id == EMBEDDED_CLUSTER_ID:
            ignore_aborted_lists()
            # It never evicts a dead member, which only one with the same id can replace.
            instance_id = instance_id or "embedded"
        else:
            await in_thread(self._warn_of_risks)
        self._starting = "compiling kernels"
        await compiling
        # The solver's thread takes the GIL back after every kernel, and ingest must not keep it waiting.
        sys.setswitchinterval(0.0005)
        gc.freeze()

        self._starting = "joining the group"
        app = self._app = App(self.settings, instance_id, self._wanted, brokers)
        topics = app.topic(*map(self.settings.cluster.topic, INPUT_TOPICS), schema=BatchSchema(), acks=False)
        app.agent(topics, name="fold", supervisor_strategy=CrashingSupervisor)(self._fold)
        app.timer(self.settings.interval, name="tick")(self._tick)
        app.on_partitions_assigned.connect(self._assigned)  # pyright: ignore[reportArgumentType]
        self._lookout = Lookout(app, self._probe, self.seats)
        await asyncio.gather(app.run(), self._lookout.run())

    async def _wait_for_broker(self) -> Brokers:
        """And for its topics."""
        cluster = self.settings.cluster
        while True:
            try:
                await in_thread(self._check_topics)
                return await in_thread(self._probe.brokers)
            except REFUSALS as error:
                raise ServiceError(cluster.describe(error)) from None
            except KafkaError as error:
                self._starting = f"waiting for the broker: {cluster.describe(error)}"
                log.warning("%s", self._starting, extra={"trouble": self._starting})
                await asyncio.sleep(1)

    def _check_topics(self) -> None:
        settings, cluster = self.settings, self.settings.cluster
        self._partitions = ensure_topics(
            cluster, topics_of(settings.history), settings.partitions, settings.replication, settings.history
        )
        with Reader(cluster) as reader:
            check_partitions(read_head(reader, 0), self._partitions)
        with cluster.admin() as admin:
            # Refused the group, aiokafka would wait in silence.
            admin.list_group_offsets(group_of(cluster))

    def _warn_of_risks(self) -> None:
        with contextlib.suppress(KafkaError):
            for warning in risky_settings(self.settings.cluster, self.settings.history):
                log.warning("%s", warning)

    def _wanted(self) -> dict[tuple[str, int], int]:
        topic = self.settings.cluster.topic
        return {
            (topic(name), at): offset
            for at, seat in self.seats.items()
            for name, offset in seat.wanted.items()
        }

    async def _fold(self, batches: AsyncIterable[Batch]) -> None:
        async for batch in batches:
            if seat := self.seats.get(batch.partition):
                seat.take(batch.topic.rpartition(".")[2], batch.start, batch.end, batch.records)
            if self._app:
                self._app.done()

    async def _tick(self, app: App) -> None:
        for seat in self.seats.values():
            seat.tick()

    async def _assigned(self, app: App, assigned: set[Any], **_: Any) -> None:
        if self._outcome.done():
            return
        partitions = {place.partition for place in assigned}
        if partitions and max(partitions) >= self._partitions:
            return self._finish(PartitionsChanged(f"the partition count has grown from {self._partitions}"))
        log.info("assigned partitions: %s", sorted(partitions) or "none, so standing by")
        self._starting = None
        if self._lookout:
            self._lookout.joined_at = time.monotonic()
        for partition in self.seats.keys() - partitions:
            self.seats.pop(partition).leave()
        for partition in partitions - self.seats.keys():
            seat = self.seats[partition] = Seat(
                self.settings, partition, self._partitions, self.metrics, self._owns
            )
            seat.round_listeners = self.round_listeners
            seat.task.add_done_callback(self._finish_on_failure)

    async def _owns(self, partition: int) -> bool:
        return bool(
            self._app and await self._app.still_owns(self.settings.cluster.topic("topology"), partition)
        )

    def _finish_on_failure(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()):
            self._finish(error)

    def _finish(self, error: BaseException | None = None) -> None:
        if self._outcome.done():
            return
        if error:
            self._outcome.set_exception(error)
        else:
            self._outcome.set_result(None)

    async def _stop(self) -> None:
        """What does not end in time is abandoned. An unfinished transaction never counts."""
        self._starting = "stopping"
        for seat in self.seats.values():
            seat.leave()
        if self.seats:
            await asyncio.wait([seat.task for seat in self.seats.values()], timeout=_GRACE_SECONDS)
        if self._app:
            await asyncio.wait([asyncio.ensure_future(self._app.leave())], timeout=3)
