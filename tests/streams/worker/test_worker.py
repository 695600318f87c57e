import json
import signal

import pytest
from kafka import KafkaProducer
from pytest import approx

from orgmarket.schemas.outputs import rounds as outputs
from orgmarket.streams.kafka.topics import partition_of
from support import faulty
from support.cli import documents, invoke
from support.markets import flat
from support.service import eventually
from support.two_teams import MARKET, A, granted


def test_a_plain_client_gets_the_right_allocations_across_a_restart(service):
    worker = service.worker().ready()
    service.send_market(MARKET)
    assert granted(service) == {"a": 6, "b": 4}
    service.send(
        {"type": "budget", **A, "add": 10, "id": "once"},
        {"type": "supply", "node": "root", "resource": "gpu", "add": 5},
    )
    assert granted(service) == {"a": 8, "b": 7}
    assert service.records("prices")[-1]["prices"] == {"gpu": approx(4 / 7)}
    assert worker.stop(signal.SIGKILL) == -9

    before = {name: len(service.records(name)) for name in ("allocations", "prices", "rounds")}
    service.worker().says("sweeps")
    service.more_rounds(2)
    resumed = next(record for record in service.records("rounds")[before.pop("rounds") :] if record["sweeps"])
    assert resumed["sweeps"] == 1, "the warm start was lost"
    assert before == {name: len(service.records(name)) for name in before}

    service.send({"type": "budget", **A, "add": 10, "id": "once"}, {"type": "demand", **A, "set": 99})
    assert granted(service) == {"a": 12, "b": 3}
    rounds = service.records("rounds")
    assert [record["round"] for record in rounds] == list(range(1, len(rounds) + 1))
    for name, model in (
        ("rounds", outputs.RoundRecord),
        ("prices", outputs.PricesRecord),
        ("allocations", outputs.AllocationsRecord),
    ):
        for record in service.records(name):
            assert record.keys() <= model.model_validate(record).model_dump().keys()
    assert {record.key for record in service.raw_records("allocations")} == {b"m/a", b"m/b"}


def test_bad_messages_are_rejected_and_stop_nothing(service):
    service.send_market(MARKET)
    good = json.dumps({"type": "demand", "market": "m", **A, "add": -1}).encode()
    bad = [
        ("demand", None, b"m", "message_must_not_be_empty"),
        ("demand", b"", b"m", "message_must_not_be_empty"),
        ("demand", b"\xff\x00{", None, "message_must_be_json"),
        ("demand", b"[" * 5000, b"\xff", "message_must_fit_limits"),
        ("demand", b'[%b,{"type":"\\ud800"},%b]' % (good, good), b"m", "event_must_match_schema"),
        ("demand", good, b"other", "key_must_be_the_market"),
        ("demand", good.replace(b"demand", b"budget"), b"m", "event_must_be_on_its_topic"),
        ("demand", good.replace(b"-1", b"-99"), b"m", "result_must_not_be_negative"),
    ]
    offsets = [service.send_raw(topic, value, key or b"").offset for topic, value, key, _ in bad]
    service.send_raw("demand", good, None)
    service.worker()
    assert granted(service) == {"a": 5, "b": 5}
    rejects = [outputs.RejectRecord(**record) for record in eventually(lambda: service.records("rejects"))]
    assert [(record.offset, record.reason) for record in rejects] == [
        (o, b[3]) for o, b in zip(offsets, bad, strict=True)
    ]
    assert (rejects[-1].topic, json.loads(rejects[-1].text)["add"]) == (service.topic("demand"), -99)


def test_a_flood_of_rejects_stops_nothing(service):
    service.send_market(MARKET)
    for _ in range(25):
        service.send_raw("budget", json.dumps([0] * 1500).encode())
    service.send({"type": "demand", **A, "set": 3})
    service.worker(interval=600)
    assert granted(service) == {"a": 3, "b": 7}
    eventually(lambda: len(service.raw_records("rejects")) == 25_000)
    assert "500 later events" in json.loads(service.raw_records("rejects")[-1].value)["detail"]
    assert len(service.records("rounds")) == 1


def test_an_aborted_transaction_never_counts(service):
    service.send_market(MARKET)
    service.worker()
    producer = KafkaProducer(bootstrap_servers=service.bootstrap, transactional_id=service.prefix)
    producer.init_transactions()
    for change, end in (
        (-4, producer.abort_transaction),
        (-5, producer.commit_transaction),
        (-2, producer.abort_transaction),
    ):
        producer.begin_transaction()
        event = {"type": "demand", "market": "m", **A, "add": change}
        producer.send(service.topic("demand"), json.dumps(event).encode(), b"m").get(30)
        service.more_rounds()
        end()
    producer.close()
    service.send({"type": "demand", **A, "add": 0})
    assert granted(service) == {"a": 3, "b": 7}


