"""A broker that is cut off from its controller goes on answering as leader, with old data."""

import json
import signal
import time
from contextlib import closing, contextmanager

import pytest
from kafka import TopicPartition
from kafka.admin import ConfigResource
from kafka.errors import KafkaTimeoutError

import orgmarket
from orgmarket.engine.round.clearing import Rules
from orgmarket.schemas.errors import ServiceError
from orgmarket.streams.clients.live import current_state
from orgmarket.streams.clients.sender import Sender
from orgmarket.streams.kafka import timeouts
from orgmarket.streams.kafka.cluster import Cluster
from orgmarket.streams.kafka.reader import Reader
from orgmarket.streams.kafka.risks import risky_settings
from orgmarket.streams.worker.settings import Settings
from orgmarket.streams.worker.shard import Shard
from support import markets
from support.cli import documents, invoke
from support.service import Service, eventually
from support.three_brokers import ThreeBrokers
from support.two_teams import MARKET, A, granted

pytestmark = [pytest.mark.cluster, pytest.mark.xdist_group("stale-leaders")]
LESS = {"type": "demand", **A, "add": -1}


@pytest.fixture(scope="module")
def bed(maven, tmp_path_factory):
    with ThreeBrokers(tmp_path_factory.mktemp("brokers")) as brokers:
        yield brokers


@contextmanager
def deployment(bed, folder):
    """The test's own plain clients are new each time, and know only sound brokers."""
    bed.heal()
    with Service(",".join(bed.brokers[number].address for number in (2, 3)), folder) as service:
        service.send_market(MARKET)
        yield service


def lead_all(bed, service):
    """Broker 1 leads the topics, and coordinates the group and the transactions."""
    places = [place for place in bed.partitions() if place.topic.startswith((service.prefix, "__"))]
    bed.lead(bed.brokers[1], *places)
    return bed.brokers[1]


def through(broker, service):
    return "--bootstrap", broker.address, "--prefix", service.prefix


def restore(broker, service):
    cluster = Cluster(broker.address, service.prefix)
    return closing(Shard(Settings(cluster, 60, Rules(), None, None, None, None, 10, False), 0, 1))


def numbers(service):
    return [record["round"] for record in service.records("rounds")]


class TestReadsThroughAStaleLeader:
    @pytest.fixture(scope="class")
    @classmethod
    def left_behind(cls, bed, tmp_path_factory):
        """The stale broker has a's cap at 8. It has since fallen to 5, in rounds that it never saw."""
        with deployment(bed, tmp_path_factory.mktemp("reads")) as service:
            worker = service.worker()
            service.settle()
            stale = lead_all(bed, service)
            service.more_rounds(2)
            assert worker.stop() == 0
            with bed.cut_off(stale):
                bed.wait_until_replaced(stale)
                service.reconnect()
                service.send(LESS, LESS, LESS)
                worker = service.worker()
                assert granted(service) == {"a": 5, "b": 5} and worker.stop() == 0
                yield stale, service, service.settle()["round"]

    def test_a_restore_is_current(self, left_behind):
        stale, service, last = left_behind
        for _ in range(6):  # Which broker a client asks is a matter of chance.
            with restore(stale, service) as shard:
                assert shard.fold.markets.running["m"].rounds == last

    def test_a_restore_proves_it_whatever_the_metadata_say(self, left_behind, monkeypatch):
        stale, service, _ = left_behind
        misled = Cluster(stale.address, service.prefix)
        misled.consumer = lambda: service.plain_consumer(stale.address, only=stale.number)
        monkeypatch.setattr("orgmarket.streams.worker.shard.Reader", lambda _: Reader(misled))
        monkeypatch.setattr(timeouts, "READ", 3)
        with pytest.raises(KafkaTimeoutError, match="checkpoints, partition 0, gives nothing"):
            restore(stale, service)

    def test_sync_compares_with_the_current_state(self, left_behind):
        stale, service, _ = left_behind
        state = current_state(Cluster(stale.address, service.prefix), "m")
        assert state.snapshot().cap.tolist() == [5, 8]

    def test_explain_and_export_give_the_latest_round(self, left_behind):
        stale, service, last = left_behind
        (told,) = documents("explain", "a", *through(stale, service), "--json")
        assert (told["round"], told["bids"][0]["granted"]) == (last, 5)

    def test_a_subscriber_joins_at_the_latest_round(self, left_behind):
        stale, service, last = left_behind
        with closing(orgmarket.subscribe(stale.address, prefix=service.prefix, timeout=60)) as updates:
            assert next(updates).round == last

    def test_audit_and_dump_miss_nothing(self, left_behind):
        stale, service, last = left_behind
        assert f"no difference in {last} rounds" in invoke("audit", *through(stale, service)).stdout
        events = map(json.loads, invoke("dump", *through(stale, service)).stdout.splitlines())
        assert sum(event.get("add", 0) for event in events) == -3

    def test_a_read_that_cannot_be_confirmed_is_refused(self, bed, left_behind):
        stale, service, _ = left_behind
        with (
            bed.unreachable(bed.brokers[2]),
            bed.unreachable(bed.brokers[3]),
            pytest.raises(ServiceError, match="too few brokers answer"),
        ):
            current_state(Cluster(stale.address, service.prefix), "m")


