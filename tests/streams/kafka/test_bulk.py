"""Records that are framed in bulk, as a real broker and a plain client see them."""

import random
from contextlib import closing

import pytest
from kafka import TopicPartition
from kafka.errors import KafkaError, MessageSizeTooLargeError

from orgmarket.streams.kafka.bulk import send_all
from orgmarket.streams.worker.commit import Committer
from support.service import eventually


def entries(count, sizes=(0, 1, 55, 63, 64, 300, 8_191, 8_192)):
    """The sizes lie on both sides of where a length takes one more byte."""
    rng = random.Random(count)
    return [(b"m/%d" % number, rng.randbytes(rng.choice(sizes))) for number in range(count)]


def stored(service):
    return [(record.key, record.value) for record in service.raw_records("allocations")]


def limit_batches(service, size):
    with service.admin() as admin:
        topic = {"num_partitions": 1, "configs": {"max.message.bytes": str(size)}}
        admin.create_topics({service.topic("small"): topic})
    return TopicPartition(service.topic("small"), 0)


def test_every_record_arrives_once_in_order_and_the_last_knows_its_offset(service):
    sent = entries(3_000) + entries(30_000, [5])
    sent[10:10] = [(b"m/gone", None), (b"m/large", bytes(1_100_000))]
    with closing(Committer(service.create().cluster, 0)) as committer:
        end = committer.append("allocations", sent)
    eventually(lambda: len(stored(service)) >= len(sent))
    assert stored(service) == sent
    assert service.raw_records("allocations")[-1].offset == end - 1


@pytest.mark.usefixtures("apache")
def test_none_is_seen_if_another_owner_comes_before_the_commit(service):
    def overtaken():
        yield from entries(2_000)
        with closing(Committer(service.cluster, 0)) as successor:
            successor.append("allocations", [(b"m/new", b"owner")])
        yield from entries(500)

    with closing(Committer(service.create().cluster, 0)) as committer, pytest.raises(KafkaError):
        committer.append("allocations", overtaken())
    assert eventually(lambda: stored(service)) == [(b"m/new", b"owner")]


@pytest.mark.usefixtures("apache")
@pytest.mark.parametrize("too_large", [False, True])
def test_a_batch_that_the_broker_has_split_loses_no_record_in_silence(service, too_large):
    place, sent = limit_batches(service, 20_000), entries(400, [300])
    if too_large:
        sent[200] = b"m/200", bytes(30_000)
    with closing(service.cluster.producer()) as producer:
        futures = [future for future, _, _ in send_all(producer, place, sent)]
        eventually(lambda: futures[-1].is_done)
        errors = [type(future.exception) for future in futures if future.failed()]
    assert len(futures) < 10
    assert errors[:1] == [MessageSizeTooLargeError] * too_large
    if not too_large:
        assert [(record.key, record.value) for record in service.raw_records("small")] == sent
