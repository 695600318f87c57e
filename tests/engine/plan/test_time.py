"""Savings and notice, round after round."""

import json
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest
from pytest import approx

from orgmarket.engine.round import render
from orgmarket.engine.round.clearing import Rules
from orgmarket.streams.checkpoint.image import image_of, memory_of, state_of, still_of
from orgmarket.streams.checkpoint.patch import apply_patches, make_patch
from orgmarket.streams.machine.markets import RunningMarket
from support import markets
from support.plans import planned, random_controls, random_plan, teams
from support.seeds import PART, seeds

START = datetime(2026, 3, 2, tzinfo=UTC)
SAVINGS = {"credits": 120, "save_for": 6000, "leverage": 4}


class Run:
    def __init__(self, document):
        self.market, self.minute = RunningMarket(markets.state_of(document)), -1

    def send(self, kind, node=None, **fields):
        names = {"node": node} if node else {}
        names |= {"resource": "gpu"} if kind in ("demand", "supply", "usage", "guarantee") else {}
        self.market.state.apply(markets.event(type=kind, **names, **fields))

    def step(self, minutes=1):
        self.minute += minutes
        self.round = self.market.next_round(
            self.market.freeze(), START + timedelta(minutes=self.minute), Rules()
        )
        assert self.round.error is None
        self.result = render.result(self.round.clearing)
        return self.column("granted")

    def steps(self, count):
        return [self.step() for _ in range(count)]

    def column(self, field, table="allocations"):
        return [row.get(field) for row in self.result[table]]

    @property
    def balances(self):
        return self.column("balance", "accounts")


def test_a_balance_is_income_less_charge_up_to_its_ceiling():
    run = Run(teams(10, {"a": 99, "b": 0}, plan=SAVINGS))
    run.steps(11)
    assert (run.column("income", "accounts"), run.balances) == ([60, 60], approx([0, 600], abs=1e-6))
    run.steps(100)
    # Full and idle, b is passed over.
    assert (run.column("income", "accounts"), run.balances[1]) == ([120, 0], 6000)


def test_use_is_charged_and_not_the_grant_and_guaranteed_chips_are_free():
    run = Run(teams(12, {"a": 99, "b": 99}, guarantees={"a": 2}, plan=SAVINGS))
    run.send("usage", "a", set=3)
    assert run.step() == [7, 5]
    assert run.column("charge", "accounts") == approx([12, 60])


def test_time_without_rounds_is_neither_paid_nor_charged():
    run = Run(teams(10, {"a": 0, "b": 0}, plan=SAVINGS))
    run.steps(3)
    run.step(50)
    assert run.balances == [180, 180]


def test_a_deposit_counts_once_and_a_units_goes_by_shares():
    nodes = {"root": None, "a": ("root", 3), "b": "root"}
    run = Run(planned(nodes, [("root", "gpu", 8)], [("a", "gpu", 9), ("b", "gpu", 9)], plan=SAVINGS))
    for _ in range(2):
        run.send("deposit", "root", add=400, id="once")
    run.send("deposit", "b", add=50)
    run.step()
    assert run.balances == [300, 150]
    run.send("deposit", "a", add=-100)
    run.step(0)
    assert run.balances == [200, 150]
    for fields in {"credits": 120}, SAVINGS:
        run.send("plan", **fields)
        run.step(0)
    assert run.balances == [0, 0]


def test_a_team_that_saved_outbids_one_that_did_not_by_no_more_than_its_leverage():
    run = Run(teams(100, {"a": 999, "b": 0}, plan=SAVINGS))
    run.steps(99)
    run.send("deposit", "b", add=1e9)
    run.send("demand", "b", set=999)
    assert run.step() == [20, 80]
    shares = [granted[1] for granted in run.steps(300)]
    assert shares == sorted(shares, reverse=True) and 50 <= shares[-1] < 60


def test_two_large_jobs_take_turns():
    run, running, minutes = Run(teams(96, {"a": 64, "b": 64}, plan=SAVINGS | {"leverage": 8})), None, []
    for _ in range(600):
        for team in "ab":
            run.send("usage", team, set=64 * (team == running))
        granted = dict(zip("ab", run.step(), strict=True))
        # One job fits. It borrows what it lacks, until the other's grant holds the other job whole.
        running = next((team for team in "ab" if granted[team] == 64), running or "a")
        minutes.append(running)
    assert sum(one != other for one, other in pairwise(minutes)) >= 4
    assert 0.4 < minutes.count("a") / len(minutes) < 0.6


