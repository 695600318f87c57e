import json
from datetime import UTC, datetime

import pytest

from orgmarket.ops.history.reading import read_history
from orgmarket.ops.importers.settings import Settings
from orgmarket.schemas.errors import InputError
from support.imports import Imported

JOBS = "team,gpus,submit,end\nvision,8,2026-03-14 10:00,2026-03-14 14:00\nads,8,2026-03-14 10:00,\n"
PLANNED = {
    "market": "m",
    "plan": {"credits": 50, "save_for": "7d", "leverage": 8},
    "notice": "30m",
    "nodes": [
        {"node": "acme"},
        {"node": "vision", "parent": "acme", "shares": 3},
        {"node": "ads", "parent": "acme", "limit": 6},
    ],
    "resources": [{"resource": "gpu"}],
    "supply": [{"node": "acme", "resource": "gpu", "quantity": 8}],
    "guarantees": [{"node": "ads", "resource": "gpu", "quantity": 1}],
}


def written(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize("assoc", [None, "Account|Share\nroot|1\nvision|3\nads|1\n"])
def test_a_market_files_plan_goes_into_the_log(tmp_path, assoc):
    options = ["--market-file", written(tmp_path, "m.json", json.dumps(PLANNED))]
    options += ["--assoc", written(tmp_path, "assoc.txt", assoc)] if assoc else []
    imported = Imported(tmp_path, JOBS, *options)
    assert imported.of("plan", "credits", "save_for", "leverage") == [(50, 604_800, 8)]
    assert imported.of("notice", "set") == [1800]
    assert ("vision", 3) in imported.of("shares", "node", "set")
    assert imported.of("limit", "node", "set") == [("ads", 6)]
    assert imported.of("guarantee", "node", "resource", "set") == [("ads", "gpu", 1)]
    assert imported.of("budget") == [] and "no budget" not in imported.report


def test_a_flat_import_shares_equally(tmp_path):
    rounds = Imported(tmp_path, JOBS, "--supply", "6").rounds()
    assert (rounds[0], rounds[-1]) == ({"vision": 3, "ads": 3}, {"ads": 6})


def test_an_org_chart_gives_the_tree(tmp_path):
    chart = written(
        tmp_path, "chart.csv", "Id,Name,Parent Id,Shares\n1,Acme,1,\n2,vision,1,75%\n3,ads,1,25%\n"
    )
    imported = Imported(tmp_path, JOBS, "--org-chart", chart, "--supply", "8")
    assert imported.of("node", "node", "parent") == [("Acme", None), ("vision", "Acme"), ("ads", "Acme")]
    assert imported.rounds()[0] == {"vision": 6, "ads": 2}


def test_supply_that_changes(tmp_path):
    rows = "time,gpus\n2026-03-14 12:00,2\n2026-03-01,4\n2026-03-13,16\n2026-03-14 13:00,12\n"
    imported = Imported(tmp_path, JOBS, "--supply-history", written(tmp_path, "supply.csv", rows))
    assert [sum(round.values()) for round in imported.rounds()] == [16, 16, 2, 12, 8]
    times = [event["time"] for event in imported.events]
    assert times == sorted(times)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("time,quantity\n2026-03-14,-1\n", "row 2: a bad value in 'quantity': must not be negative"),
        ("time,quantity\n2026-03-14,unlimited\n", "must be a number, not 'unlimited'"),
        ("time,node,quantity\n2026-03-14,acme,1\n", "has no node 'acme'; its root is 'all'"),
        ("time,cards\n2026-03-14,1\n", "needs the columns time and quantity"),
    ],
)
def test_bad_supply_stops_the_import(tmp_path, rows, message):
    assert message in Imported(tmp_path, JOBS, "--supply-history", written(tmp_path, "s.csv", rows)).refusal


@pytest.mark.parametrize(
    ("columns", "values", "hours"),
    [
        ("duration", "2h", 2),
        ("start,duration", "T11:00,2h", 2),
        ("start,end", "T11:00,T14:00", 3),
        ("end,duration", "T14:00,1h", 1),
        ("end", "T14:00", 4),
    ],
)
def test_a_run_is_without_its_wait(tmp_path, columns, values, hours):
    table = f"team,gpus,submit,{columns}\na,4,T10:00,{values}\n".replace(",T", ",2026-03-14T")
    history = read_history(written(tmp_path, "jobs.csv", table), Settings(), print)
    assert history.runs() == [("a", "gpu", 4, datetime(2026, 3, 14, 10, tzinfo=UTC), hours * 3600)]
    assert any("waiting counts as running" in note for note in history.report.notes) == (columns == "end")


def test_runs_from_slurm(tmp_path):
    rows = [
        "1|T10:00|T11:00|Unknown|RUNNING",
        "2|T10:00|None|T15:00|CANCELLED",
        "3|T09:00|T10:00|T10:30|FAILED",
    ]
    table = "Account|ReqTRES|JobID|Submit|Start|End|State\n" + "".join(
        f"a|gres/gpu=1|{row}\n" for row in rows
    )
    history = read_history(
        written(tmp_path, "jobs.txt", table.replace("|T", "|2026-03-14T")), Settings(), print
    )
    assert [(run.submit.hour, run.seconds) for run in history.runs()] == [(9, 1800), (10, 4 * 3600)]


def test_demand_over_time_has_no_runs(tmp_path):
    history = read_history(written(tmp_path, "d.csv", "time,node,cap\n2026-03-14,a,1\n"), Settings(), print)
    with pytest.raises(InputError, match="holds demand over time, and no jobs"):
        history.runs()
