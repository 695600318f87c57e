"""A bounded history, over which `audit` and `dump` still work."""

import json
import re

import pytest
from kafka import TopicPartition
from pytest import approx

from orgmarket.streams.checkpoint.baselines import TRIMMED, read_baselines
from orgmarket.streams.kafka.reader import Reader
from support import markets
from support.cli import documents, invoke
from support.service import INPUTS, eventually
from support.traffic import Traffic
from support.two_teams import MARKET, A, granted

LESS = {"type": "demand", **A, "add": -1}


def is_trimmed(service, topics=TRIMMED):
    with Reader(service.cluster) as reader:
        return all(reader.span(topic, at)[0] for topic in topics for at in range(service.partitions))


def replayed(service, tmp_path):
    """By market, the grants at which a dump ends."""
    dumped = invoke("dump", *service.flags, "-o", tmp_path / "log.jsonl")
    assert dumped.returncode == 0 and "the log begins with the markets as they stood at" in dumped.stderr
    results = documents("replay", tmp_path / "log.jsonl", "--json")
    return {result["market"]: markets.by_cell(result["allocations"], "granted") for result in results}


def first_audited(service):
    done = invoke("audit", *service.flags)
    assert done.returncode == 0, done.stderr
    return [int(number) for number in re.findall(r"no difference in .* from round (\d+) at", done.stdout)]


@pytest.mark.cluster
@pytest.mark.usefixtures("apache")
def test_the_worker_deletes_old_history_and_the_rest_is_audited_and_dumped(service, tmp_path):
    service.create(2).send_market(MARKET | {"market": "still"})
    with Traffic(service, 1, "mno"):
        worker = service.worker("--history", "3s", interval=0.1)
        eventually(lambda: is_trimmed(service, (*TRIMMED, "baselines")), 90, service.logs)
        assert len(first_audited(service)) == 4, "while it is being trimmed"
    live = {name: service.granted(name) for name in ("m", "n", "o", "still")}
    assert worker.stop() == 0
    assert len(first_audited(service)) == 4
    assert replayed(service, tmp_path) == {name: approx(grants) for name, grants in live.items()}
    with Reader(service.cluster) as reader:
        times = [baseline.mark.time for baseline in read_baselines(reader, 0)]
    assert (times[-1] - times[0]).total_seconds() >= 3, "less is kept than was asked for"


@pytest.mark.usefixtures("apache")
@pytest.mark.cluster
def test_what_kafka_deletes_itself_is_replaced_by_a_baseline(service, tmp_path):
    def delete_all_but_the_last(topics):
        with Reader(service.cluster) as reader, service.admin() as admin:
            ends = {TopicPartition(service.topic(name), 0): reader.span(name, 0)[1] for name in topics}
            admin.delete_records({place: max(end - 1, 0) for place, end in ends.items()})

    service.send_market(MARKET)
    service.send(LESS | {"id": "once"})
    service.send(LESS, {"type": "node", "node": "unit", "parent": "root"})
    service.send({"type": "node", "node": "a", "parent": "unit"})
    worker = service.worker("--history", "90d")
    service.more_rounds(3)
    delete_all_but_the_last(INPUTS)
    service.send(LESS | {"id": "once"}, LESS)
    assert granted(service) == {"a": 5, "b": 5} and worker.stop() == 0
    assert first_audited(service) == [2]
    assert replayed(service, tmp_path) == {"m": {("a", "gpu"): 5, ("b", "gpu"): 5}}

    # A lost checkpoint is made again from the baseline.
    with service.admin() as admin:
        admin.delete_topics([service.topic("checkpoints")])
        eventually(lambda: service.topic("checkpoints") not in admin.list_topics())
    worker = service.worker("--accept-data-loss")
    worker.says("sweeps")
    service.send(LESS)
    assert granted(service) == {"a": 4, "b": 6} and worker.stop() == 0

    delete_all_but_the_last(["demand"])
    for command in "audit", "dump":
        done = invoke(command, *service.flags)
        assert done.returncode == 1 and "no baseline to start from" in done.stderr


@pytest.mark.cluster
@pytest.mark.usefixtures("apache")
def test_an_audit_from_a_baseline_still_finds_a_difference(service):
    service.send_market(MARKET)
    worker = service.worker("--history", "1s", interval=0.1)
    eventually(lambda: is_trimmed(service.create()), 90, service.logs)
    assert worker.stop() == 0 and first_audited(service)
    forged = service.records("allocations")[0] | {"allocations": []}
    service.send_raw("allocations", json.dumps(forged).encode(), b"m/a")
    done = invoke("audit", *service.flags)
    assert done.returncode == 1 and "allocations record of 'm/a'" in done.stderr


@pytest.mark.parametrize("text", ["90", "3m", "0d", "-1d", "soon"])
def test_a_history_that_could_be_misread_is_refused(text):
    done = invoke("worker", "--bootstrap", "127.0.0.1:9", "--history", text)
    assert done.returncode == 2 and "--history: must be" in done.stderr