def test_slowly_moving_balances_do_not_make_a_chip_flap():
    run = Run(teams(11, {"a": 99, "b": 99}, plan={"credits": 120, "save_for": 86_400, "leverage": 2}))
    grants = run.steps(1_000)
    assert 0 < sum(one != other for one, other in pairwise(grants)) <= 2


def test_a_market_at_rest_is_not_cleared_again():
    run = Run(teams(10, {"a": 0, "b": 0}, plan=SAVINGS))
    run.steps(110)
    assert not run.round.is_fresh and run.balances == [6000, 6000]


@pytest.fixture(params=[1, None])
def lone(request):
    """a has all 12 chips, with 10 minutes of notice."""
    run = Run(teams(12, {"a": 12, "b": 0, "c": 0}, unit=request.param, notice=600))
    assert run.step() == [12, 0, 0]
    return run


def test_a_fall_is_told_and_then_waits_for_the_notice(lone):
    lone.send("demand", "b", set=12)
    assert lone.step() == [12, 0, 0] and lone.column("amount") == approx([6, 6, 0])
    record = json.loads(next(render.changed_allocations(lone.round.clearing))[1])
    (grant,) = record["allocations"]
    assert (grant["falls_to"], grant["falls_at"]) == (approx(6), "2026-03-02T00:11:00Z")
    for _ in range(9):
        assert lone.step() == [12, 0, 0] and not list(render.changed_allocations(lone.round.clearing))
    assert lone.step() == approx([6, 6, 0]) and lone.column("falls_at") == [None] * 3


def test_a_short_dip_costs_no_chip(lone):
    lone.send("demand", "b", set=12)
    lone.steps(9)
    lone.send("demand", "b", set=0)
    assert lone.step() == [12, 0, 0] and lone.column("falls_to") == [None] * 3
    assert "a" in dict(render.changed_allocations(lone.round.clearing))
    assert lone.steps(20)[-1] == [12, 0, 0]


def test_each_fall_has_its_own_notice_and_none_is_renewed(lone):
    lone.send("demand", "b", set=12)
    lone.steps(5)
    lone.send("demand", "c", set=12)
    kept = []
    for minute in range(12):
        lone.send("demand", "a", set=12 + minute)
        lone.send("usage", "a", set=12 + minute % 2)
        kept.append(lone.step()[0])
    assert kept == approx([12] * 5 + [6] * 5 + [4] * 2)


def test_only_chips_in_use_are_kept(lone):
    lone.send("usage", "a", set=8)
    lone.send("demand", "b", set=12)
    assert lone.step() == approx([8, 4, 0])
    lone.send("usage", "a", set=3)
    assert lone.step() == approx([6, 6, 0])


def test_an_outage_and_a_guarantee_do_not_wait(lone):
    lone.send("supply", "root", set=8)
    assert lone.step() == approx([8, 0, 0]) and lone.column("falls_to") == [None] * 3
    lone.send("guarantee", "b", set=2)
    lone.send("demand", "b", set=12)
    assert lone.step() == approx([6, 2, 0]) and lone.column("falls_to")[0] == approx(3)


@pytest.mark.parametrize("unit", [1, None])
def test_every_round_is_certified_and_a_restored_market_goes_on_alike(unit):
    noticed = 0
    for seed in seeds(25):
        document = random_plan(seed, 3, unit, stated=0.1) | {
            "notice": 150,
            "plan": SAVINGS | {"save_for": 300},
        }
        run, twin = Run(document), Run(document)
        for events in zip(
            markets.random_events(seed, document, 20), random_controls(seed, document), strict=False
        ):
            for each in run, twin:
                markets.apply_all(each.market.state, events)
                each.step()
            assert twin.result | {"stats": 0} == run.result | {"stats": 0}, seed
            noticed += any(run.column("falls_at"))
            state = twin.market.state
            image = apply_patches(
                make_patch({}, image_of(still_of(state, state.snapshot()), twin.market.memory))
            )
            twin.market = RunningMarket(state_of("m", image), twin.market.rounds, memory_of(image))
    assert noticed > 50 * PART
