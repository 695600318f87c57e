"""What a plan says, from the real engine to the jobs of a real Slurm."""

import logging
from contextlib import closing

import pytest

from orgmarket.engine.state.market import MarketState
from orgmarket.ops.schedulers.connector.adapter import Kind
from orgmarket.ops.schedulers.slurm.adapter import Settings, SlurmAdapter
from support.connectors import InProcess


class Market(InProcess):
    def __init__(self, slurm, adapter):
        super().__init__(adapter, MarketState("m"))
        self.slurm = slurm

    def runs(self, **chips):
        self.until(lambda: self.slurm.running() == chips, lambda: self.slurm.run("squeue"))

    def count(self, kind):
        return self.hands.counts[kind, "done"]


@pytest.fixture
def market(slurm, tmp_path, caplog):
    caplog.set_level(logging.INFO, "orgmarket")
    slurm.add_accounts({"ml": None, "ads": None, "vision": "ml", "speech": "ml"})
    with closing(SlurmAdapter(Settings(True, tmp_path, {}, signal="URG"))) as adapter:
        market = Market(slurm, adapter)
        market.step()
        yield market


def test_held_jobs_and_throttled_arrays_take_no_chips_from_others(slurm, market):
    slurm.submit("ads", "a100:8", "--hold")
    slurm.submit("ads", "a100:2", "--array=1-50%2")
    slurm.submit("vision", "a100:4", "--array=1-6")
    market.runs(ads=4, vision=12)
    assert (market.granted, market.count(Kind.STOP)) == ({"ads": 4, "vision": 12}, 0)


def test_a_new_limit_takes_hold_as_jobs_end(slurm, market):
    array = slurm.submit("vision", "a100:4", "--array=1-8")
    market.runs(vision=16)
    market.send(type="limit", node="ml", set=10)
    market.step()
    assert (slurm.running(), slurm.limits()["vision"]["gres/gpu"]) == ({"vision": 16}, 10)
    slurm.run("scancel", f"{array}_[1-3]")
    market.runs(vision=8)

    # Idle chips are not lent beyond it, and the teams below it share it.
    slurm.submit("speech", "a100:4", "--array=1-2")
    market.runs(vision=4, speech=4)
    assert market.count(Kind.STOP) == 1


def test_notice_keeps_jobs_running_and_a_guarantee_does_not_wait_for_it(slurm, market):
    market.send(type="notice", set=600)
    slurm.submit("vision", "a100:4", "--array=1-4")
    market.runs(vision=16)
    market.step()
    slurm.submit("ads", "a100:4", "--array=1-4")
    for _ in range(10):
        market.step()
        assert (slurm.running(), market.count(Kind.SIGNAL)) == ({"vision": 16}, 2)
    market.runs(vision=8, ads=8)
    market.send(type="guarantee", node="ads", resource="a100", set=16)
    market.step()
    assert market.granted == {"ads": 16}
    market.runs(ads=16)
    assert market.count(Kind.STOP) == 4


def test_with_savings_a_team_pays_for_what_it_uses_and_large_jobs_take_turns(slurm, market):
    market.send(type="plan", credits=1000, save_for=300, leverage=8)
    for team in "vision", "ads":
        slurm.submit(team, "a100:14")
    market.runs(vision=14)
    market.step()
    charges = {account["node"]: account["charge"] for account in market.result["accounts"]}
    assert charges["ads"] == 0 < charges["vision"]
    market.runs(ads=14)
    market.runs(vision=14)
