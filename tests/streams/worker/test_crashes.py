import random
import signal
import time

import pytest

from support import faulty
from support.cli import invoke
from support.service import Service, eventually
from support.traffic import Traffic

pytestmark = pytest.mark.usefixtures("apache")
MARKETS = tuple("mnopqr")


def audited(traffic):
    rounds, deltas = traffic.audit()
    assert rounds and deltas
    audit = invoke("audit", *traffic.service.flags)
    assert audit.returncode == 0, audit.stderr


def markets_of(worker):
    metrics = (worker.get("/metrics") or (0, ""))[1]
    return {name for name in MARKETS if f'market="{name}"' in metrics}


def kill_at_random(service, rng):
    """Mostly among its rounds, and now and then while it starts."""
    worker = service.worker("--instance-id", "only", interval=0.05)
    if rng.random() < 0.85:
        worker.says("sweeps", 120)
        time.sleep(rng.uniform(0, 1))
    else:
        time.sleep(rng.uniform(0, 4))
    worker.stop(signal.SIGKILL)


def kill_after_step(service, step):
    worker = service.worker("--instance-id", "only", command=faulty.command(f"{step}:SIGKILL"))
    assert eventually(worker.process.poll, 120, service.logs) == -signal.SIGKILL


@pytest.mark.cluster
def test_a_kill_after_each_step_of_the_commit(service):
    with Traffic(service, 1) as traffic:
        for step in faulty.STEPS:
            kill_after_step(service, step)
    assert len(service.records("rounds")) == len(faulty.STEPS) + 1
    service.worker("--instance-id", "only")
    audited(traffic)


@pytest.mark.cluster
def test_kills_at_random_moments(service):
    rng = random.Random(2)
    with Traffic(service, 2, MARKETS[:2]) as traffic:
        for _ in range(4):
            kill_at_random(service, rng)
    service.worker("--instance-id", "only")
    audited(traffic)


@pytest.mark.parametrize("step", ["_write_rounds", "_end"])
def test_a_commit_that_fails_or_is_in_doubt(service, step):
    with Traffic(service, 3) as traffic:
        service.worker(command=faulty.command(f"{step}:raise")).says("going back to the last checkpoint")
        service.more_rounds(2)
    audited(traffic)


def test_sigterm_finishes_the_round_and_exits_0(service):
    with Traffic(service, 4) as traffic:
        worker = service.worker(command=faulty.command("_write_changes:SIGTERM"))
        assert worker.process.wait(120) == 0
    assert len(eventually(lambda: service.records("rounds")[1:])) == 1
    service.worker()
    audited(traffic)


@pytest.mark.cluster
def test_two_workers_share_the_markets_and_one_takes_over(service):
    with Traffic(service.create(4), 5, MARKETS) as traffic:
        first, second = service.worker(), service.worker()

        def are_shared():
            shares = markets_of(first), markets_of(second)
            return all(shares) and shares[0] ^ shares[1] == set(MARKETS)

        eventually(are_shared, 90, service.logs)
        first.stop(signal.SIGKILL)
        eventually(lambda: markets_of(second) == set(MARKETS), 60, service.logs)
    audited(traffic)


@pytest.mark.parametrize("step", ["_write_rounds", "_end"])
def test_a_paused_worker_is_fenced(service, step):
    with Traffic(service, 6) as traffic:
        # Of two static members, the range assignor gives the one partition to the first by name.
        paused = service.worker("--instance-id", "b", command=faulty.command(f"{step}:SIGSTOP"))
        paused.says("round 1:")
        service.worker("--instance-id", "a").says("sweeps")
        paused.process.send_signal(signal.SIGCONT)
        paused.says("standing by")
        service.more_rounds(3)
    audited(traffic)
    assert paused.log.count("sweeps") <= (2 if step == "_end" else 1), "it published after the pause"
    assert paused.process.poll() is None


@pytest.mark.cluster
def test_the_broker_is_late_and_then_goes_away(maven, tmp_path):
    broker = maven(tmp_path)
    with Service(broker.bootstrap, tmp_path) as service:
        worker = service.worker()
        worker.says("waiting for the broker")
        assert worker.get("/readyz")[0] == 503
        with broker:
            with Traffic(service, 7) as traffic:
                for kill in False, True:
                    service.more_rounds(3)
                    said = worker.log.count('"warning"')
                    broker.stop(kill)
                    eventually(lambda said=said: worker.log.count('"warning"') > said, 60, service.logs)
                    time.sleep(1)
                    broker.start()
                service.more_rounds(3)
            audited(traffic)
        assert worker.stop() == 0
