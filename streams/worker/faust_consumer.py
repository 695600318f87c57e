"""Makes Faust read committed input from the offsets that we choose.

This and membership.py use private parts of faust-streaming and aiokafka, which are pinned for them.
Out of the box Faust reads aborted transactions, resumes from the group's offsets and skips what
retention has deleted. Here it is told where to read before every fetch, and commits nothing. Each
fetch reaches the agent as one message, since Faust's cost per message would otherwise limit ingest.
"""

import asyncio
import contextlib
import itertools
from collections.abc import Callable, Coroutine, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import faust
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.consumer import fetcher
from aiokafka.coordinator.assignors.range import RangePartitionAssignor
from aiokafka.errors import IllegalStateError, KafkaError, NoOffsetForPartitionError, OffsetOutOfRangeError
from faust.app import BootStrategy
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, ConsumerMessage
from kafka.record import MemoryRecords

from ...schemas.errors import ServiceError
from ..kafka import timeouts
from ..kafka.cluster import Cluster
from ..kafka.lenient_headers import allow_any_header
from ..kafka.reader import Record
from ..kafka.spans import Brokers
from .membership import FETCH_WAIT, Membership, raise_if_lasting
from .settings import Settings

Wanted = Callable[[], Mapping[tuple[str, int], int]]

_FOR_EVER_MS = 2**31 - 1


def group_of(cluster: Cluster) -> str:
    return f"{cluster.prefix}.workers"


def ignore_aborted_lists() -> None:
    """For the embedded broker alone: stale_aborts.py says why. It holds for the whole process."""
    fetcher.PartitionRecords._consume_aborted_up_to = lambda self, batch_offset: None


class Batch(NamedTuple):
    """The committed records of one partition from `start` up to `end`."""

    topic: str
    partition: int
    start: int
    end: int
    records: Sequence[Record]


class BatchSchema(faust.Schema):
    def loads_key(self, app: Any, message: Any, **_: Any) -> Any:
        return None

    def loads_value(self, app: Any, message: Any, **_: Any) -> Any:
        return message.value


