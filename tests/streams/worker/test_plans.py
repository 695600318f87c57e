"""Savings and notice in the service."""

import json
import signal
from datetime import datetime, timedelta
from itertools import pairwise

import pytest
from pytest import approx

import orgmarket
from orgmarket.engine.round import render
from orgmarket.schemas.errors import InputError
from orgmarket.streams.clients import past
from orgmarket.streams.clients.live import live_market
from orgmarket.streams.machine.rebuild import Rebuild
from support import faulty
from support.cli import documents, succeeds
from support.plans import teams
from support.service import eventually
from support.two_teams import MARKET, A, granted

INTERVAL = 0.3
SAVINGS = {"credits": 1200, "save_for": 86_400, "leverage": 4}


def balances(market):
    return {row["node"]: row["balance"] for row in render.result(market.last.clearing).get("accounts", ())}


def time_of(record):
    return datetime.fromisoformat(record["time"])


@pytest.mark.usefixtures("apache")
def test_crashes_mint_no_credit_charge_none_twice_and_renew_no_notice(service):
    service.send_market(teams(10, {"a": 10, "b": 0, "idle": 0}, plan=SAVINGS, notice=3600))
    service.send(
        {"type": "deposit", "node": "idle", "add": 1000}, {"type": "deposit", "node": "a", "add": 50_000}
    )
    for step in "_end", "_write_rounds", "_end":
        worker = service.worker(
            "--instance-id", "only", command=faulty.command(f"{step}:SIGKILL"), interval=INTERVAL
        )
        assert eventually(worker.process.poll, 120, service.logs) == -signal.SIGKILL
        service.send({"type": "demand", "node": "b", "resource": "gpu", "set": 10})
    worker = service.worker("--instance-id", "only", interval=INTERVAL)
    service.more_rounds(5)
    assert worker.stop() == 0
    succeeds("audit", *service.flags)

    # The ledger again, from the times of the rounds alone. An outage counts as one interval.
    rounds = service.records("rounds")
    gaps = [(time_of(later) - time_of(earlier)).total_seconds() for earlier, later in pairwise(rounds)]
    minutes = [(gap if gap <= 2 * INTERVAL else INTERVAL) / 60 for gap in gaps]
    rates = [
        {
            row["node"]: row["income"] - row["charge"]
            for row in render.result(market.last.clearing).get("accounts", ())
        }
        for _, market in past.rounds_between(service.cluster, "m", time_of(rounds[0]))
    ]
    paid = sum(rate["a"] * spent for rate, spent in zip(rates[:-1], minutes, strict=True))
    found = balances(live_market(service.cluster, "m")[0])
    assert max(gaps) > 2 * INTERVAL and paid < 0
    assert (found["idle"], found["a"]) == approx((1000 + 400 * sum(minutes), 50_000 + paid), abs=1e-4)
    assert found == balances(past.market_at(service.cluster, "m", time_of(rounds[-1]))[0])

    told = next(each for each in service.records("allocations") if "falls_at" in each["allocations"][0])
    update = next(orgmarket.subscribe(service.bootstrap, prefix=service.prefix, timeout=60))
    (grant,) = update.allocations["a"]
    assert (grant.granted, grant.falls_to) == (10, told["allocations"][0]["falls_to"]) and grant.falls_to < 10
    assert grant.falls_at == time_of(told) + timedelta(hours=1) and told["round"] == 3
    (watched,) = documents("watch", "--rounds", 1, "--json", *service.flags)
    assert watched["allocations"][0]["falls_at"] == told["allocations"][0]["falls_at"]
    assert (
        json.loads([each for each in service.raw_records("checkpoints") if each.key == b"head"][-1].value)[
            "v"
        ]
        == 2
    )


@pytest.mark.usefixtures("apache")
@pytest.mark.cluster
def test_an_earlier_round_is_rebuilt_from_the_nearest_baseline(service, monkeypatch):
    service.send_market(MARKET)
    worker, rounds = service.worker(command=faulty.command("baselines:1"), interval=0.1), []
    for cap in 8, 5, 3, 1:
        service.send({"type": "demand", **A, "set": cap})
        rounds.append((service.settle(), granted(service)))
        service.more_rounds(12)
    assert worker.stop() == 0

    rebuilt, rebuild = [], Rebuild.market
    monkeypatch.setattr(Rebuild, "market", lambda *args: rebuilt.append(args[1].round) or rebuild(*args))
    for record, grants in rounds:
        rebuilt.clear()
        market, _ = past.market_at(service.cluster, "m", time_of(record) + timedelta(microseconds=1))
        found = {row["node"]: row["granted"] for row in render.result(market.last.clearing)["allocations"]}
        assert (market.last.number, found) == (record["round"], grants) and len(rebuilt) <= 12
    with pytest.raises(InputError, match=r"no round at or before .*; its first is at"):
        past.market_at(service.cluster, "m", time_of(service.records("rounds")[0]) - timedelta(seconds=1))
    assert "from round" not in succeeds("audit", *service.flags).stdout
