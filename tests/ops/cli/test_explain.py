import json
from pathlib import Path

import pytest

from orgmarket.schemas.inputs.events import encode_event
from orgmarket.schemas.inputs.market_check import validate_market
from orgmarket.schemas.outputs.explanation import Explanation, WhatIf
from support.cli import documents, invoke, run
from support.markets import by_cell, flat, random_market
from support.plans import teams

MARKUP = "[bold]<b>:smile:"


def budget(node, value, **more):
    return {"type": "budget", "market": "m", "node": node, "resource": "gpu", "set": value} | more


def write_lines(name, events):
    Path(name).write_text("".join(json.dumps(event) + "\n" for event in events))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("ORGMARKET_BOOTSTRAP", raising=False)
    market = flat(10, {"vision": (10, 8), MARKUP: (40, 99)}, unit=1)
    Path("m.json").write_text(json.dumps(market))
    opening = [
        json.loads(encode_event(event)) | {"time": "2026-01-01T00:00:00Z"}
        for name in ("m", "other")
        for event in validate_market(market | {"market": name}).events()
    ]
    write_lines("log.jsonl", [*opening, budget("vision", 40, time="2026-01-01T00:05:00Z")])
    write_lines("try.jsonl", [budget("vision", 60)])


def test_explain_in_words_and_as_json():
    (document,) = documents("explain", "vision", "m.json", "--json")
    answer = Explanation.model_validate(document)
    assert (answer.round, answer.bids[0].granted, answer.bids[0].whole_cap.budget) == (None, 2, 160.1)
    text = invoke("explain", "vision", "m.json").stdout
    assert text.startswith("Market m: root > vision") and all(line in text for line in answer.sentences)


@pytest.mark.parametrize(
    "args", [("m.json", "vision"), ("--node", "vision", "m.json"), ("m.json", "--node", "vision")]
)
def test_explain_takes_either_order(args):
    Path("vision").mkdir()
    assert documents("explain", *args, "--json") == documents("explain", "vision", "m.json", "--json")


@pytest.mark.parametrize(("at", "round", "granted"), [((), 6, 5), (("--at", "2026-01-01T00:04:59Z"), 5, 2)])
def test_explain_from_a_log(at, round, granted):
    (document,) = documents("explain", "vision", "log.jsonl", "--market", "m", *at, "--json")
    assert (document["round"], document["bids"][0]["granted"]) == (round, granted)
    assert document["time"] == f"2026-01-01T00:0{round - 1}:00Z"


def test_names_stay_text():
    assert f"{MARKUP} asked for 99 gpu" in invoke("explain", MARKUP, "m.json").stdout
    assert MARKUP in invoke("what-if", "try.jsonl", "m.json").stdout


@pytest.mark.parametrize("source", ["m.json", "log.jsonl"])
def test_what_if_takes_either_order(source):
    (document,) = documents("what-if", "try.jsonl", source, "--json")
    assert WhatIf.model_validate(document).gains[0].after.granted == 6
    assert documents("what-if", source, "try.jsonl", "--json") == [document]
    assert documents("what-if", source, "--events", "try.jsonl", "--json") == [document]


def test_what_if_equals_replaying_the_log_with_the_events():
    (answer,) = documents("what-if", "try.jsonl", "log.jsonl", "--json")
    with open("log.jsonl", "a") as log:
        print(json.dumps(budget("vision", 60, time="2026-01-01T00:06:00Z")), file=log)
    real = documents("replay", "log.jsonl", "--market", "m", "--json")[-1]
    predicted = [row["after"] for row in answer["losses"] + answer["gains"]]
    assert by_cell(predicted, "granted") == by_cell(real["allocations"], "granted")
    assert (answer["moved"], answer["prices"][0]["after"]) == (real["moved"], real["prices"][0]["price"])


def test_what_if_as_tables():
    write_lines(
        "try.jsonl",
        [budget("vision", 60), budget("vison", 1), budget("vision", -1), budget("a", 1, market="x")],
    )
    rows = [" ".join(line.split()) for line in invoke("what-if", "try.jsonl", "m.json").stdout.splitlines()]
    assert "vision gpu 2 6 +4 budget 6 gpu at root" in rows and "root gpu 5 10 +100%" in rows
    for start in "2 held there is no node 'vison'; did you", "3 rejected value_must_not", "4 left out":
        assert any(row.startswith(start) for row in rows)


def test_what_if_reads_a_pipe():
    done = run("what-if", "/dev/stdin", "m.json", "--json", input=json.dumps(budget("vision", 60)))
    assert json.loads(done.stdout)["moved"] == 4