class _Thread(driver.AIOKafkaConsumerThread):
    membership: Membership | None = None

    async def on_start(self) -> None:
        """The brokers may have gone again since the worker found them."""
        while True:
            try:
                await super().on_start()
                break
            except KafkaError as error:
                raise_if_lasting(error)
                await self._ensure_consumer().stop()
                await asyncio.sleep(1)
        self.membership = Membership(self._consumer)

    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        app: Any = self.app
        settings: Settings = app.settings
        servers = [f"[{host}]:{port}" if ":" in host else f"{host}:{port}" for host, port in app.addresses]
        options: dict[str, Any] = settings.cluster.options | {"bootstrap_servers": servers}
        self._positions: dict[TopicPartition, int] = {}
        self._assignment: object = None
        session = int(settings.session_timeout * 1000)
        return AIOKafkaConsumer(
            **options,
            group_id=self.app.conf.id,
            group_instance_id=self.app.conf.consumer_group_instance_id,
            # Range gives one worker the same partition of all four topics.
            partition_assignment_strategy=(RangePartitionAssignor,),
            isolation_level="read_committed",
            enable_auto_commit=False,
            auto_offset_reset="none",
            fetch_max_wait_ms=timeouts.ms(FETCH_WAIT),
            max_partition_fetch_bytes=1 << 20,
            session_timeout_ms=session,
            heartbeat_interval_ms=session // 10,
            # A standby never fetches, and nor does a worker that waits for a broker. Both must stay members.
            max_poll_interval_ms=_FOR_EVER_MS,
            # A request to join is answered once the others have joined or timed out.
            request_timeout_ms=session + timeouts.ms(timeouts.REQUEST),
            metadata_max_age_ms=timeouts.ms(timeouts.METADATA_AGE),
            connections_max_idle_ms=timeouts.ms(timeouts.IDLE),
            retry_backoff_ms=200,
        )

    async def pull(self, wanted: Mapping[tuple[str, int], int]) -> list[Batch]:
        consumer = self._ensure_consumer()
        subscription = consumer._subscription.subscription
        assignment = subscription and subscription.assignment
        if not assignment or not assignment.active:
            return []
        if assignment is not self._assignment:
            self._assignment, self._positions = assignment, {}
        starts = {place: wanted[place] for place in assignment.tps if place in wanted}
        consumer.pause(*(assignment.tps - starts.keys()))
        for place, start in starts.items():
            consumer.resume(place)
            if self._positions.get(place) != start or not assignment.state_value(place).has_valid_position:
                consumer.seek(place, start)
        self._positions = {}
        if not starts:
            return []
        try:
            fetched = await asyncio.wait_for(consumer.getmany(*starts, timeout_ms=100, max_records=5_000), 1)
        except (OffsetOutOfRangeError, NoOffsetForPartitionError, IllegalStateError, TimeoutError):
            return []  # The seat finds lost input for itself, at its next tick.
        except UnicodeDecodeError:
            # A header's name. aiokafka's parser cannot be made to pass it, so kafka-python's takes over.
            allow_any_header()
            fetcher.MemoryRecords = MemoryRecords  # pyright: ignore[reportAttributeAccessIssue]
            return []
        except KafkaError as error:
            raise_if_lasting(error)
            return []
        if not assignment.active:
            return []
        states = {place: assignment.state_value(place) for place in starts}
        self._positions = {
            place: state.position for place, state in states.items() if state.has_valid_position
        }
        return [
            Batch(place.topic, place.partition, starts[place], end, fetched.get(place, ()))
            for place, end in self._positions.items()
            if end > starts[place]
        ]

    async def confirm(self, place: TopicPartition) -> bool:
        is_member = self.membership and await self.membership.confirm()
        return bool(is_member) and place in self._ensure_consumer().assignment()

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust would warn that no offset is ever committed."""


class _Consumer(driver.Consumer):
    _serial = itertools.count()

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def _getmany(self, active_partitions: Any, timeout: float) -> Any:
        app: Any = self.app
        thread: Any = self._thread
        # A rebalance drops what is on its way to the agent, so this wait is bounded.
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(app.idle.wait(), 0.5)
        wanted = app.wanted()
        batches = await thread.call_thread(thread.pull, wanted)
        app.expect(len(batches))
        if not batches:
            await asyncio.sleep(0.01 if wanted else FETCH_WAIT)
        return {TP(batch.topic, batch.partition): [batch] for batch in batches}

    def _to_message(self, tp: TP, record: Any) -> ConsumerMessage:
        return ConsumerMessage(
            tp.topic,
            tp.partition,
            # Faust drops a message whose offset goes back, as a real one does after a restore.
            offset=next(self._serial),
            timestamp=0,
            timestamp_type=0,
            headers=[],
            key=None,
            value=record,
            checksum=None,
            serialized_key_size=0,
            serialized_value_size=0,
            tp=tp,
            generation_id=self.app.consumer_generation_id,
        )

    def highwater(self, tp: TP) -> int:
        return 0

    async def seek_to_committed(self) -> Mapping[TP, int]:
        return {}

    async def commit(self, topics: Any = None, start_new_transaction: bool = True) -> bool:
        return False


class _ConsumeOnly(BootStrategy):
    enable_web = enable_kafka_producer = enable_sensors = False

    def kafka_consumer(self) -> Iterable[Any]:
        return [self.app.consumer]


class _Transport(driver.Transport):
    Consumer = _Consumer


class App(faust.App):
    """`wanted` gives the next offset by topic and partition. The agent calls `done` after each batch."""

    BootStrategy = _ConsumeOnly  # pyright: ignore[reportAssignmentType]

    def __init__(self, settings: Settings, instance_id: str | None, wanted: Wanted, brokers: Brokers) -> None:
        super().__init__(
            group_of(settings.cluster),
            loop=asyncio.get_running_loop(),
            consumer_group_instance_id=instance_id,
            broker_session_timeout=settings.session_timeout,
            web_enabled=False,
            topic_allow_declare=False,
            topic_disable_leader=True,
            stream_wait_empty=False,
            stream_recovery_delay=0,
        )
        self.settings, self.wanted, self.addresses = settings, wanted, list(brokers.addresses.values())
        self.idle, self._under_way = asyncio.Event(), 0
        self.idle.set()

    def expect(self, batches: int) -> None:
        self._under_way = batches
        (self.idle.clear if batches > 0 else self.idle.set)()

    def done(self) -> None:
        self.expect(self._under_way - 1)

    async def still_owns(self, topic: str, partition: int) -> bool:
        """By asking the group's coordinator: after a long pause, what we remember may be out of date."""
        return await self._in_thread(self._thread.confirm(TopicPartition(topic, partition)))

    async def follow(self, brokers: Brokers) -> None:
        self.addresses = list(brokers.addresses.values())
        if membership := self._thread.membership:
            await self._in_thread(membership.follow(brokers))

    async def leave(self) -> None:
        """Just before the process ends. Faust's own `stop` can block the event loop for good."""
        if membership := self._thread.membership:
            await self._in_thread(membership.leave())

    @property
    def heard_at(self) -> float:
        """When the group's coordinator last took a heartbeat."""
        return membership.heard_at if (membership := self._thread.membership) else 0.0

    @property
    def _thread(self) -> Any:
        return self.consumer._thread  # pyright: ignore[reportAttributeAccessIssue]

    async def run(self) -> None:
        """Until it is cancelled, or with an error."""
        starting = asyncio.create_task(self.start())  # It returns only once the group has been joined.
        while not (self.crashed or self.should_stop):
            await asyncio.sleep(0.5)
            if starting.done():
                starting.result()
            if membership := self._thread.membership:
                await self._in_thread(membership.check())
        raise ServiceError(f"the consumer has stopped: {self._crash_reason}")

    def _in_thread(self, work: Coroutine[Any, Any, Any]) -> asyncio.Future[Any]:
        """Not through Faust's queue, where one call that waits for a broker would hold up the fetches."""
        return asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self._thread.thread_loop))

    def _new_transport(self) -> _Transport:
        return _Transport(self.conf.broker_consumer, self)

    def _create_directories(self) -> None:
        """A worker keeps nothing on disk."""
