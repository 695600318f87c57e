from contextlib import closing

import pytest
from kafka import TopicPartition

from orgmarket.engine.round.clearing import Rules
from orgmarket.streams.kafka.topics import SETTINGS
from orgmarket.streams.worker.settings import Settings
from orgmarket.streams.worker.shard import Shard
from support.cli import invoke
from support.service import Service, eventually
from support.two_teams import MARKET, A, granted

pytestmark = [pytest.mark.cluster, pytest.mark.usefixtures("apache")]


def test_a_changed_partition_count_stops_the_worker(service):
    service.send_market(MARKET)
    worker = service.worker()
    service.settle()
    with service.admin() as admin:
        admin.create_partitions({service.topic(name): 2 for name in SETTINGS})
    for stopped in lambda: worker, service.worker:
        process = stopped()
        assert process.process.wait(60) == 1 and "partition count" in process.log


def test_input_deleted_before_it_was_read_halts_the_partition(service):
    service.send_market(MARKET)
    worker = service.worker()
    service.settle()
    assert worker.stop() == 0
    for change in -1, -2:
        service.send({"type": "demand", **A, "add": change - 1})
    with service.admin() as admin:
        admin.delete_records({TopicPartition(service.topic("demand"), 0): 2})

    rounds, halted = len(service.records("rounds")), service.worker()
    halted.says("offsets 1 to 1 were deleted by retention")
    assert halted.get("/readyz")[0] == 503 and halted.stop() == 0
    assert len(service.records("rounds")) <= rounds + 1

    service.worker(env={"ORGMARKET_ACCEPT_DATA_LOSS": "true"})
    assert granted(service) == {"a": 5, "b": 5}
    assert [record["reason"] for record in eventually(lambda: service.records("rejects"))] == [
        "input_must_not_be_lost"
    ]
    assert "retention" in invoke("audit", *service.flags).stderr


def delete_topic(service, topic):
    with service.admin() as admin:
        admin.delete_topics([service.topic(topic)])
        eventually(lambda: service.topic(topic) not in admin.list_topics())


@pytest.mark.parametrize(("topic", "said"), [("supply", "made anew"), ("checkpoints", "checkpoint is gone")])
def test_a_deleted_topic_halts_the_partition(service, topic, said):
    service.send_market(MARKET)
    worker = service.worker()
    service.settle()
    assert worker.stop() == 0
    delete_topic(service, topic)
    with Service(service.bootstrap, service.folder) as sender:
        sender.prefix = service.prefix
        for change in {"set": 4}, {"add": 1}:
            sender.send({"type": "supply", "node": "root", "resource": "gpu"} | change)

    halted = service.worker()
    halted.says(said)
    assert halted.stop() == 0
    service.worker("--accept-data-loss").says("sweeps")
    eventually(lambda: granted(service) == {"a": 3, "b": 2})
    rounds = [record["round"] for record in service.records("rounds")]
    assert rounds == list(range(1, len(rounds) + 1))


def test_round_numbers_go_on_if_a_crash_follows_a_lost_checkpoint(service):
    service.send_market(MARKET)
    worker = service.worker()
    service.settle()
    assert worker.stop() == 0
    delete_topic(service, "checkpoints")
    service.create()
    # A flood of rejects commits a checkpoint like this one, before the first round.
    settings = Settings(service.cluster, 60, Rules(), None, None, None, None, 10, accept_data_loss=True)
    with closing(Shard(settings, 0, 1)) as shard:
        shard.commit(shard.cut(with_rounds=False))

    service.worker()
    service.more_rounds(2)
    rounds = [record["round"] for record in service.records("rounds")]
    assert rounds == list(range(1, len(rounds) + 1))


def test_what_a_truncated_topic_still_holds_is_not_counted_again(service):
    service.send_market(MARKET)
    service.send({"type": "demand", **A, "add": -3})
    worker = service.worker()
    assert granted(service) == {"a": 5, "b": 5} and worker.stop() == 0
    # As if five more messages had been read, which an unclean election then took away.
    settings = Settings(service.cluster, 60, Rules(), None, None, None, None, 10, accept_data_loss=False)
    with closing(Shard(settings, 0, 1)) as shard:
        shard.fold.offsets["demand"] += 5
        shard.commit(shard.cut(with_rounds=False))

    halted = service.worker()
    halted.says("it ends at offset 2, but 7 had been reached")
    assert halted.stop() == 0
    worker = service.worker("--accept-data-loss")
    worker.says("restored 1 markets")
    worker.says("sweeps")
    service.send({"type": "demand", **A, "add": -1})
    assert granted(service) == {"a": 4, "b": 6}
    assert 'events_total{outcome="accepted",topic="demand"} 1.0' in worker.get("/metrics")[1]
