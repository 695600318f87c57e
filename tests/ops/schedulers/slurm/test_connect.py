"""`connect slurm` as an admin runs it: real Slurm, a real broker, and a worker."""

import json
import re
import signal

import pytest

from support import brokers
from support.cli import run
from support.connectors import connect
from support.service import Service
from support.slurm import until


@pytest.fixture(scope="module")
def own_broker(tmp_path_factory):
    """One that a test may restart."""
    kind = brokers.Maven if brokers.classpath() else brokers.Embedded
    with kind(tmp_path_factory.mktemp("broker")) as broker:
        yield broker


class Site:
    def __init__(self, slurm, service):
        self.slurm, self.service = slurm, service
        service.session = 10
        self.worker = service.create().worker(interval=0.5)
        slurm.add_accounts({"vision": None, "ads": None}, {"vision": 3})

    def connector(self, *options):
        usual = "--poll=1", "--session-timeout=6", f"--state-dir={self.service.folder}"
        return connect(self.service, "slurm", "m", *usual, *options)

    def flood(self, account):
        self.slurm.submit(account, "a100:4", "--array=1-6")

    def runs(self, **chips):
        running = self.slurm.running
        until(lambda: running() == chips, lambda: f"{chips}, not {running()}\n{self.service.logs()}")

    def totals(self):
        return {account: limits.get("gres/gpu") for account, limits in self.slurm.limits().items()}

    def restarts(self):
        return sum(map(int, self.slurm.run("squeue", "-hr", "-O", "RestartCnt").split()))


@pytest.fixture
def site(slurm, own_broker, tmp_path):
    with Service(own_broker.bootstrap, tmp_path) as service:
        yield Site(slurm, service)


def metric(connector, name):
    text = until(lambda: connector.get("/metrics"), lambda: connector.log)[1]
    return sum(float(line.split()[-1]) for line in text.splitlines() if name in line and line[0] != "#")


def more_passes(connector, count=2):
    target = metric(connector, "passes_total") + count
    until(lambda: metric(connector, "passes_total") >= target, lambda: connector.log)


def test_from_a_snapshot_to_shares_a_guarantee_a_drain_and_back(site):
    slurm = site.slurm
    slurm.run("sacctmgr", "-i", "modify", "account", "vision", "set", "grptres=cpu=99,gres/gpu:a100=4")
    found = slurm.limits()
    site.flood("vision")
    site.runs(vision=4)

    snapshot = run("connect", "slurm", "--snapshot")
    cleared = run("clear", "-", "--json", input=snapshot.stdout)
    assert cleared.returncode == 0, snapshot.stderr + cleared.stderr
    assert [(row["node"], row["granted"]) for row in json.loads(cleared.stdout)["allocations"]] == [
        ("vision", 16)
    ]

    dry = site.connector()
    dry.says("would raise 'vision' to gres/gpu:a100=16: the grant", 120)
    assert slurm.limits() == found
    connector = site.connector("--apply", "--max-stops=1")
    site.runs(vision=16)
    assert dry.stop() == 0

    site.flood("ads")
    site.runs(vision=12, ads=4)
    assert site.restarts() == 1

    site.service.send({"type": "freeze", "set": True})
    connector.says("the market is frozen", 120)
    site.service.send({"type": "guarantee", "node": "ads", "resource": "a100", "set": 16})
    slurm.run("sacctmgr", "-i", "modify", "account", "ads", "set", "grptres=gres/gpu=3")
    limits = slurm.limits()
    more_passes(connector)
    assert (slurm.limits(), site.restarts()) == (limits, 1)

    site.service.send({"type": "freeze", "set": False})
    site.runs(ads=16)
    rounds = re.findall(r"INFO +requeue job .* round (\d+)\)", connector.log)
    assert site.restarts() == len(set(rounds)) == metric(connector, 'kind="stop"') == 4

    slurm.run("scontrol", "update", "nodename=a2", "state=drain", "reason=test")
    until(lambda: site.totals() == {"vision": 0, "ads": 8}, site.service.logs)
    assert site.service.granted() == {("vision", "a100"): 0, ("ads", "a100"): 8}
    assert slurm.running() == {"ads": 16}

    assert connector.stop() == 0
    restore = "connect", "slurm", "--restore", "--state-dir", site.service.folder
    assert "would raise 'vision'" in run(*restore).stderr and slurm.limits() != found
    assert run(*restore, "--apply").returncode == 0
    assert slurm.limits() == found


def test_it_outlives_kills_and_restarts_and_stands_still_without_rounds(site, own_broker):
    slurm, service = site.slurm, site.service
    first = site.connector("--apply")
    site.flood("vision")
    site.runs(vision=16)
    first.says("following the market", 120)
    second = site.connector("--apply")
    second.says("another copy is in charge", 120)
    first.stop(signal.SIGKILL)
    second.says("following the market", 120)

    sent, limits = len(service.raw_records("demand") + service.raw_records("supply")), slurm.limits()
    for daemon in "slurmctld", "slurmdbd":
        slurm.stop(daemon)
        until(lambda: metric(second, 'why="scheduler"'), lambda: second.log)
        slurm.start(daemon)
        until(lambda: metric(second, "connector_following"), lambda: second.log)
    assert len(service.raw_records("demand") + service.raw_records("supply")) == sent

    site.worker.stop()
    site.flood("ads")
    second.says("rounds have stopped", 120)
    more_passes(second)
    assert (slurm.limits(), slurm.running(), site.restarts()) == (limits, {"vision": 16}, 0)

    own_broker.stop(kill=True)
    own_broker.start()
    service.worker(interval=0.5)
    site.runs(vision=12, ads=4)
    assert site.restarts() == 1