def test_workers_and_clients_that_were_running_follow_the_new_leader(bed, tmp_path):
    with deployment(bed, tmp_path) as service:
        active = service.worker("--instance-id", "a", "--accept-data-loss").ready()
        standby = service.worker("--instance-id", "b", "--accept-data-loss").ready()
        stale = lead_all(bed, service)
        service.send(LESS)
        service.settle()
        updates = orgmarket.subscribe(stale.address, prefix=service.prefix, timeout=60)
        with closing(updates), Sender(Cluster(stale.address, service.prefix)) as sender:

            def lower_cap_to(cap):
                started = time.monotonic()
                sender.send(markets.event(**LESS))
                sender.flush()
                assert any(update.allocations["a"][0].granted == cap for update in updates), service.logs()
                assert time.monotonic() - started < 60

            lower_cap_to(6)
            with bed.cut_off(stale):
                bed.wait_until_replaced(stale)
                lower_cap_to(5)
                active.stop(signal.SIGKILL)
                lower_cap_to(4)
                assert standby.stop() == 0
                late = service.worker("--accept-data-loss", "--bootstrap", stale.address)
                lower_cap_to(3)
        bed.heal()
        service.reconnect()
        assert granted(service) == {"a": 3, "b": 7} and not service.records("rejects")
        assert all("data lost" not in worker.log for worker in (active, standby, late))
        assert numbers(service) == list(range(1, len(numbers(service)) + 1))
        assert invoke("audit", *service.flags).returncode == 0


def test_no_worker_is_ready_while_it_cannot_reach_the_brokers(bed, tmp_path):
    with deployment(bed, tmp_path) as service:
        workers = [service.worker(interval=600).ready() for _ in range(2)]
        with (
            bed.unreachable(bed.brokers[1]),
            bed.unreachable(bed.brokers[2]),
            bed.unreachable(bed.brokers[3]),
        ):
            eventually(lambda: all(each.get("/readyz")[0] == 503 for each in workers), 45, service.logs)
        for worker in workers:
            worker.ready()


def test_settings_that_void_the_promise_are_named(bed, tmp_path):
    with deployment(bed, tmp_path) as service:
        assert risky_settings(service.cluster) == []
        with service.admin() as admin:
            changes = {
                "demand": {"min.insync.replicas": "1"},
                "rounds": {"unclean.leader.election.enable": "true"},
            }
            admin.alter_configs(
                [ConfigResource("TOPIC", service.topic(name), changes[name]) for name in changes]
            )
            admin.alter_partition_reassignments({TopicPartition(service.topic("budget"), 0): [1]})
        eventually(lambda: len(risky_settings(service.cluster)) == 3)
        worker = service.worker()
        worker.says("demand has min.insync.replicas=1, which can lose events")
        worker.says("rounds has unclean.leader.election.enable=true")
        worker.says("budget has a replication factor of 1")
        with service.admin() as admin:
            admin.delete_topics([service.topic("budget")])
