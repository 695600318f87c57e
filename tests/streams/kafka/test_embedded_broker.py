"""Aborted transactions on the embedded broker, whichever broker the other tests have."""

import json
import time
from contextlib import closing
from itertools import islice

import pytest
from kafka import KafkaProducer
from kafka.net.connection import KafkaConnection
from kafka.protocol.consumer import FetchRequest

import orgmarket
from orgmarket.streams.kafka.reader import Reader
from support import brokers, faulty
from support.two_teams import MARKET, A, granted


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with brokers.Embedded(tmp_path_factory.mktemp("embedded")) as running:
        yield running


def test_a_commit_after_an_abort_counts(service):
    service.send_market(MARKET)
    service.worker("--instance-id", "named")
    producer = KafkaProducer(bootstrap_servers=service.bootstrap, transactional_id=service.prefix)
    producer.init_transactions()
    for change, end in (-4, producer.abort_transaction), (-5, producer.commit_transaction):
        producer.begin_transaction()
        event = {"type": "demand", "market": "m", **A, "add": change}
        offset = producer.send(service.topic("demand"), json.dumps(event).encode(), b"m").get(30).offset
        end()
        service.settle()
    producer.close()
    assert granted(service) == {"a": 3, "b": 7}
    with Reader(service.cluster) as reader:
        for start in range(1, offset + 1):
            assert [record.offset for record in reader.records("demand", 0, start, offset + 1)] == [offset]


def test_a_subscriber_goes_on_after_a_round_is_aborted(service):
    service.send_market(MARKET)
    worker = service.worker(command=faulty.command("_write_rounds:raise"))
    worker.says("going back to the last checkpoint")
    service.send({"type": "demand", **A, "set": 3})
    updates = orgmarket.subscribe(service.bootstrap, prefix=service.prefix, from_start=True, timeout=15)
    with closing(updates):
        seen = list(islice(updates, 12))
    assert [update.round for update in seen] == list(range(1, 13))
    assert [update.allocations["a"][0].granted for update in (seen[0], seen[-1])] == [6, 3]


def test_an_idle_worker_and_subscriber_do_not_spin(service, monkeypatch):
    """This broker answers a fetch at once. Asked again at once, it got ten thousand a second."""
    fetches, send = [], KafkaConnection.send_request

    def counted(line, request, **options):
        fetches.append(isinstance(request, FetchRequest))
        return send(line, request, **options)

    service.send_market(MARKET)
    worker = service.worker(interval=600, command=faulty.command("consumer:counted"))
    service.settle()
    monkeypatch.setattr(KafkaConnection, "send_request", counted)
    before, started = worker.log.count("fetch\n"), time.monotonic()
    assert len(list(orgmarket.subscribe(service.bootstrap, prefix=service.prefix, timeout=1))) == 1
    most = 20 + 20 * (time.monotonic() - started)
    assert 0 < sum(fetches) < most and 0 < worker.log.count("fetch\n") - before < most
