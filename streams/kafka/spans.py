"""What the brokers hold now, as their current leaders tell it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from kafka.errors import LeaderNotAvailableError, UnknownTopicOrPartitionError, for_code
from kafka.protocol.consumer import ListOffsetsRequest
from kafka.protocol.metadata import MetadataRequest

from .network import ask

_EARLIEST, _LATEST = -2, -1
_QUESTIONS = (_EARLIEST, 0), (_LATEST, 1), (_LATEST, 0)
"""A time and an isolation level for each of a span's offsets."""


class Span(NamedTuple):
    """Of a topic's partition."""

    first: int
    end: int
    """Of what is committed."""
    written: int
    """The end, counting what lies behind an open transaction."""
    topic_id: str | None

    @property
    def hidden(self) -> int:
        return max(self.written - self.end, 0)


class Brokers(NamedTuple):
    cluster_id: str | None
    addresses: dict[int, tuple[str, int]]


def live_brokers(client: Any) -> Brokers:
    answer = _metadata(client, [])
    return Brokers(answer.cluster_id, {each.node_id: (each.host, each.port) for each in answer.brokers})


def describe(client: Any, topics: Iterable[str]) -> dict[str, Any]:
    """Each topic's metadata. One that does not exist has no partitions."""
    described = {topic.name: topic for topic in _metadata(client, topics).topics}
    for name, topic in described.items():
        if not topic.partitions and topic.error_code not in (0, UnknownTopicOrPartitionError.errno):
            raise for_code(topic.error_code)(name)
    return described


def spans(client: Any, described: Mapping[str, Any], partition: int) -> dict[str, Span]:
    """A leader answers only under the epoch that `described` has for it."""
    led: defaultdict[int, dict[str, int]] = defaultdict(dict)
    for name, topic in described.items():
        state = next((each for each in topic.partitions if each.partition_index == partition), None)
        if state is None or state.leader_id < 0:
            error = LeaderNotAvailableError if state else UnknownTopicOrPartitionError
            raise error(f"{name}, partition {partition}")
        led[state.leader_id][name] = state.leader_epoch
    requests = [
        (_offsets_request(epochs, partition, *question), leader)
        for question in _QUESTIONS
        for leader, epochs in led.items()
    ]
    offsets: defaultdict[str, list[int]] = defaultdict(list)
    for answer in ask(client, list(requests)):
        for topic in answer.topics:
            if code := topic.partitions[0].error_code:
                raise for_code(code)(f"{topic.name}, partition {partition}")
            offsets[topic.name].append(topic.partitions[0].offset)
    return {
        name: Span(first, end, written, str(described[name].topic_id or "") or None)
        for name, (first, end, written) in offsets.items()
    }


def _metadata(client: Any, topics: Iterable[str]) -> Any:
    kind: Any = MetadataRequest
    asked = [kind.MetadataRequestTopic(name=name) for name in topics]
    return ask(client, [(kind(topics=asked, allow_auto_topic_creation=False), None)])[0]


def _offsets_request(epochs: Mapping[str, int], partition: int, time: int, isolation: int) -> Any:
    kind: Any = ListOffsetsRequest
    place = kind.ListOffsetsTopic.ListOffsetsPartition
    topics = [
        (name, [place(partition_index=partition, current_leader_epoch=epoch, timestamp=time)])
        for name, epoch in epochs.items()
    ]
    return kind(replica_id=-1, isolation_level=isolation, topics=topics, min_version=2)
