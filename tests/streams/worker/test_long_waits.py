"""Waits that pass the clients' own timeouts, which `timeouts:short` cuts from minutes to seconds."""

import os
import signal
import time
from contextlib import closing

import pytest
from kafka.errors import KafkaTimeoutError

import orgmarket
from orgmarket.streams.clients.sender import Sender
from orgmarket.streams.kafka import timeouts
from support import faulty, markets
from support.cli import invoke
from support.service import Service, eventually
from support.two_teams import MARKET, A, granted

pytestmark = [pytest.mark.cluster, pytest.mark.xdist_group("managed-broker")]
IMPATIENT = faulty.command("timeouts:short")
LESS = {"type": "demand", **A, "add": -1}


@pytest.fixture(scope="module")
def broker(maven, tmp_path_factory):
    with maven(tmp_path_factory.mktemp("restarting")) as running:
        yield running


def test_a_standby_takes_over_however_long_it_has_waited(service):
    service.send_market(MARKET)
    active = service.worker("--instance-id", "a", command=IMPATIENT).ready()
    standby = service.worker("--instance-id", "b", command=IMPATIENT).ready()
    time.sleep(faulty.SHORT + service.session + 1)
    active.stop(signal.SIGKILL)
    standby.says("sweeps", 45)
    service.send(LESS, LESS, LESS)
    assert granted(service) == {"a": 5, "b": 5}


def test_workers_and_clients_come_back_however_long_the_broker_was_away(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(timeouts, "SEND", 3)
    monkeypatch.setattr(timeouts, "REQUEST", 2)
    with Service(broker.bootstrap, tmp_path) as service:
        service.send_market(MARKET)
        workers = [service.worker(command=IMPATIENT).ready() for _ in range(2)]
        updates = orgmarket.subscribe(service.bootstrap, prefix=service.prefix, from_start=True, timeout=120)
        with closing(updates), Sender(service.cluster) as sender:
            seen = [next(updates)]
            broker.stop(kill=True)
            sender.send(markets.event(type="demand", **A, set=0))
            with pytest.raises(KafkaTimeoutError):
                sender.flush()
            eventually(lambda: all(each.get("/readyz")[0] == 503 for each in workers), 60, service.logs)
            time.sleep(2 * faulty.SHORT)
            monkeypatch.undo()
            broker.start()
            sender.send(markets.event(type="demand", **A, add=-5))
            sender.flush()
            while seen[-1].allocations["a"][0].granted != 3:
                seen.append(next(updates))
        assert [update.round for update in seen] == list(range(1, len(seen) + 1))
        for worker in workers:
            assert "Traceback" not in worker.ready().log


def test_a_commit_that_gets_no_answer_is_not_sent_again(broker, service):
    service.send_market(MARKET)
    worker = service.worker(command=faulty.command("timeouts:short,_write_rounds:SIGSTOP"))
    os.waitid(os.P_PID, worker.process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
    broker.process.send_signal(signal.SIGSTOP)
    try:
        worker.process.send_signal(signal.SIGCONT)
        eventually(lambda: "a commit has waited" in worker.get("/readyz")[1], 60, service.logs)
        worker.says("the commit is in doubt")
    finally:
        broker.process.send_signal(signal.SIGCONT)
    service.send(LESS, LESS, LESS)
    assert granted(service) == {"a": 5, "b": 5}
    assert invoke("audit", *service.flags).returncode == 0


def test_lag_without_progress_is_logged_and_fails_readiness(service):
    service.send_market(MARKET)
    worker = service.worker(command=faulty.command("consumer:deaf")).ready()
    worker.process.send_signal(signal.SIGUSR1)
    worker.says("planted")
    service.send(LESS, LESS, LESS)
    worker.says("demand has 1 unread messages, and none has come for")
    status, body = worker.get("/readyz")
    assert status == 503 and "unread" in body
    worker.process.send_signal(signal.SIGUSR1)
    assert granted(service) == {"a": 5, "b": 5} and worker.ready()


@pytest.mark.parametrize("part", ["group", "fetcher"])
def test_a_part_of_the_consumer_that_dies_is_started_again(service, part):
    service.send_market(MARKET)
    worker = service.worker(command=faulty.command(f"consumer:{part}"))
    worker.says("restarting a part of the consumer")
    service.send(LESS, LESS, LESS)
    assert granted(service) == {"a": 5, "b": 5}
