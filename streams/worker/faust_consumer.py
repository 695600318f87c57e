"""Makes Faust read committed input from the offsets that we choose.

This is the only file that uses private parts of faust-streaming and aiokafka, which are pinned for it.
Out of the box Faust reads aborted transactions, resumes from the group's offsets and skips what
retention has deleted. Here it is told where to read before every fetch, and commits nothing. Each
fetch reaches the agent as one message, since Faust's cost per message would otherwise limit ingest.
"""

import asyncio
import contextlib
import itertools
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import faust
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.consumer import fetcher
from aiokafka.coordinator.assignors.range import RangePartitionAssignor
from aiokafka.errors import IllegalStateError, KafkaError, NoOffsetForPartitionError, OffsetOutOfRangeError
from aiokafka.protocol.group import HeartbeatRequest
from faust.app import BootStrategy
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, ConsumerMessage
from kafka.record import MemoryRecords

from ...schemas.errors import ServiceError
from ..kafka.cluster import Cluster
from ..kafka.lenient_headers import allow_any_header
from ..kafka.reader import Record
from .settings import Settings

Wanted = Callable[[], Mapping[tuple[str, int], int]]

# By name, since aiokafka wraps some of these in a plain KafkaError.
_LASTING = {
    "Authorization": "check this user's ACLs",
    "FencedInstance": "another worker has the same --instance-id",
    "InconsistentGroupProtocol": "something that is no worker has joined the workers' group",
    "InvalidSessionTimeout": "--session-timeout is outside the range that the broker allows",
}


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
    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        settings: Settings = self.app.settings  # pyright: ignore[reportAttributeAccessIssue]
        self._positions: dict[TopicPartition, int] = {}
        self._assignment: object = None
        session = int(settings.session_timeout * 1000)
        return AIOKafkaConsumer(
            **settings.cluster.options,
            group_id=self.app.conf.id,
            group_instance_id=self.app.conf.consumer_group_instance_id,
            # Range gives one worker the same partition of all four topics.
            partition_assignment_strategy=(RangePartitionAssignor,),
            isolation_level="read_committed",
            enable_auto_commit=False,
            auto_offset_reset="none",
            fetch_max_wait_ms=100,
            max_partition_fetch_bytes=1 << 20,
            session_timeout_ms=session,
            heartbeat_interval_ms=session // 10,
            request_timeout_ms=2 * session + 10_000,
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
            _raise_if_lasting(error)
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

    async def check_group(self) -> None:
        """aiokafka stops talking to the group until its error has been taken, as a fetch would."""
        try:
            self._ensure_consumer()._coordinator.check_errors()  # pyright: ignore[reportOptionalMemberAccess]
        except KafkaError as error:
            _raise_if_lasting(error)

    async def confirm(self, place: TopicPartition) -> bool:
        consumer = self._ensure_consumer()
        group: Any = consumer._coordinator
        try:
            answer = await group._send_req(
                HeartbeatRequest(group.group_id, group.generation, group.member_id)
            )
        except KafkaError:
            return False
        return answer.error_code == 0 and place in consumer.assignment()

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust would warn that no offset is ever committed."""


def _raise_if_lasting(error: KafkaError) -> None:
    for sign, advice in _LASTING.items():
        if sign in repr(error):
            raise ServiceError(f"{error}: {advice}")
    if not error.retriable:
        logging.getLogger(__package__).warning("the consumer will try again after %r", error)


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
        batches = await thread.call_thread(thread.pull, app.wanted())
        app.expect(len(batches))
        if not batches:
            await asyncio.sleep(0.01)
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

    def __init__(self, settings: Settings, instance_id: str | None, wanted: Wanted) -> None:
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
        self.settings, self.wanted = settings, wanted
        self.idle, self._under_way = asyncio.Event(), 0
        self.idle.set()

    def expect(self, batches: int) -> None:
        self._under_way = batches
        (self.idle.clear if batches > 0 else self.idle.set)()

    def done(self) -> None:
        self.expect(self._under_way - 1)

    async def still_owns(self, topic: str, partition: int) -> bool:
        """By asking the group's coordinator: after a long pause, what we remember may be out of date."""
        return await self._thread.call_thread(self._thread.confirm, TopicPartition(topic, partition))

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
            if self.consumer.started and self._thread._consumer and self._thread._consumer._coordinator:
                await self._thread.call_thread(self._thread.check_group)
        raise ServiceError(f"the consumer has stopped: {self._crash_reason}")

    def _new_transport(self) -> _Transport:
        return _Transport(self.conf.broker_consumer, self)

    def _create_directories(self) -> None:
        """A worker keeps nothing on disk."""
