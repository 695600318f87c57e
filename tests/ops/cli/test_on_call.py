"""`rejects`, `send --wait`, `freeze`, `thaw` and `remove`, against a worker."""

import io
import json
import signal
from contextlib import closing
from importlib.metadata import version

import orgmarket
from support import faulty
from support.cli import documents, invoke, succeeds
from support.service import eventually
from support.two_teams import MARKET, A, granted

LESS = {"type": "demand", "market": "m", **A, "set": 2}


def test_rejects_are_shown_to_their_sender_and_to_the_operator(service, write):
    service.create(2)
    late = invoke("send", write("m.json", MARKET), "--wait", "--timeout", 0, *service.flags)
    assert late.returncode == 1 and "is a worker running?" in late.stderr
    worker = service.worker()
    service.send_raw("demand", b'\x1b[2J{"market": "m", "node": "[b]"', None, partition=0)

    ghost = LESS | {"node": "ghost"}
    held = succeeds("send", write("good.jsonl", [LESS, ghost]), "--wait", *service.flags)
    assert "demand ghost gpu: there is no 'ghost'" in held.stderr and not held.stdout
    assert service.records("allocations")[-2]["allocations"][0]["granted"] == 2

    bad = {"type": "demand", "market": "m", "node": "b", "resource": "gpu", "add": -99}
    for market in "m", "typo":  # The second has no accepted event, and so no round.
        done = invoke("send", write("bad.jsonl", [bad | {"market": market}] * 2), "--wait", *service.flags)
        assert done.returncode == 2 and "2 events rejected" in done.stderr
        rows = [line.split()[2:7] for line in done.stdout.splitlines()[2:]]
        assert rows == [[market, "b", "demand", "gpu", "result_must_not_be_negative"]] * 2

    listed = documents("rejects", "--json", *service.flags)
    assert [(each["market"], each["node"]) for each in listed] == [
        (None, "[b]"),
        *[("m", "b")] * 2,
        *[("typo", "b")] * 2,
    ]
    assert all(each in service.records("rejects") for each in listed)
    shown = succeeds("rejects", "--market", "m", "--node", "[b]", *service.flags).stdout
    assert len(shown.splitlines()) == 3 and "\\x1b[2J" in shown and "\x1b" not in shown
    assert "No such event" in succeeds("rejects", "--since", "2999-01-01", *service.flags).stderr
    assert documents("rejects", "--json", "--since", "15m", *service.flags) == listed
    assert "there would be 5, of " in succeeds("rejects", "--market", "mm", *service.flags).stderr

    kept = write("kept.jsonl", [LESS | {"id": "fix"}])
    assert "will not count" not in succeeds("send", kept, "--wait", *service.flags).stderr
    assert "will not count: 'fix'" in succeeds("send", kept, "--wait", *service.flags).stderr
    typo = invoke("dump", "--market", "mm", "-o", kept, *service.flags)
    assert typo.returncode == 2 and "did you mean 'm'?" in typo.stderr and "fix" in kept.read_text()
    new = succeeds("send", write("mm.json", MARKET | {"market": "mm"}), "--dry-run", *service.flags)
    assert "mm is a new market, beside 'm'" in new.stderr

    assert f"orgmarket {version('orgmarket')} is starting" in worker.log
    assert f'orgmarket_build_info{{version="{version("orgmarket")}"}} 1' in worker.get("/metrics")[1]


def test_a_freeze_holds_the_grants_across_a_crash_and_says_what_a_thaw_changes(service):
    for name in "mo":
        service.send_market(MARKET | {"market": name})
    worker = service.worker("--instance-id", "only")
    service.settle()
    typo = invoke("freeze", "mm", *service.flags)
    assert typo.returncode == 2 and "did you mean 'm'?" in typo.stderr
    assert "Nobody gains or loses" in succeeds("freeze", "m", *service.flags).stdout
    for name in "mo":
        service.send(LESS | {"market": name}, market=name)
    assert (granted(service), granted(service, "o")) == ({"a": 6, "b": 4}, {"a": 2, "b": 8})

    worker.stop(signal.SIGKILL)
    worker = service.worker("--instance-id", "only")
    eventually(lambda: 'orgmarket_frozen{market="m"} 1' in (worker.get("/metrics") or (0, ""))[1])
    assert 'orgmarket_market_granted{market="m"} 10' in worker.get("/metrics")[1]
    assert service.settle()["frozen"]
    exported = succeeds("export", "slurm", "--market", "m", *service.flags)
    assert "gres/gpu=6" in exported.stdout and "market m is frozen" in exported.stderr
    for command in ("freeze", "m"), ("thaw", "m", "--dry-run"):
        (change,) = documents(*command, "--json", *service.flags)
        assert [(row["node"], row["change"]) for row in change["gains"] + change["losses"]] == [
            ("b", 4),
            ("a", -4),
        ]
    assert granted(service) == {"a": 6, "b": 4}

    assert "Market m is thawed." in succeeds("thaw", "m", *service.flags).stderr
    assert granted(service) == {"a": 2, "b": 8} and "frozen" not in service.settle()
    assert {each["market"] for each in service.records("rounds")} == {"m", "o"}
    succeeds("audit", *service.flags)


