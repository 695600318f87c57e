import math
import re
import shutil
import subprocess
import weakref
from collections import Counter
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from typing import get_args
from unittest import mock

import pytest
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from orgmarket.engine.certificate import Verdict
from orgmarket.engine.round import clearing, render
from orgmarket.engine.round.clearing import Rules
from orgmarket.engine.state.market import MarketState
from orgmarket.streams.machine import markets
from orgmarket.streams.machine.status import SEAT_STATES
from orgmarket.streams.metrics import Metrics, nodes
from orgmarket.streams.worker.seat import State
from support.markets import case, event, flat, market, random_market, state_of
from support.paths import ROOT
from support.plans import teams

DOCS = ROOT / "docs" / "reference" / "monitoring.md"
AWKWARD = 'R&D "<b>" \\n {x=1}, 研究'
COMPANY = market(
    {"acme": None, "lab": "acme", "vision": "lab", "speech": "lab", AWKWARD: "acme"},
    [("acme", "us", 10), ("vision", "us", 8)],
    [("vision", "global", 50, 3), ("speech", "us", 30, 20), (AWKWARD, "global", 20, "unlimited")],
    {"us": ["global"], "eu": ["global"], "global": []},
    unit=1,
)


class Worker:
    """The real state machine, with no Kafka around it."""

    def __init__(self, *documents):
        self.settings, self.seats, self.problems = SimpleNamespace(interval=7.0), {}, []
        self.metrics = Metrics(self)
        self.markets = {each["market"]: markets.RunningMarket(state_of(each)) for each in documents}
        self.tick()

    def rounds(self):
        return {name: each.last for name, each in self.markets.items()}

    def troubles(self):
        return self.problems

    def tick(self, *events, ago=0, **rules):
        for fields in events:
            self.markets["m"].state.apply(event(**fields))
        for each in self.markets.values():
            when = datetime.now(UTC) - timedelta(seconds=ago)
            self.metrics.count_round(each.next_round(each.freeze(), when, Rules(**rules)), 0.25, 0.5)

    def text(self):
        return generate_latest(self.metrics.registry).decode()

    def samples(self):
        return [sample for family in text_string_to_metric_families(self.text()) for sample in family.samples]

    def read(self, name, *by, **where):
        """A metric's values by these labels, or its one value."""
        found = [
            s for s in self.samples() if s.name == f"orgmarket_{name}" and where.items() <= s.labels.items()
        ]
        keys = [tuple(s.labels[label] for label in by) if len(by) != 1 else s.labels[by[0]] for s in found]
        assert len(set(keys)) == len(keys)
        values = {key: sample.value for key, sample in zip(keys, found, strict=True)}
        return values if by else values.get(())


def nonzero(values):
    return {key: value for key, value in values.items() if value}


def budget(node, amount):
    return {"type": "budget", "node": node, "resource": "gpu", "set": amount}


def test_a_market_is_shown_at_the_root_and_at_business_units():
    worker = Worker(COMPANY)
    assert worker.read("supply", "node", "level", resource="us") == {
        ("acme", "root"): 18,
        ("lab", "business_unit"): 8,
        (AWKWARD, "business_unit"): 0,
    }
    assert worker.read("granted", "resource", node="lab") == {"us": 6, "eu": 0, "global": 3}
    assert worker.read("demand", "resource", node="lab") == {"us": 20, "eu": 0, "global": 3}
    assert nonzero(worker.read("idle", "node", "resource")) == {("acme", "us"): 5, ("lab", "us"): 5}
    assert nonzero(worker.read("bids", "limited_by")) == {"cap": 1, "budget": 2}


def test_infinite_prices_and_unlimited_caps_give_no_infinite_values():
    worker = Worker(COMPANY)
    assert worker.read("price", "resource", level="root") == pytest.approx({"us": 5, "global": 5})
    assert worker.read("demand", node=AWKWARD, resource="global") == 4
    assert worker.read("unlimited_bids") == 1
    assert all(math.isfinite(sample.value) for sample in worker.samples())


def test_a_plan_shows_savings_use_guarantees_and_notice():
    plan = {"credits": 60, "save_for": 600, "leverage": 2}
    worker = Worker(teams(8, {"a": 8, "b": 0}, guarantees={"b": 2}, plan=plan, notice=600))
    worker.tick(
        {"type": "demand", "node": "b", "resource": "gpu", "set": 8},
        {"type": "usage", "node": "b", "resource": "gpu", "set": 1},
        {"type": "deposit", "node": "b", "add": 100},
    )
    assert worker.read("used", "node") == {"root": 7, "a": 6, "b": 1}
    assert nonzero(worker.read("guaranteed", "node")) == {"root": 2, "b": 2}
    assert worker.read("income_credits", "node") == {"root": 60, "a": 30, "b": 30}
    assert worker.read("balance_credits", node="b") == pytest.approx(100, abs=10)
    assert (worker.read("under_notice"), worker.read("short_guarantees")) == (3, 0)
    worker.tick({"type": "supply", "node": "root", "resource": "gpu", "set": 1})
    assert (worker.read("short_guarantees"), worker.read("guarantee_shortfall")) == (1, 1)


