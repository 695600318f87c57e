from types import SimpleNamespace

import pytest

from orgmarket.streams.kafka.leaders import is_confirmed, newest, witnesses


def answer(brokers, leader=None, epoch=0, replicas=(1, 2, 3), in_sync=None, topic_id="t"):
    state = SimpleNamespace(
        leader_id=leader, leader_epoch=epoch, replica_nodes=replicas, isr_nodes=in_sync or brokers
    )
    return SimpleNamespace(
        brokers=[SimpleNamespace(node_id=number) for number in brokers],
        topics=[SimpleNamespace(name="topic", topic_id=topic_id, partitions=[state] if leader else [])],
    )


@pytest.mark.parametrize(
    ("stale", "current"),
    [
        (answer([1, 2, 3], leader=1, epoch=4), answer([2, 3], leader=2, epoch=5)),
        (answer([1, 3], leader=3, epoch=4), answer([1, 2, 3], leader=2, epoch=5)),
        (answer([1, 2, 3]), answer([2, 3], leader=2)),
        (answer([1, 2, 3], leader=1, epoch=9), answer([2, 3], leader=2, topic_id="anew")),
        (answer([1, 2, 3], leader=1), answer([2, 3])),
        (answer([1, 2, 3]), answer([2, 3])),
    ],
    ids=["replaced", "not yet given up", "created since", "made anew since", "deleted since", "no topic"],
)
def test_the_newest_answer_wins_in_any_order(stale, current):
    assert newest({1: stale, 2: current}) is newest({2: current, 1: stale}) is current


@pytest.mark.parametrize(
    ("said", "heard", "confirmed"),
    [
        (answer([1, 2, 3], leader=1), {1}, False),
        (answer([1, 2, 3], leader=1), {2, 3}, True),
        (answer([1], leader=1), {1}, True),
        (answer([1, 2, 3, 4, 5], leader=4, replicas=(3, 4, 5), in_sync=(3, 4, 5)), {1, 2, 4}, False),
        (answer([1, 2], leader=1, replicas=(1, 2)), {1}, False),
        (answer([1, 2, 3]), {1}, False),
        (answer([1]), {1}, True),
    ],
)
def test_most_replicas_or_all_that_are_in_sync_confirm_a_leader(said, heard, confirmed):
    assert is_confirmed(said, heard) is confirmed


def test_a_large_cluster_is_not_asked_whole():
    assert witnesses(answer(range(1, 100), leader=50, replicas=(50, 60, 100))) == {1, 2, 3, 50, 60}
