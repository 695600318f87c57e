import json
import subprocess
import sys
from itertools import islice

import pytest
from kafka.admin import ConfigResource

import orgmarket
from support.cli import documents, invoke, run
from support.markets import flat
from support.paths import ROOT
from support.service import eventually
from support.traffic import Traffic

EXAMPLES = ROOT / "examples"


def view(update):
    return {
        (node, grant.resource): grant.granted
        for node, grants in update.allocations.items()
        for grant in grants
    }


def view_at(service, market, round):
    records = [record for record in service.records("allocations", market) if record["round"] <= round]
    return {
        (record["node"], row["resource"]): row["granted"]
        for record in records
        for row in record["allocations"]
    }


@pytest.mark.parametrize("from_start", [True, False])
def test_every_round_comes_whole_and_once(service, from_start):
    with Traffic(service.create(2), 1, "mno"):
        service.worker(interval=0.1)
        service.more_rounds(4)
        updates = list(
            islice(orgmarket.subscribe(service.bootstrap, prefix=service.prefix, from_start=from_start), 45)
        )
    for name in "mno":
        service.settle(name)
        own = [update for update in updates if update.market == name]
        assert [update.round for update in own] == [own[0].round + step for step in range(len(own))]
        assert own[0].round == 1 if from_start else own[0].round >= (4 if name == "m" else 1)
        assert own[0].changed_allocations == set("abcd")
        for update in own:
            assert view(update) == view_at(service, name, update.round)
        for update in own[1:]:
            assert len(update.changed_allocations) == update.record.written["allocations"].records


@pytest.mark.usefixtures("apache")
def test_a_late_joiner_has_the_whole_view_after_compaction(service):
    service.send_market(flat(100, {"steady": (1, 1), "busy": (1, 1)}))
    eager = {"min.compaction.lag.ms": "0", "segment.ms": "100", "min.cleanable.dirty.ratio": "0"}
    with service.admin() as admin:
        admin.alter_configs(
            [ConfigResource("TOPIC", service.topic(name), eager) for name in ("allocations", "checkpoints")]
        )
    worker = service.worker(interval=0.1)

    def is_compacted():
        service.send({"type": "demand", "node": "busy", "resource": "gpu", "add": 0.125})
        service.settle()
        written = len(service.raw_records("allocations"))
        return len(service.fresh_records("allocations")) < written - 2

    eventually(is_compacted)
    for from_start in False, True:
        updates = orgmarket.subscribe(service.bootstrap, "m", prefix=service.prefix, from_start=from_start)
        assert view(next(updates)) == service.granted()
        updates.close()
    assert worker.stop() == 0
    service.worker()
    service.send({"type": "demand", "node": "busy", "resource": "gpu", "set": 7})
    assert service.granted() == {("steady", "gpu"): 1, ("busy", "gpu"): 7}
    assert invoke("audit", *service.flags).returncode == 0


def test_watch_and_the_examples(service):
    service.send_market(flat(10, {"a": (6, 8), "<b>[red]": (4, 8)}, unit=1))
    service.worker()
    service.settle()
    first, second = documents("watch", *service.flags, "--json", "--rounds", 2, "--node", "a")
    assert second["round"] == first["round"] + 1 and (first["changed"], second["changed"]) == (["a"], [])
    assert [(row["node"], row["granted"]) for row in second["allocations"]] == [("a", 6)]
    assert "<b>[red]" in invoke("watch", *service.flags, "--rounds", 1).stdout

    for example in "subscribe.py", "plain_client.py":
        command = [sys.executable, "-u", EXAMPLES / example, service.bootstrap, "m", service.prefix]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            line = process.stdout.readline()
            process.kill()
        assert json.loads(line.partition(": ")[2]) == {"a": {"gpu": 6}, "<b>[red]": {"gpu": 4}}


def test_it_ends_after_a_silence(service):
    assert list(orgmarket.subscribe(service.bootstrap, prefix=service.prefix, timeout=0.1)) == []
    assert list(orgmarket.subscribe(service.create().bootstrap, prefix=service.prefix, timeout=1)) == []


def test_round_numbers_that_go_back_are_told_and_followed(service):
    def publish(number, granted):
        head = {"v": 1, "market": "m", "round": number, "time": f"2026-01-01T00:00:{granted:02}Z"}
        grant = {"resource": "gpu", "granted": granted, "limited_by": "cap", "placement": []}
        change = head | {"node": "a", "allocations": [grant]}
        end = service.send_raw("allocations", json.dumps(change).encode(), b"m/a").offset + 1
        written = {
            "prices": {"records": 0, "partition": 0, "end": 0},
            "allocations": {"records": 1, "partition": 0, "end": end},
        }
        outcome = dict.fromkeys(["partition", "sweeps", "residual", "margin", "moved", "held"], 0)
        outcome |= {
            "converged": True,
            "certified": True,
            "error": None,
            "held_entries": [],
            "grants_digest": "",
        }
        service.send_raw("rounds", json.dumps(head | outcome | {"offsets": {}, "written": written}).encode())

    history = [(1, 10), (2, 20), (3, 30), (2, 40), (3, 50)]
    for number, granted in history:
        publish(number, granted)
    done = run("watch", *service.flags, "--json", "--from-start", "--rounds", 5, "--timeout", 30)
    shown = map(json.loads, done.stdout.splitlines())
    assert [(each["round"], each["allocations"][0]["granted"]) for each in shown] == history
    assert done.stderr.count("went back") == 1 and "market m went back from round 3 to round 2" in done.stderr