def test_demand_is_what_bids_would_take_for_nothing():
    bids = {"curved": (9, "unlimited", [[1, 8], [2, 4]]), "capped": (9, 3, [[1, 8]]), "broke": (0, 50)}
    worker = Worker(flat(2, bids))
    assert worker.read("demand", "node") == {"root": 11, "curved": 8, "capped": 3, "broke": 0}


@pytest.mark.parametrize("unit", [None, 1])
def test_the_sums_agree_with_the_published_result(unit):
    for seed in range(60):
        document = random_market(seed, unit)
        worker, parent = Worker(document), {row["node"]: row.get("parent") for row in document["nodes"]}
        result = render.result(worker.rounds()[document["market"]].clearing)

        def lineage(node, parent=parent):
            return [node, *lineage(parent[node])] if node else []

        expected = Counter()
        entries = [("supply", row, row["quantity"]) for row in document["supply"]]
        entries = [(name, row, value // 1 if unit else value) for name, row, value in entries]
        entries += [("idle", row, value) for _, row, value in entries]
        for row in result["allocations"]:
            entries.append(("granted", row, row["granted"]))
            entries += [("idle", piece, -piece["quantity"]) for piece in row["placement"]]
        for name, row, value in entries:
            for node in lineage(row["node"])[-2:]:
                expected[f"orgmarket_{name}", node, row["resource"]] += value
        prices = {(row["node"], row["resource"]): row["price"] for row in result["prices"]}
        for name, labels, value, *_ in worker.samples():
            if name in ("orgmarket_supply", "orgmarket_granted", "orgmarket_idle"):
                assert value == pytest.approx(
                    expected.pop((name, labels["node"], labels["resource"]), 0), abs=1e-7
                )
            elif name == "orgmarket_price":
                cells = [(node, labels["resource"]) for node in lineage(labels["node"])]
                assert value == pytest.approx(next(prices[cell] for cell in cells if cell in prices))
        assert not expected, seed


@pytest.mark.parametrize(
    "events",
    [[{"type": "market"}], [{"type": "node", "node": "a"}], [{"type": "resource", "resource": "gpu"}]],
)
def test_a_market_that_is_only_begun_is_shown(events):
    worker = Worker()
    worker.markets["m"] = markets.RunningMarket(MarketState("m"))
    worker.tick(*events, budget("nobody", 1))
    assert (worker.read("market_supply"), worker.read("held_entries")) == (0, 1)
    assert worker.read("supply", "node") == {}


def test_series_of_a_removed_node_go_away():
    worker = Worker(flat(4, {"a": (1, 9), "b": (1, 9)}))
    assert 'node="b"' in worker.text()
    worker.tick({"type": "node", "node": "b", "remove": True})
    assert 'node="b"' not in worker.text()
    assert worker.read("granted", node="a") == pytest.approx(4)


def test_a_market_that_leaves_takes_its_series_and_returns_with_new_counters():
    worker = Worker(flat(4, {"a": (3, 9), "b": (1, 9)}, unit=1))
    worker.tick(budget("b", 9))
    worker.tick()
    assert worker.read("chips_moved_total") == 2
    handed_over = worker.markets.pop("m")
    assert 'market="m"' not in worker.text()
    worker.markets["m"] = handed_over
    worker.tick()
    assert worker.read("chips_moved_total") == 0
    assert nonzero(worker.read("rounds_total", "outcome")) == {"unchanged": 1}


def test_rounds_are_told_apart_by_outcome():
    worker = Worker(flat(4, {"a": (3, 9), "b": (1, 9)}, unit=1))
    sweeps = worker.read("sweeps")

    def outcome(*events):
        worker.tick(*events)
        assert (worker.read("granted", node="a"), worker.read("sweeps")) == (3, sweeps)
        return [*nonzero(worker.read("last_round_outcome", "outcome"))]

    assert outcome() == ["unchanged"]
    with mock.patch.object(clearing, "certify", return_value=Verdict({"flow": 0.5}, "planted")):
        assert outcome(budget("b", 9)) == ["uncertified"]
    assert worker.read("certificate_error_ratio", rule="flow") == 0.5
    with mock.patch.object(markets, "clear", side_effect=ZeroDivisionError):
        assert outcome() == ["failed"]
    counted = dict.fromkeys(["cleared", "unchanged", "uncertified", "failed"], 1)
    assert worker.read("rounds_total", "outcome") == counted | {"unconverged": 0}
    phases = worker.read("round_phase_duration_seconds_count", "phase")
    assert phases == {"layout": 1, "solve": 1, "grants": 1, "certificate": 1, "commit": 4}


def test_a_solve_that_is_cut_short_is_unconverged():
    worker = Worker()
    worker.markets["m"] = markets.RunningMarket(state_of(case("nearly-slack") | {"market": "m"}))
    worker.tick(max_sweeps=1, ago=500)
    assert nonzero(worker.read("last_round_outcome", "outcome")) == {"unconverged": 1}
    assert worker.read("residual") > 1e-9
    assert worker.read("last_round_age_seconds") >= 500


def test_a_market_that_has_never_cleared_shows_its_failure_and_no_prices():
    with mock.patch.object(markets, "clear", side_effect=ZeroDivisionError):
        worker = Worker(COMPANY)
    assert worker.read("last_round_outcome", outcome="failed") == 1
    assert (worker.read("price"), worker.read("sweeps")) == (None, None)


def test_a_worker_with_no_rounds_shows_its_partitions():
    worker = Worker()
    assert (worker.read("ready"), worker.read("interval_seconds")) == (1, 7)
    worker.seats = {
        0: SimpleNamespace(state="halted", hidden={}, lag={}, rounds={}),
        3: SimpleNamespace(state="waiting", hidden={}, lag={"demand": 5}, rounds={"m": None}),
    }
    worker.problems = ["partition 0 is halted"]
    assert nonzero(worker.read("partition_state", "partition", "state")) == {
        ("0", "halted"): 1,
        ("3", "waiting"): 1,
    }
    assert worker.read("consumer_lag_messages", "partition", "topic") == {("3", "demand"): 5}
    assert worker.read("ready") == 0
    assert set(SEAT_STATES) == set(get_args(State))


def test_rejects_count_up_from_a_zero():
    worker, labels = Worker(), {"topic": "demand", "reason": "message_must_be_json"}
    assert worker.read("rejects_total", **labels) == 0
    worker.metrics.count_events("demand", {"accepted": 5, "message_must_be_json": 2, "node_must_exist": 1})
    assert worker.read("rejects_total", **labels) == 2
    assert worker.read("events_total", "outcome", topic="demand") == {
        "accepted": 5,
        "repeated": 0,
        "rejected": 3,
    }


def wide_market(name="m"):
    """300 teams under the root, of which the last has a child, and 40 resources."""
    teams, resources = [f"t{number:03}" for number in range(300)], [f"r{number:02}" for number in range(40)]
    return market(
        {"root": None} | dict.fromkeys(teams, "root") | {"intern": "t299"},
        [("root", resource, 10) for resource in resources],
        [(team, "r39", 1, 1) for team in teams],
        dict.fromkeys(resources, ()),
        name=name,
    )


def test_a_wide_market_shows_its_largest_units_and_busiest_resources():
    worker = Worker(wide_market())
    assert set(worker.read("granted", "node", resource="r39")) == {
        "root",
        "t299",
        *(f"t{n:03}" for n in range(19)),
    }
    assert worker.read("omitted", "kind") == {"business_unit": 280, "resource": 8}
    assert worker.read("demand", level="root", resource="r39") == 300
    assert (worker.read("market_supply"), worker.read("market_idle")) == (400, 390)


@pytest.mark.parametrize("most", [2, 50, 300])
def test_many_markets_share_one_bound(most, monkeypatch):
    monkeypatch.setattr(nodes, "MOST_PAIRS", most)
    worker = Worker(COMPANY, wide_market("a"), wide_market("b"))
    pairs, omitted = (
        worker.read("supply", "market", "node", "resource"),
        worker.read("omitted", "market", "kind"),
    )
    assert most * 0.8 <= len(pairs) <= most
    assert sum(pair[0] == "m" for pair in pairs) == (9 if most > 2 else 0)
    for name in "ab":
        assert len({r for m, _, r in pairs if m == name}) + omitted[name, "resource"] == 40
        assert len({n for m, n, _ in pairs if m == name} - {"root"}) + omitted[name, "business_unit"] == 300


def test_a_clearing_is_summed_once_and_not_kept_alive():
    worker = Worker(flat(4, {"a": (3, 9), "b": (1, 9)}))
    with mock.patch.object(nodes, "breakdown_of", wraps=nodes.breakdown_of) as summed:
        worker.text(), worker.tick(), worker.text()
        assert summed.call_count == 1
        summed.reset_mock()
    amounts = weakref.ref(worker.rounds()["m"].clearing.equilibrium.amount)
    worker.markets.clear()
    assert amounts() is None


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool")
def test_promtool_finds_no_fault():
    text = Worker(COMPANY).text().encode()
    done = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr


def test_the_docs_list_every_metric_and_the_bounds():
    docs = DOCS.read_text()
    served = set(re.findall(r"^# TYPE (?!orgmarket_process_)(\w+) (\w+)", Worker(COMPANY).text(), re.M))
    assert set(re.findall(r"^\| `(orgmarket_\w+)` \| (\w+) \|", docs, re.M)) == served
    for bound in f"{nodes.MOST_UNITS} business units", f"{nodes.MOST_RESOURCES} resources":
        assert bound in docs
    assert f"{nodes.MOST_PAIRS:,} pairs" in docs
