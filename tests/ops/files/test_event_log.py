"""Logs as programs write them."""

import json
from unicodedata import normalize

import pytest

from orgmarket.ops.files import text
from orgmarket.ops.files.event_log import log_events, log_lines
from orgmarket.schemas.inputs.decode import Refused, decode_message
from orgmarket.schemas.inputs.events import encode_event
from orgmarket.streams.machine.log_times import merged_events
from support.cli import documents, invoke

COMPOSED, APART = "Zoë", normalize("NFD", "Zoë")


def event(kind="node", **fields):
    return {"type": kind, "market": "m"} | fields


def log(folder, *events, name="log.jsonl", **options):
    (folder / name).write_text("".join(json.dumps(each, **options) + "\n" for each in events), "utf-8")
    return folder / name


def read(path):
    return [each for _, each in log_events(path)]


@pytest.mark.parametrize(
    "time",
    [
        "2026-03-04T09:00:00+0000",
        "2026-03-04 10:00:00+01",
        "2026-03-04 14:30:00.000 +0530",
        "2026-03-04 09:00:00 UTC",
        "2026-03-04 10:00:00 +0100 CET",
        "2026-03-04T10:00+01:00[Europe/Berlin]",
        "2026-03-04T04:00:00\u221205:00",
        "2026-03-04T09:00:00,000+00:00:00",
        "20260304T090000Z",
        "2026-03-04T09:00:00+00:00Z",
        "2026-03-04 09:00:00 +0000 UTC m=+0.0012",
        "Wed, 04 Mar 2026 09:00:00 GMT",
        "Wed Mar 04 2026 10:00:00 GMT+0100 (Central European Standard Time)",
    ],
)
def test_an_offset_is_read_from_a_file_but_not_from_a_topic(tmp_path, time):
    path = log(tmp_path, event(node="a", time=time))
    assert json.loads(encode_event(*read(path)))["time"] == "2026-03-04T09:00:00Z"
    assert isinstance(*decode_message(path.read_bytes()), Refused)


@pytest.mark.parametrize(
    "time", ["2026-03-04 09:00:00", "2026-03-04 09:00 CST", "03/04/2026 09:00Z", "1772614800"]
)
def test_a_time_that_leaves_doubt_is_rejected(tmp_path, time):
    (refused,) = read(log(tmp_path, event(node="a", time=time)))
    assert time in str(refused.rejection)


@pytest.mark.parametrize("indent", [None, 0, 2])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_array_of_any_size(tmp_path, monkeypatch, indent, encoding):
    monkeypatch.setattr(text, "BLOCK_BYTES", 300_007)
    names = [f'{"x" * 100}}},{{"[{number}' for number in range(8_000)]
    (tmp_path / "log.json").write_text(
        json.dumps([event(node=name) for name in names], indent=indent), encoding
    )
    assert [each.node for each in read(tmp_path / "log.json")] == names


def test_objects_over_many_lines(tmp_path):
    path = log(tmp_path, event(node="a"), event("resource", resource="r", converts_to=["r"]), indent=1)
    assert [(number, each.type) for number, each in log_events(path)] == [(1, "node"), (6, "resource")]


def test_a_bad_event_in_an_array_spoils_no_other(tmp_path):
    good = json.dumps(event(node="a"))
    (tmp_path / "log").write_text(
        f'[\n{good},\n{{"type": "node",\n"node": {{"a": 1}}}},\n{good},\n7,\n{good},\n{good[:20]}'
    )
    assert [number for number, each in log_events(tmp_path / "log") if isinstance(each, Refused)] == [3, 6, 8]
    assert len(read(tmp_path / "log")) == 6


@pytest.mark.parametrize("ensure_ascii", [True, False])
@pytest.mark.parametrize(("declared", "used"), [(COMPOSED, APART), (APART, COMPOSED)])
def test_a_name_is_matched_however_it_is_composed(tmp_path, declared, used, ensure_ascii):
    events = [
        event("demand", node=used, resource=used, set=1),
        event(node=declared),
        [event(node="a", parent=used), {"bad": 1}, event("shares", node=used, set=1)],
        event("resource", resource=declared),
        event("resource", resource="r", converts_to=[used]),
    ]
    found = read(log(tmp_path, *events, ensure_ascii=ensure_ascii))
    written = b"".join(encode_event(each) for each in found if not isinstance(each, Refused)).decode()
    assert (len(found), written.count(declared), written.count(used)) == (7, 7, 0)


def test_names_that_are_both_declared_stay_apart(tmp_path):
    events = (
        event(node=COMPOSED),
        event("demand", node=APART, resource="r", set=1),
        event(node=APART, parent=COMPOSED),
    )
    path = log(tmp_path, *events)
    assert [line for _, line in log_lines(path)] == path.read_bytes().splitlines()


def test_logs_are_merged_by_time_and_each_keeps_its_order():
    def lines(*entries):
        times = ({"time": f"2026-03-04T0{hour}:00:00Z"} if hour else {} for _, hour in entries)
        return [
            (0, json.dumps(event(node=name, **time)).encode())
            for (name, _), time in zip(entries, times, strict=True)
        ]

    logs = lines(("c", 1), ("f", 3), ("g", None), ("h", 2)), lines(("a", None), ("d", 1), ("e", 2), ("i", 3))
    assert "".join(each["node"] for _, (_, each), _ in merged_events(logs, print, print)) == "acdefghi"


def test_replay_reads_several_logs_as_one(tmp_path):
    market = (
        event(node=COMPOSED),
        event("resource", resource="r"),
        event("budget", node=APART, resource="r", set=1),
    )
    bid = [event(kind, node=APART, resource="r", set=4) for kind in ("supply", "demand")]
    logs = log(tmp_path, *market), log(tmp_path, *bid, "oops", name="more.jsonl")
    assert [bid["granted"] for bid in documents("replay", *logs, "--json")[0]["allocations"]] == [4]
    assert "more.jsonl, line 3" in invoke("replay", *logs, "--strict").stderr
    assert "is given twice" in invoke("replay", logs[0], logs[0]).stderr


def test_send_writes_what_a_topic_takes(tmp_path):
    path = log(
        tmp_path, event(node=COMPOSED), event(node="a", parent=APART, time="2026-03-04 10:00:00+01"), indent=2
    )
    assert "2 well-formed events" in invoke("check", path).stdout
    _, sent = documents("send", path, "--bootstrap", "127.0.0.1:9", "--dry-run", "--json")
    assert (sent["parent"], sent["time"]) == (COMPOSED, "2026-03-04T09:00:00Z")
