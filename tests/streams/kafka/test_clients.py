"""What we changed in kafka-python."""

import logging
import threading
import time
from contextlib import closing, suppress

import pytest
from kafka import KafkaProducer
from kafka.errors import KafkaError

from orgmarket.streams.kafka import timeouts
from orgmarket.streams.kafka.cluster import Cluster
from orgmarket.streams.kafka.reader import Reader
from support.ports import own_port
from support.service import eventually


def test_a_client_that_is_closed_while_in_use_logs_no_traceback(service, caplog):
    def ask(admin):
        with suppress(KafkaError, RuntimeError):
            while True:
                admin.list_topics()

    for turn in range(60):
        with service.cluster.admin() as admin:
            asking = threading.Thread(target=ask, args=(admin,), daemon=True)
            asking.start()
            time.sleep(turn % 6 / 1000)
        asking.join(10)
    assert [record.exc_info for record in caplog.records if record.exc_info] == []


def test_nobody_takes_over_the_loop_of_a_client_that_is_closing(service):
    with service.cluster.admin() as admin:
        admin._client._net.stop()
        with pytest.raises(KafkaError, match="the client is closed"):
            admin.list_topics()


def test_a_client_that_cannot_connect_leaves_no_thread(monkeypatch, caplog):
    monkeypatch.setattr(timeouts, "CONNECT", 0.1)
    caplog.set_level(logging.ERROR)
    cluster, before = Cluster(f"127.0.0.1:{own_port()}"), set(threading.enumerate())
    for connect in cluster.admin, cluster.consumer, cluster.producer:
        with pytest.raises(KafkaError):
            connect()
    assert set(threading.enumerate()) <= before
    assert not any(record.exc_info for record in caplog.records)


@pytest.mark.usefixtures("apache")
def test_a_marker_that_compaction_has_emptied_stops_nothing(service):
    eager = {"segment.ms": "50", "min.cleanable.dirty.ratio": "0", "delete.retention.ms": "0"}
    topic = service.topic("checkpoints")
    with service.admin() as admin:
        admin.create_topics({topic: {"num_partitions": 1, "configs": eager | {"cleanup.policy": "compact"}}})
    with closing(KafkaProducer(bootstrap_servers=service.bootstrap, transactional_id=topic)) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(topic, b"old", b"key").get(30)
        # As when a worker takes over in the middle of a commit.
        with closing(KafkaProducer(bootstrap_servers=service.bootstrap, transactional_id=topic)) as successor:
            successor.init_transactions()
    with Reader(service.cluster) as reader:
        batches = reader._consumer._fetcher.PartitionRecords
        is_abort, emptied = batches._contains_abort_marker, []

        def noting(self, batch):
            emptied.append(batch.is_control_batch and not batch.records_count)
            return is_abort(self, batch)

        def has_met_one():
            service.send_raw("checkpoints", b"new", b"key")
            assert (
                list(reader.records("checkpoints", 0, 0, reader.settled_end("checkpoints", 0)))[-1].value
                == b"new"
            )
            return any(emptied)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(batches, "_contains_abort_marker", noting)
            eventually(has_met_one)
