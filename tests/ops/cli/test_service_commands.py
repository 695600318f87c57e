import json
import random
import time
from itertools import product

import pytest
from pytest import approx

from orgmarket.engine.state.difference import difference
from orgmarket.engine.state.market import MarketState
from orgmarket.streams.clients.live import current_state
from support import faulty, markets
from support.cli import COMMAND, documents, invoke, succeeds
from support.markets import by_cell, market
from support.plans import teams
from support.seeds import seeds
from support.two_teams import MARKET, A

EMPTY = MarketState("m").snapshot()


def test_difference_turns_any_market_into_any_other():
    for seed in seeds(400):
        start, want = (
            markets.random_market(seed),
            markets.random_market(seed + 1, random.Random(seed).choice([None, 8])),
        )
        state = markets.state_of(start)
        markets.apply_all(state, markets.random_events(seed, start, 10))
        for change in list(difference(state.snapshot(), markets.snapshot(want))):
            state.apply(change.event)
        assert not list(difference(state.snapshot(), markets.snapshot(want))), seed
        assert markets.result_of(state) == markets.cleared(want)
    assert list(difference(MarketState("m").snapshot(), markets.snapshot(want)))


def test_sync_of_a_plan_keeps_what_a_connector_reports(service, write, tmp_path):
    succeeds("send", write("old.json", MARKET), *service.flags)
    service.send({"type": "usage", "node": "a", "resource": "gpu", "set": 1})
    plan = {key: MARKET[key] for key in ("market", "nodes", "resources")} | {"plan": {"credits": 9}}
    (folder := tmp_path / "m").mkdir()
    for name, rows in {
        "plan": "credits\n9",
        "nodes": "node,parent\nroot,",
        "resources": "resource\ngpu",
    }.items():
        (folder / f"{name}.csv").write_text(rows)

    def changed(path):
        lines = succeeds("send", path, "--sync", "--dry-run", "--json", *service.flags).stdout.splitlines()
        return {json.loads(line)["type"] for line in lines} & {"supply", "demand", "usage", "plan"}

    assert changed(write("plan.json", plan)) == changed(folder) == {"plan"}
    assert changed(write("bare.json", plan | {"supply": []})) == {"plan", "supply"}


def test_sync_makes_the_live_market_equal_the_file(service, write):
    succeeds("send", write("old.json", MARKET), *service.flags)
    service.worker()
    service.settle()
    service.send({"type": "budget", "node": "ghost", "resource": "gpu", "set": 1})
    new = write(
        "new.json",
        market({"root": None, "c": "root", "a": "c"}, [("root", "gpu", 10)], [("a", "gpu", 6, 3)], unit=1),
    )

    before = service.settle()["offsets"]
    preview = succeeds("send", new, "--sync", "--dry-run", *service.flags)
    assert [line.split() for line in preview.stdout.splitlines() if " demand " in line] == [
        ["m", "demand", "b", "gpu", "8", "remove"],
        ["m", "demand", "a", "gpu", "8", "set", "3"],
    ]
    assert service.settle()["offsets"] == before

    succeeds("send", new, "--sync", *service.flags)
    assert service.granted() == {("a", "gpu"): 3, ("b", "gpu"): 0} and service.settle()["held"] == 0
    assert "already equals" in succeeds("send", new, "--sync", *service.flags).stderr
    assert not service.records("rejects")


def test_a_file_with_only_the_plan_touches_nothing_else(service, write):
    def live():
        events = [
            change.event for change in difference(EMPTY, current_state(service.cluster, "m").snapshot())
        ]
        return {(each.type, vars(each).get("node")): each for each in events}

    service.send_market(MARKET)
    service.send({"type": "usage", **A, "set": 3}, {"type": "freeze", "set": True})
    before = live()
    nodes = [row | {"shares": 3} if row["node"] == "a" else row for row in MARKET["nodes"]]
    for credits, (more, options) in enumerate(
        product([{"nodes": nodes, "resources": MARKET["resources"]}, {"nodes": nodes}, {}], [[], ["--sync"]]),
        1,
    ):
        succeeds(
            "send",
            write("p.json", {"market": "m", "plan": {"credits": credits}} | more),
            *options,
            *service.flags,
        )
        after = live()
        assert (after.pop(("plan", None)).credits, after.pop(("shares", "a")).set, after) == (
            credits,
            3,
            before,
        )

    succeeds("send", write("m.json", MARKET | {"supply": []}), "--sync", *service.flags)
    assert before.keys() - live().keys() == {("supply", "root")}