@pytest.mark.parametrize(
    ("fault", "error"), [("wrong", "the certificate failed"), ("raise", "ZeroDivisionError")]
)
def test_a_market_that_fails_keeps_its_grants_and_stops_no_other(service, fault, error):
    def supply(quantity, market):
        service.send({"type": "supply", "node": "root", "resource": "gpu", "set": quantity}, market=market)

    for name in "mn":
        service.send_market(MARKET | {"market": name})
    worker = service.worker(command=faulty.command(f"solver:{fault}"))
    service.settle()
    supply(13, "m")
    supply(5, "n")
    assert (granted(service), granted(service, "n")) == ({"a": 6, "b": 4}, {"a": 3, "b": 2})
    failed = service.settle()
    assert not failed["certified"] and not failed["converged"] and error in failed["error"]
    worker.says("last grants stand")
    supply(15, "m")
    assert granted(service) == {"a": 8, "b": 7} and service.settle()["certified"]
    assert "had failed" in invoke("audit", *service.flags).stdout


def test_a_round_cut_short_fits_the_supply_and_the_next_goes_on(service):
    service.send_market(flat(1000, {"a": (1000, 500), "b": (1, 500.5)}))
    first_worker = service.worker("--max-sweeps", 2, interval=600)
    published = service.granted()
    (live,) = documents("explain", "a", *service.flags, "--json")
    assert not live["converged"] and live["bids"][0]["granted"] == published["a", "gpu"]
    first_worker.stop()
    service.worker("--max-sweeps", 2)
    eventually(lambda: any(record["converged"] for record in service.records("rounds")), 60, service.logs)
    assert not service.records("rounds")[0]["converged"]
    first = [record for record in service.records("allocations") if record["round"] == 1]
    assert sum(record["allocations"][0]["granted"] for record in first) <= 1000
    assert invoke("audit", *service.flags).returncode == 0


def test_an_event_on_the_wrong_partition_names_the_fix(service):
    service.create(3).send_market(MARKET)
    event = json.dumps({"type": "demand", "market": "m", **A, "set": 0}).encode()
    service.send_raw("demand", event, partition=(partition_of("m", 3) + 1) % 3)
    service.worker()
    (reject,) = eventually(lambda: service.records("rejects"), 60, service.logs)
    assert reject["reason"] == "event_must_be_on_its_partition" and "murmur2_random" in reject["detail"]
    assert granted(service) == {"a": 6, "b": 4}


def test_a_newer_checkpoint_is_refused(service):
    service.send_raw("checkpoints", b'{"v": 3}', b"head")
    worker = service.worker()
    assert worker.process.wait(120) == 1
    assert "format version 3" in worker.log and "Traceback" not in worker.log


def test_input_may_be_compressed(service):
    service.send_market(MARKET)
    for codec in "gzip", "snappy", "lz4", "zstd":
        producer = KafkaProducer(bootstrap_servers=service.bootstrap, compression_type=codec)
        events = [{"type": "demand", "market": "m", **A, "add": -0.01}] * 100
        producer.send(service.topic("demand"), json.dumps(events).encode(), b"m").get(30)
        producer.close()
    service.worker()
    assert granted(service) == {"a": 4, "b": 6}
    assert invoke("audit", *service.flags).returncode == 0


@pytest.mark.usefixtures("apache")
def test_a_worker_names_settings_that_cannot_work(service):
    with service.admin() as admin:
        admin.create_topics({service.topic("allocations"): {"num_partitions": 1}})
    worker = service.worker("--session-timeout", 1800)
    assert worker.process.wait(120) == 1
    assert (
        "allocations has cleanup.policy=delete" in worker.log and "--session-timeout is outside" in worker.log
    )


@pytest.mark.usefixtures("apache")
def test_topics_made_for_an_early_subscriber_grow_to_fit(service):
    with service.admin() as admin:
        admin.create_topics({service.topic("rounds"): {"num_partitions": 1}})
    service.worker("--partitions", 3).ready()
    service.create(3).send_market(MARKET)
    assert granted(service) == {"a": 6, "b": 4}


def test_ingest_and_heartbeats_go_on_during_a_solve(service):
    service.send_market(flat(13, {"a": (1, 1)}))
    worker = service.worker(command=faulty.command("solver:slow"))
    worker.says("a round has waited")  # For over three times its session.
    service.send({"type": "demand", **A, "add": 1})
    eventually(lambda: 'events_total{outcome="accepted",topic="demand"} 2' in worker.get("/metrics")[1])
    assert worker.log.count("assigned partitions") == 1


def test_a_header_that_is_not_utf_8_stops_nothing(service):
    class Latin(str):
        def encode(self, *_):
            return str.encode(self, "latin-1")

    service.send_market(MARKET)
    event = json.dumps({"type": "demand", "market": "m", **A, "add": -3}).encode()
    producer = KafkaProducer(bootstrap_servers=service.bootstrap, transactional_id=service.prefix)
    producer.init_transactions()
    # Another parser takes over at such a header, and it too must leave out what is aborted.
    for end in producer.commit_transaction, producer.abort_transaction:
        producer.begin_transaction()
        producer.send(service.topic("demand"), event, b"m", [(Latin("équipe"), b"x")]).get(30)
        end()
    producer.close()
    service.send({"type": "demand", **A, "add": -2})
    service.worker()
    assert granted(service) == {"a": 3, "b": 7}
    assert invoke("audit", *service.flags).returncode == 0
