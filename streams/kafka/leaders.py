"""Which of several brokers' answers to believe about who leads.

A broker that is cut off from its controller is not told that it has been replaced. It goes on answering
as leader, with old data, and nothing in its answers shows it. The other replicas know: a write under a
new leader is on most of them, and each that has it knows that leader. So the newest answer among most of
a partition's replicas names a leader that has every committed write.
"""

from collections.abc import Mapping
from typing import Any

Answers = Mapping[int, Any]
"""MetadataResponses to one request, by broker."""

_WITNESSES = 3


def newest(answers: Answers) -> Any:
    """Epochs only rise, but mean nothing between topics. A replaced broker is in no list but its own."""
    same_topics = len({frozenset(_identities(answer)) for answer in answers.values()}) == 1

    def rank(broker: int) -> tuple[int, ...]:
        partitions = _partitions(answers[broker])
        epochs = sum(partition.leader_epoch for partition in partitions) if same_topics else 0
        return epochs, sum(broker in listed(answer) for answer in answers.values()), len(partitions)

    return answers[max(answers, key=rank)]


def witnesses(answer: Any) -> set[int]:
    """The brokers that are worth asking about this answer."""
    brokers = listed(answer)
    replicas = {broker for partition in _partitions(answer) for broker in partition.replica_nodes}
    return replicas & brokers | set(sorted(brokers)[:_WITNESSES])


def is_confirmed(answer: Any, heard: set[int]) -> bool:
    def most(brokers: list[int]) -> bool:
        return 2 * len(heard.intersection(brokers)) > len(brokers)

    if not (partitions := _partitions(answer)):
        return most(sorted(listed(answer))[:_WITNESSES])
    return all(
        partition.leader_id < 0 or most(partition.replica_nodes) or heard.issuperset(partition.isr_nodes)
        for partition in partitions
    )


def listed(answer: Any) -> set[int]:
    return {broker.node_id for broker in answer.brokers}


def _partitions(answer: Any) -> list[Any]:
    return [partition for topic in answer.topics for partition in topic.partitions]


def _identities(answer: Any) -> list[tuple[str, Any]]:
    return [(topic.name, topic.topic_id) for topic in answer.topics if topic.partitions]