@pytest.mark.parametrize(
    ("args", "words"),
    [
        ("explain", "name a node"),
        ("explain m.json", "name a node"),
        ("explain vision", "--bootstrap"),
        ("explain vison m.json", "did you mean 'vision'?"),
        ("explain nowhere.json vision", "nowhere.json: "),
        ("explain vision log.jsonl", "--market: name one"),
        ("explain vision m.json --at 2026-01-01", "is for an event log"),
        ("explain vision m.json --node vision", "--node"),
        ("what-if", "name a file of events"),
        ("what-if m.json", "is not a file of events"),
        ("what-if m.json nowhere.jsonl", "nowhere.jsonl: "),
        ("what-if m.json nowhere.json", "nowhere.json: "),
        ("what-if empty m.json", "has no event"),
        ("what-if try.jsonl m.json --events try.jsonl", "--events"),
    ],
)
def test_bad_input_names_the_cause(args, words):
    Path("empty").touch()
    done = invoke(*args.split())
    assert (done.returncode, done.stdout) == (2, "") and words in done.stderr, done.stderr


@pytest.mark.parametrize("since", [("2026-01-01 00:02",), ("3m", "--at", "2026-01-01T00:05Z")])
def test_since_gives_the_change_and_its_cause(since):
    args = "explain", "vision", "log.jsonl", "--market", "m", "--since", *since
    (document,) = documents(*args, "--json")
    answer = Explanation.model_validate(document).since
    assert (answer.round, answer.changes[0].before, answer.changes[0].after) == (3, 2, 5)
    assert "\n  +3 from budgets (vision: 10 to 40 gpu)." in invoke(*args).stdout


@pytest.mark.parametrize(
    ("source", "since", "words"),
    [
        ("m.json", "1h", "--since: is for an event log or the service"),
        ("log.jsonl", "2025-12-31", "--since: is before the first round, at 2026-01-01T00:00:00Z"),
        ("log.jsonl", "2026-02-01", "--since: must be before the round that is explained"),
        ("log.jsonl", "lately", "or give an age such as 24h"),
        ("log.jsonl", "99999999999d", "or give an age such as 24h"),
    ],
)
def test_a_bad_since_names_the_cause(source, since, words):
    done = invoke("explain", "vision", source, "--market", "m", "--since", since)
    assert done.returncode == 2 and words in done.stderr, done.stderr


def test_explain_reads_standard_input():
    assert "vision asked for 8" in run("explain", "-", "vision", input=Path("m.json").read_text()).stdout


def test_two_market_files_are_compared_in_the_order_of_diff():
    Path("new.json").write_text(json.dumps(flat(12, {"vision": (30, 8), "ads": (10, 99)}, unit=1)))
    (document,) = documents("what-if", "m.json", "new.json", "--json")
    answer = WhatIf.model_validate(document)
    assert [(row.node, row.change) for row in answer.gains + answer.losses] == [
        ("vision", 6),
        ("ads", 4),
        (MARKUP, -8),
    ]
    assert (answer.moved, answer.supply.after, answer.prices[0].after) == (8, 12, 2.5)
    assert documents("what-if", "--events", "new.json", "m.json", "--json") == [document]
    assert invoke("what-if", "m.json", "new.json").stdout.startswith("From m.json to new.json: 8 changes.")
    assert "Nobody gains or loses" in invoke("what-if", "m.json", "m.json").stdout


def test_a_plan_alone_is_tried_on_the_supply_and_demand_that_stand():
    old = teams(12, {"a": 12, "b": 12})
    nodes = [node | {"shares": 3} if node["node"] == "a" else node for node in old["nodes"]]
    plan = {"market": "m", "plan": old["plan"], "nodes": nodes, "resources": old["resources"]}
    for name, content in ("old", old), ("plan", plan), ("renamed", plan | {"market": "q3"}):
        Path(f"{name}.json").write_text(json.dumps(content))
    write_lines("old.jsonl", map(json.loads, map(encode_event, validate_market(old).events())))
    for files in ("old.json", "plan.json"), ("old.json", "renamed.json"), ("plan.json", "old.jsonl"):
        (answer,) = documents("what-if", *files, "--json")
        changes = [(row["node"], row["change"]) for row in answer["gains"] + answer["losses"]]
        assert (changes, answer["applied"]) == ([("a", pytest.approx(3)), ("b", pytest.approx(-3))], 1)


@pytest.mark.parametrize("seed", range(8))
def test_two_unrelated_files_differ_as_their_clearings_do(seed):
    old = random_market(seed)
    shuffled = old | {table: old[table][::-1] for table in ("resources", "supply", "demand")}
    for name, content in ("old", old), ("new", random_market(seed + 100)), ("same", shuffled):
        Path(f"{name}.json").write_text(json.dumps(content | {"market": name}))
    before, after = (
        {(row["node"], row["resource"]): row["granted"] for row in result["allocations"]}
        for result in documents("clear", "old.json", "new.json", "--json")
    )
    (answer,) = documents("what-if", "old.json", "new.json", "--json")
    changes = {bid: after.get(bid, 0) - before.get(bid, 0) for bid in before | after}
    assert {(row["node"], row["resource"]): row["change"] for row in answer["gains"] + answer["losses"]} == {
        bid: change for bid, change in changes.items() if change
    }
    (answer,) = documents("what-if", "old.json", "same.json", "--json")
    assert (answer["applied"], answer["gains"], answer["losses"], answer["prices"]) == (0, [], [], [])