def test_send_shows_the_live_values_that_it_replaces(service, write):
    def rows(text):
        return [line.split()[1:] for line in text.splitlines() if line.startswith("m ")]

    sheet = write("m.json", MARKET)
    assert "note" not in succeeds("send", sheet, *service.flags).stderr
    service.send(
        {"type": "supply", "node": "root", "resource": "gpu", "add": -4}, {"type": "demand", **A, "set": 0}
    )
    changes = [["supply", "root", "gpu", "6", "set", "10"], ["demand", "a", "gpu", "0", "set", "8"]]
    preview = succeeds("send", sheet, "--dry-run", *service.flags)
    assert [row for row in rows(preview.stdout) if row[-1] != "(same)"] == changes
    assert ["budget", "a", "gpu", "6", "set", "6", "(same)"] in rows(preview.stdout)
    assert "of which 2 would change" in preview.stderr
    log = write(
        "log.jsonl", [{"type": "budget", "market": "m", **A, **each} for each in ({"add": 1}, {"set": 6})]
    )
    assert [row[3:] for row in rows(succeeds("send", log, "--dry-run", *service.flags).stdout)] == [
        ["6", "add", "1"],
        ["6", "set", "6"],
    ]
    assert rows(succeeds("send", sheet, *service.flags).stderr) == changes


def test_send_names_the_controls_that_a_file_no_longer_has(service, write):
    before = teams(8, {"a": 8, "b": 8}, guarantees={"b": 2}, notice=60)
    succeeds("send", write("old.json", before), *service.flags)
    new = write("new.json", teams(8, {"a": 8, "b": 8}))
    assert "2 live values standing that it does not have: 'notice', 'guarantee b gpu'" in (
        succeeds("send", new, *service.flags).stderr
    )
    succeeds("send", new, "--sync", *service.flags)
    assert "note" not in succeeds("send", new, *service.flags).stderr


def test_send_checks_everything_first(service, write):
    good = {"type": "budget", "market": "m", **A, "set": 1}
    log = write("log.jsonl", [good, good | {"set": -1}, good])
    refused = invoke("send", write("m.json", MARKET), log, *service.create().flags)
    assert refused.returncode == 2 and "log.jsonl, line 2: value_must_not_be_negative" in refused.stderr
    assert not service.raw_records("budget")
    succeeds("send", log, "--skip-bad", *service.flags)
    assert [len(json.loads(record.value)) for record in service.raw_records("budget")] == [2]


def test_send_paces_a_log(service, write, monkeypatch):
    events = [
        {"type": "budget", "market": "m", **A, "set": 1, "time": f"2026-01-01T0{hour}:00:00Z"}
        for hour in (0, 1, 3)
    ]
    naps, sleep = [], time.sleep
    monkeypatch.setattr(
        time, "sleep", lambda seconds: naps.append(seconds) if seconds > 100 else sleep(seconds)
    )
    succeeds("send", write("log.jsonl", events), "--speed", 2, *service.flags)
    assert naps == approx([1800, 5400], abs=60) and len(service.raw_records("budget")) == 3


def test_a_dump_replays_to_the_live_result(service, tmp_path):
    service.create(2)
    start = markets.random_market(11)
    for name in "mo":
        service.send_market(start | {"market": name})
        for event in markets.random_events(3, start | {"market": name}, 30):
            service.send(event, market=name)
    service.send_raw("demand", json.dumps({"type": "budget", "market": "m", **A, "set": 1e6}).encode())
    service.worker()
    dumped = succeeds("dump", *service.flags, "-o", tmp_path / "log.jsonl.gz")
    assert "1 event that a worker rejects as event_must_be_on_its_topic" in dumped.stderr
    last = {result["market"]: result for result in documents("replay", tmp_path / "log.jsonl.gz", "--json")}
    for name in "mo":
        live = service.granted(name)
        assert any(live.values()) and by_cell(last[name]["allocations"], "granted") == approx(live)


def test_explain_what_if_and_export_read_the_live_market(service, write):
    service.send_market(MARKET)
    service.worker()
    number = service.settle()["round"]
    (live,), (filed,) = (
        documents("explain", "b", *source, "--json") for source in (service.flags, [write("m.json", MARKET)])
    )
    assert live["round"] >= number and live["bids"] == filed["bids"]
    events = write("more.jsonl", [{"type": "demand", "market": "m", **A, "set": 2}])
    assert "+4" in succeeds("what-if", events, *service.flags).stdout
    more = write("new.json", MARKET | {"supply": [MARKET["supply"][0] | {"quantity": 15}]})
    assert "Supply 10 -> 15" in succeeds("what-if", more, *service.flags).stdout
    assert "gres/gpu=6" in succeeds("export", "slurm", *service.flags).stdout
    assert service.granted() == {("a", "gpu"): 6, ("b", "gpu"): 4}
    assert invoke("explain", "b", "--market", "other", *service.flags).returncode == 2