def test_what_the_first_release_rejected_never_counts(service):
    service.send_market(MARKET)
    old = service.worker(command=faulty.command("controls:refused"))
    service.settle()
    for command in ("freeze", "m"), ("remove", "m", "--yes"):
        refused = invoke(*command, *service.flags)
        assert refused.returncode == 1 and "Upgrade it first" in refused.stderr
    assert old.stop() == 0

    service.send(LESS, {"type": "notice", "set": 0})
    service.worker()
    assert granted(service) == {"a": 2, "b": 8}
    succeeds("audit", *service.flags)
    dumped = succeeds("dump", *service.flags)
    types = {json.loads(line)["type"] for line in dumped.stdout.splitlines()}
    assert types & {"freeze", "end", "notice"} == {"notice"} and "left out 5 events" in dumped.stderr


def test_remove_ends_a_market_and_its_name_can_be_used_again(service, monkeypatch, caplog, tmp_path):
    for name in "mo":
        service.send_market(MARKET | {"market": name})
    worker = service.worker()
    service.more_rounds(5)
    for answer in "", "no\n":
        monkeypatch.setattr("sys.stdin", io.StringIO(answer))
        kept = invoke("remove", "m", *service.flags)
        assert kept.returncode == 1 and "3 nodes, 2 bids and a supply of 10" in kept.stderr
    assert granted(service) == {"a": 6, "b": 4}

    def subscription(**options):
        return closing(
            orgmarket.subscribe(service.bootstrap, "m", prefix=service.prefix, timeout=60, **options)
        )

    def grants(update):
        return {node: rows[0].granted for node, rows in update.allocations.items() if rows[0].granted}

    monkeypatch.setattr("sys.stdin", io.StringIO("y\n"))
    assert "Market m is removed." in succeeds("remove", "m", *service.flags).stderr
    service.more_rounds(3, "o")
    last = service.records("rounds", "m")[-1]
    assert last["removed"] and [
        each["allocations"][0]["granted"] for each in service.records("allocations", "m")[-2:]
    ] == [0, 0]
    checkpoint = {record.key: record.value for record in service.raw_records("checkpoints")}
    assert not any(value for key, value in checkpoint.items() if key.startswith(b"m/"))
    assert (
        list(json.loads(checkpoint[b"head"])["markets"]) == ["o"]
        and 'market="m"' not in worker.get("/metrics")[1]
    )
    assert invoke("remove", "m", "--yes", *service.flags).returncode == 2
    assert service.records("rounds", "m")[-1] == last

    service.send_market(MARKET | {"demand": MARKET["demand"][:1]})
    assert granted(service) == {"a": 8, "b": 0}
    with subscription() as late, subscription(from_start=True) as early:
        assert grants(next(late)) == {"a": 8}
        seen = [next(early) for _ in range(len(service.records("rounds", "m")))]
    assert [grants(seen[at]) for at in (0, last["round"] - 1, -1)] == [{"a": 6, "b": 4}, {}, {"a": 8}]
    assert (
        seen[last["round"]].round == 1 and "b" not in seen[-1].allocations and "went back" not in caplog.text
    )

    succeeds("remove", "o", "--yes", *service.flags)
    succeeds("audit", *service.flags)
    succeeds("dump", *service.flags, "-o", tmp_path / "log.jsonl")
    replayed = {
        each["market"]: each["allocations"] for each in documents("replay", tmp_path / "log.jsonl", "--json")
    }
    assert [row["granted"] for row in replayed["m"]] == [8] and replayed["o"] == []
