"""A broker with a policy for topics, and with limits and expiries that pass in seconds."""

import json
import re
import subprocess
import time
from contextlib import closing

import pytest
from kafka import KafkaProducer
from kafka.admin import ConfigResource

import orgmarket
from orgmarket.schemas.errors import ServiceError
from orgmarket.streams.clients.live import current_state
from orgmarket.streams.clients.sender import Sender
from orgmarket.streams.kafka import timeouts
from orgmarket.streams.kafka.reader import Reader
from orgmarket.streams.kafka.risks import risky_settings
from orgmarket.streams.kafka.topics import History, ensure_topics
from orgmarket.streams.worker.commit import CannotCommit, Committer
from support import brokers, faulty, markets
from support.cli import invoke
from support.service import eventually
from support.two_teams import MARKET, A, granted

pytestmark = [pytest.mark.cluster, pytest.mark.xdist_group("managed-broker")]
LESS = {"type": "demand", **A, "add": -1}
SETTINGS = {
    "create.topic.policy.class.name": "ManagedPolicy",
    "log.retention.bytes": 1,
    "log.roll.ms": 200,
    "log.retention.check.interval.ms": 200,
    "log.initial.task.delay.ms": 0,
    "connections.max.idle.ms": 2000,
    "transaction.max.timeout.ms": 15_000,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
    "transactional.id.expiration.ms": 2000,
    "transaction.remove.expired.transaction.cleanup.interval.ms": 500,
    "producer.id.expiration.ms": 2000,
    "producer.id.expiration.check.interval.ms": 500,
    "max.incremental.fetch.session.cache.slots": 0,
}


@pytest.fixture(scope="module")
def broker(maven, tmp_path_factory):
    folder = tmp_path_factory.mktemp("managed")
    compiler = "java", "-m", "jdk.compiler/com.sun.tools.javac.Main", "-proc:none", "-cp", brokers.classpath()
    subprocess.run(
        [*compiler, "-d", folder / "classes", brokers.POM.parent / "ManagedPolicy.java"], check=True
    )
    with maven(folder, settings=SETTINGS) as running:
        yield running


def config_of(service, name):
    with service.admin() as admin:
        found = admin.describe_configs([ConfigResource("TOPIC", service.topic(name))], config_filter="all")
    return {key: each["value"] for key, each in found["topic"][service.topic(name)].items()}


def test_a_worker_goes_on_without_the_settings_that_are_refused(service):
    worker = service.worker().ready()
    assert "checkpoints was created without max.message.bytes=33554432, segment.bytes=" in worker.log
    config = config_of(service, "checkpoints")
    kept = config["cleanup.policy"], config["max.message.bytes"], config["segment.ms"]
    assert kept == ("compact", str(8 << 20), "600000")
    service.send_market(MARKET)
    assert granted(service) == {"a": 6, "b": 4}


def test_a_needed_setting_that_is_refused_ends_it_with_the_topics_to_create(service):
    done = service.worker("--prefix", "capped", "--log-format", "text")
    assert done.process.wait(120) == 1 and "not on this plan" in done.log and "PLAINTEXT" not in done.log
    commands = re.findall(
        r"--create --topic capped\.(\w+) --partitions 1 --config retention.ms=-1$", done.log, re.M
    )
    assert commands == ["topology", "supply", "demand", "budget", "rounds"]


def test_a_bounded_history_does_without_keeping_for_ever(service):
    service.prefix, history = "capped.bounded", History(90 * 86_400)
    ensure_topics(service.cluster, history=history)
    assert config_of(service, "demand")["retention.ms"] == str(92 * 86_400_000)
    assert not [risk for risk in risky_settings(service.cluster, history) if "retention" in risk]


def test_more_copies_than_brokers_end_it_with_the_topics_to_create(service):
    done = service.worker("--replication", 3)
    assert done.process.wait(120) == 1 and "Change --replication" in done.log and "PLAINTEXT" not in done.log
    assert done.log.count("--create --topic") == 9