def test_explain_looks_back_on_the_live_market(service):
    def explained(*options):
        (document,) = documents("explain", "a", "--json", *service.flags, *options)
        return document

    teams = [{"node": "root"}, {"node": "a", "parent": "root", "shares": 3}, {"node": "b", "parent": "root"}]
    demand = [{"node": node, "resource": "gpu", "cap": 40} for node in "ab"]
    service.send_market(
        markets.flat(40, {}, unit=1) | {"plan": {"credits": 1}, "nodes": teams, "demand": demand}
    )
    worker = service.worker().ready()
    before = service.settle()
    service.send({"type": "supply", "node": "root", "resource": "gpu", "set": 24})
    between = service.settle()
    service.send({"type": "shares", "node": "a", "set": 1})
    service.settle()
    assert worker.stop() == 0

    then = explained("--at", before["time"])
    assert (then["round"], then["bids"][0]["granted"]) == (before["round"], 30)
    (change,) = explained("--since", before["time"])["since"]["changes"]
    assert (change["before"], change["after"]) == (30, 12)
    assert [(each["cause"], each["chips"]) for each in change["causes"]] == [("supply", -10), ("shares", -8)]
    (change,) = explained("--since", before["time"], "--at", between["time"])["since"]["changes"]
    assert [(each["cause"], each["chips"]) for each in change["causes"]] == [("supply", -12)]
    early = invoke("explain", "a", "--since", "2020-01-01", *service.flags)
    assert early.returncode == 2 and "its first is at" in early.stderr


def test_explain_before_any_round_asks_for_a_worker(service):
    service.send_market(MARKET)
    done = invoke("explain", "a", *service.flags)
    assert done.returncode == 2 and "is a worker running?" in done.stderr


def forge(service, topic, change):
    """A copy of the service's topics under another prefix, with one topic's last record changed."""
    from support.service import INPUTS, Service

    with Service(service.bootstrap, service.folder) as copy:
        for name in (*INPUTS, "prices", "allocations", "rounds"):
            records = service.raw_records(name)
            values = [json.loads(record.value) for record in records]
            if name == "rounds":
                for value in values:
                    for kind, written in value["written"].items():
                        written["end"] = sum(
                            record.offset < written["end"] for record in service.raw_records(kind)
                        )
            if name == topic:
                change(values)
            for record, value in zip([*records, records[-1]], values, strict=False):
                copy.producer.send(copy.topic(name), json.dumps(value).encode(), record.key)
        copy.producer.flush()
        return invoke("audit", *copy.flags)


def test_audit_finds_a_planted_difference(service):
    service.send_market(MARKET)
    worker = service.worker()
    service.settle()
    service.send({"type": "budget", **A, "add": 10})
    service.settle()
    service.more_rounds()
    assert worker.stop() == 0
    assert "no difference in" in succeeds("audit", *service.flags).stdout

    def scale_price(by):
        return lambda values: values[-1]["prices"].update(gpu=values[-1]["prices"]["gpu"] * by)

    assert forge(service, "prices", scale_price(1 + 1e-11)).returncode == 0
    for topic, change, complaint in [
        ("prices", scale_price(1 + 1e-8), "prices record of 'm/root'"),
        (
            "allocations",
            lambda values: values[-1]["allocations"][0].update(granted=3),
            "allocations record of 'm/b'",
        ),
        ("allocations", lambda values: values.append(values[-1]), "no such record"),
        ("budget", lambda values: values[-1].update(add=1), "differs"),
        ("rounds", lambda values: values.pop(1), "round 2 is due"),
        ("rounds", lambda values: values[0].update(grants_digest="0"), "digest"),
    ]:
        found = forge(service, topic, change)
        assert found.returncode == 1 and complaint in found.stderr, found.stderr


def test_audit_rebuilds_each_round_by_the_revision_that_published_it(service):
    document = markets.wide_market(0, 1)
    service.send_market(document)
    for step, command in enumerate([faulty.command("revision:1"), COMMAND]):
        worker = service.worker("--instance-id", "only", command=command)
        service.settle()
        service.send(*markets.new_caps(step, document))
        assert service.settle()["revision"] == step + 1
        assert worker.stop() == 0

    def as_first_released(rounds):
        for round in rounds:
            if round["revision"] == 1:
                del round["revision"]

    assert forge(service, "rounds", as_first_released).returncode == 0
    for revision, complaint in (2, "differs"), (99, "run a newer orgmarket"):
        found = forge(service, "rounds", lambda rounds, to=revision: rounds[0].update(revision=to))
        assert found.returncode == 1 and complaint in found.stderr, found.stderr


@pytest.mark.parametrize("command", [["watch"], ["audit"]])
def test_a_bad_address_is_bad_input(command):
    done = invoke(*command, "--bootstrap", "kafka://user:secret@localhost:9092")
    assert done.returncode == 2 and "HOST:PORT" in done.stderr and "secret" not in done.stderr
