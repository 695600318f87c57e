import csv
import json
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest

from orgmarket.schemas.inputs.events import encode_event
from orgmarket.schemas.inputs.market_check import validate_market
from support.cli import documents, invoke

START = datetime(2026, 3, 2, tzinfo=UTC)
MARKET = {
    "market": "m",
    "unit": 1,
    "plan": {"credits": 160},
    "nodes": [
        {"node": "root"},
        {"node": "lab", "parent": "root"},
        {"node": "a", "parent": "lab"},
        {"node": "=b", "parent": "root"},
    ],
    "resources": [{"resource": "gpu"}],
    "supply": [{"node": "root", "resource": "gpu", "quantity": 16}],
    "demand": [{"node": team, "resource": "gpu", "cap": 100} for team in ("a", "=b")],
}


def at(minutes):
    return (START + timedelta(minutes=minutes)).isoformat()


def told(minutes, kind, node, value):
    return {"type": kind, "time": at(minutes), "node": node, "resource": "gpu", "set": value}


@pytest.fixture
def log(tmp_path):
    def write(*events, start=at(0), **more):  # noqa: B008
        first = (json.loads(encode_event(event)) for event in validate_market(MARKET | more).events())
        lines = [*(event | ({"time": start} if start else {}) for event in first), *events]
        (tmp_path / "log.jsonl").write_text("".join(json.dumps({"market": "m"} | e) + "\n" for e in lines))
        return tmp_path / "log.jsonl"

    return write


def billed(*arguments):
    return {
        line["node"] + "+" * line["total"]: (line["granted_hours"], line["used_hours"], line["credits"])
        for line in documents("bill", *arguments, "--json")
    }


def period(start, end):
    return "--from", at(start), "--to", at(end)


@pytest.mark.parametrize("interval", [1, 60, 7 * 60, 86_400])
def test_events_count_from_their_own_second_whatever_the_interval(log, interval):
    path = log(told(7.5, "usage", "a", 4), told(37.5, "demand", "=b", 0))
    # At a price of 10 throughout, a has 8 chips and then 16, and uses 4 of them from 7.5 minutes on.
    a, b = (5 + 6, 1 + 3.5, 600 + 2100), (5, 5, 3000)
    assert billed(path, *period(0, 60), "--interval", interval) == {
        "root+": (16, 9.5, 5700),
        "=b": b,
        "lab+": a,
        "a": a,
    }


def test_periods_add_up_with_savings_and_notice(log):
    events = told(0, "demand", "=b", 0), told(50.25, "demand", "=b", 100), told(99, "usage", "a", 2)
    path = log(*events, plan={"credits": 160, "save_for": 3600, "leverage": 4}, notice=600)
    whole, *parts = (billed(path, *period(*ends)) for ends in ((0, 180), (0, 70.1), (70.1, 180)))
    for node, figures in whole.items():
        assert figures == pytest.approx([sum(part[node][index] for part in parts) for index in range(3)])
    assert whole["root+"][0] == pytest.approx(48)
    assert billed(path, *period(0, 60))["=b"] == (0, 0, 0)  # a is under notice.
    assert billed(path, *period(61, 62))["=b"][0] > 8 / 60  # And b has saved.


def test_guaranteed_chips_cost_nothing(log):
    path = log(guarantees=[{"node": "a", "resource": "gpu", "quantity": 8}])
    found = billed(path, *period(0, 60))
    assert (found["a"], found["=b"]) == ((12, 12, 4800), (4, 4, 4800))


def test_a_stated_budget_is_spent_by_the_minute(log):
    demand = [{"node": "a", "resource": "gpu", "cap": 100, "budget": 5}]
    assert billed(log(plan=None, demand=demand, start=None), *period(0, 60))["a"] == (16, 16, 300)


def test_a_unit_is_billed_for_a_team_while_it_has_it_and_for_its_own_bids(log):
    move = {"type": "node", "time": at(15), "node": "=b", "parent": "lab"}
    found = billed(log(move, told(30, "demand", "lab", 2)), *period(0, 60))
    assert (found["lab"][0], found["lab+"][0], found["root+"][0]) == (1, 2 + 12, 16)


def test_the_period_is_the_logs_own_unless_given(log):
    path = log(told(30, "demand", "a", 0))
    assert billed(path)["root+"][0] == 8
    assert "has rounds only from 2026-03-02T00:00:00" in invoke("bill", path, *period(-60, 60)).stderr


def test_the_table_and_the_csv(log):
    path = log()
    shown = [line.split() for line in invoke("bill", path, *period(0, 60)).stdout.splitlines()]
    assert ["lab", "(total)", "gpu", "8", "8", "4,800"] in shown
    rows = list(csv.DictReader(invoke("bill", path, *period(0, 60), "--csv", "-").stdout.splitlines()))
    assert [(row["node"], row["total"], row["credits"]) for row in rows[:2]] == [
        ("root", "true", "9600"),
        ("'=b", "false", "4800"),
    ]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (period(60, 0), "must be before --to"),
        (period(-60, -30), "no event that applies by that time"),
        ((), "give --from and --to"),
        (("--json", "--csv", "-"), "cannot share"),
    ],
)
def test_bad_requests(log, options, cause):
    done = invoke("bill", log(), *options)
    assert (done.returncode, done.stdout) == (2, "") and cause in done.stderr


def test_the_service_bills_its_published_rounds_and_like_balances_not_an_outage(service, log):
    path = log(told(0, "usage", "a", 2), plan={"credits": 160, "save_for": 604_800, "leverage": 2})
    assert invoke("send", path, *service.flags).returncode == 0
    for _ in range(2):
        worker = service.worker()
        service.more_rounds(4)
        worker.stop()
    times = [datetime.fromisoformat(record["time"]) for record in service.records("rounds")]
    gaps = [(later - earlier).total_seconds() for earlier, later in pairwise(times)]
    hours, minutes = sum(gaps) / 3600, sum(gap if gap <= 0.6 else 0.3 for gap in gaps) / 60
    assert max(gaps) > 0.6
    assert billed(*service.flags)["a"] == pytest.approx((8 * hours, 2 * hours, 20 * minutes), rel=1e-3)