def test_the_brokers_limit_on_bytes_deletes_no_input(service):
    """As the first release made it, `supply` is the proof that the limit is at work."""
    with service.admin() as admin:
        admin.create_topics(
            {service.topic("supply"): {"num_partitions": 1, "configs": {"retention.ms": "-1"}}}
        )
    with Reader(service.create().cluster) as reader:

        def is_shortened():
            for topic in "demand", "supply":
                service.send({"type": topic, **A, "set": 1})
            return reader.span("supply", 0)[0] > 10

        eventually(is_shortened)
        assert reader.span("demand", 0)[0] == 0
    assert f"{service.topic('supply')} has retention.bytes=1, which can lose data; set -1" in risky_settings(
        service.cluster
    )


def test_everything_goes_on_after_a_silence_past_every_expiry(service):
    """Connections, the producers' ids and the transactional id all expire between two of these rounds."""
    service.send_market(MARKET)
    service.worker(interval=6, command=faulty.command("timeouts:short"))
    updates = orgmarket.subscribe(service.bootstrap, prefix=service.prefix, from_start=True, timeout=90)
    with closing(updates), Sender(service.cluster) as sender:
        seen = [next(updates)]
        for cap in 7, 6, 5:
            sender.send(markets.event(**LESS))
            sender.flush()
            if cap < 7:
                seen.append(next(updates))
            else:
                time.sleep(4)
        while seen[-1].allocations["a"][0].granted != 5:
            seen.append(next(updates))
    assert [update.round for update in seen] == list(range(1, len(seen) + 1))
    assert "InvalidProducerIdMapping" in service.logs(), "the transactional id never expired"
    assert invoke("audit", *service.flags).returncode == 0


def test_a_commit_that_outlasts_its_transaction_is_made_again(service):
    service.send_market(MARKET)
    worker = service.worker(command=faulty.command("_write_rounds:dawdle"))
    worker.says("going back to the last checkpoint", 120)
    service.send(LESS, LESS, LESS)
    assert granted(service) == {"a": 5, "b": 5}
    assert invoke("audit", *service.flags).returncode == 0


def test_a_broker_that_allows_no_transaction_long_enough_is_named(service, monkeypatch):
    monkeypatch.setattr(timeouts, "TRANSACTION", (300, 60))
    with pytest.raises(CannotCommit, match=r"transaction\.max\.timeout\.ms must be at least 60000"):
        Committer(service.create().cluster, 0)


def test_input_behind_an_open_transaction_is_shown_until_that_expires(service):
    service.send_market(MARKET)
    worker = service.worker(command=faulty.command("timeouts:short"))
    service.settle()

    def metric(name):
        series = rf'^orgmarket_{name}{{partition="0",topic="demand"}} (\S+)$'
        return float(re.search(series, worker.get("/metrics")[1], re.M)[1])

    assert metric("hidden_input_messages") == metric("hidden_input_seconds") == 0
    options = {"transactional_id": service.prefix, "transaction_timeout_ms": 15_000}
    with closing(KafkaProducer(bootstrap_servers=service.bootstrap, **options)) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(service.topic("demand"), json.dumps({"market": "m"} | LESS).encode(), b"m").get(30)
        service.send(LESS, LESS, LESS)
        worker.says("a producer's open transaction has hidden 2 messages of demand")
        assert (metric("hidden_input_messages"), metric("consumer_lag_messages")) == (2, 0)
        assert metric("hidden_input_seconds") > 2
        eventually(lambda: metric("hidden_input_messages") == metric("hidden_input_seconds") == 0)
    assert granted(service) == {"a": 5, "b": 5}


def test_the_current_state_is_not_guessed_behind_an_open_transaction(service, monkeypatch):
    monkeypatch.setattr(timeouts, "STALL", 0.5)
    service.send_market(MARKET)
    options = {"transactional_id": service.prefix, "transaction_timeout_ms": 15_000}
    with closing(KafkaProducer(bootstrap_servers=service.bootstrap, **options)) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(service.topic("demand"), json.dumps({"market": "m"} | LESS).encode(), b"m").get(30)
        with pytest.raises(
            ServiceError, match=r"open transaction hides \S+demand, partition 0, from offset 1"
        ):
            current_state(service.cluster, "m")
        producer.commit_transaction()
    monkeypatch.undo()
    assert current_state(service.cluster, "m").snapshot().cap.tolist() == [7, 8]
