import csv
import gzip
import io
import json
import subprocess

import orjson
import pytest

from orgmarket.schemas.inputs.events import encode_event
from orgmarket.schemas.inputs.market_check import validate_market
from orgmarket.schemas.outputs.rounds import ReplayedRound
from support.cli import COMMAND, documents, invoke, run
from support.markets import flat
from support.paths import TRACES

HELIOS = TRACES / "helios" / "events.jsonl.gz"


def at(clock, day="2026-03-04"):
    return f"{day}T{clock}Z"


def opening(time, name="m", team="a"):
    market = validate_market(flat(10, {team: (1, 1)}, unit=1) | {"market": name})
    return [json.loads(encode_event(event)) | {"time": time} for event in market.events()]


def cap(value, time, name="m"):
    return {"type": "demand", "market": name, "node": "a", "resource": "gpu", "set": value, "time": time}


def text_of(lines):
    return "".join((line if isinstance(line, str) else json.dumps(line)) + "\n" for line in lines)


@pytest.fixture
def log(tmp_path):
    def write(*lines):
        (tmp_path / "log.jsonl").write_text(text_of(lines))
        return tmp_path / "log.jsonl"

    return write


def course(*args):
    rounds = documents("replay", *args, "--json")
    return [(round["time"][11:19], round["allocations"][0]["granted"]) for round in rounds]


def test_a_round_includes_the_events_up_to_and_at_its_time(log):
    path = log(
        *opening(at("09:00:01")),
        cap(2, at("09:02:00")),
        cap(3, at("09:02:00.001")),
        cap(4, "2026-03-04T10:04:30+01:00"),
    )
    assert course(path) == [
        ("09:01:00", 1),
        ("09:02:00", 2),
        ("09:03:00", 3),
        ("09:04:00", 3),
        ("09:05:00", 4),
    ]
    assert course(path, "--interval", 150) == [("09:02:30", 3), ("09:05:00", 4)]
    assert course(path, "--from", "2026-03-04 09:02", "--to", "2026-03-04 09:03:59") == [
        ("09:02:00", 2),
        ("09:03:00", 3),
    ]
    rounds = [ReplayedRound(**round) for round in documents("replay", path, "--json")]
    assert [(round.round, round.stats.sweeps) for round in rounds] == [(1, 1), (2, 1), (3, 1), (4, 0), (5, 1)]


def test_markets_run_side_by_side(log):
    path = log(*opening(at("09:00:00")), *opening(at("09:01:00"), "n"), cap(2, at("09:02:00")))
    rounds = [(round["market"], round["round"]) for round in documents("replay", path, "--json")]
    assert rounds == [("m", 1), ("m", 2), ("n", 1), ("m", 3), ("n", 2)]
    assert course(path, "--market", "n") == [("09:01:00", 1), ("09:02:00", 1)]


def test_untimed_and_late_events_count_in_the_next_round(log):
    assert course(log(*opening(None), cap(5, None))) == [("00:00:00", 5)]
    path = log(*opening(at("09:00:00")), cap(2, at("09:01:00")), cap(3, at("08:00:00")))
    assert course(path) == [("09:00:00", 1), ("09:01:00", 3)]
    assert "1 event came after" in invoke("replay", path).stderr


def test_a_bad_line_is_reported_with_its_number_and_stops_nothing(log):
    start = opening(at("09:00:00"))
    path = log(*start, "", "{oops", cap(-1, at("09:00:00")), "x" * 3_000_000, cap(2, at("09:01:00")))
    done = invoke("replay", path)
    for offset, reason in (2, "must_be_json"), (3, "must_not_be_negative"), (4, "must_fit_limits"):
        assert any(
            f"line {len(start) + offset}:" in line and reason in line for line in done.stderr.splitlines()
        )
    assert done.returncode == 0 and course(path)[-1] == ("09:01:00", 2)
    assert invoke("replay", path, "--strict").returncode == 2


@pytest.mark.parametrize("wild", ["1970-01-01", "2026-04-20", "2099-01-01", "9999-12-31"])
@pytest.mark.parametrize("place", [0, 1])
def test_one_wild_time_costs_no_rounds(log, wild, place):
    lines = [cap(2, at("09:01:00")), cap(3, at("09:02:00"))]
    lines = [*opening(at("09:00:00")), *lines]
    lines.insert(-1 if place else 0, cap(7, at("23:59:30", wild)) | {"node": "other"})
    rounds = documents("replay", log(*lines), "--json")
    assert [round["allocations"][0]["granted"] for round in rounds if round["allocations"]] == [1, 2, 3]
    assert len(rounds) <= 4


def test_held_entries_are_reported(log):
    path = log(*opening(None), cap(2, None) | {"node": "ghost"})
    assert "1 held, for lack of 'ghost'" in invoke("replay", path).stderr
    assert documents("replay", path, "--json")[0]["held"] == 1


def test_a_long_silence_is_left_out_and_said(log):
    path = log(*opening(at("09:00:00")), cap(2, at("23:59:30", "9999-12-31")))
    assert [granted for _, granted in course(path)] == [1, 2]
    assert "left out those rounds" in invoke("replay", path).stderr


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace("\n", "\n \n").rstrip().encode(),
    ],
)
def test_ordinary_files_give_the_clean_result(tmp_path, encode):
    (tmp_path / "log").write_bytes(encode(text_of([*opening(at("09:00:00")), cap(2, at("09:01:00"))])))
    assert course(tmp_path / "log") == [("09:00:00", 1), ("09:01:00", 2)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "no event"),
        (gzip.compress(b"x" * 40_000_000), "without a whole line"),
        (gzip.compress(b"\n" * 40_000_000), "without a whole line"),
        (gzip.compress(text_of(opening(None)).encode())[:-20], "cut short"),
    ],
    ids=["empty", "one line", "blank lines", "cut"],
)
def test_a_useless_log_is_bad_input(tmp_path, content, cause):
    (tmp_path / "log.gz").write_bytes(content)
    done = invoke("replay", tmp_path / "log.gz")
    assert done.returncode == 2 and cause in done.stderr and "log.gz" in done.stderr


@pytest.mark.parametrize(("name", "pack"), [("m.json", bytes), ("m.json.gz", gzip.compress)])
def test_a_market_file_is_sent_to_clear(tmp_path, name, pack):
    (tmp_path / name).write_bytes(pack(json.dumps(flat(10, {"a": (1, 1)}), indent=1).encode()))
    done = invoke("replay", tmp_path / name)
    cause = "is not an event log; a market file is for `orgmarket clear`"
    assert (done.returncode, done.stderr) == (2, f"error: {tmp_path / name}: {cause}\n")


def test_a_piped_log_serves_each_market_of_an_export(log):
    path = log(*opening(at("09:00:00")), *opening(at("09:00:00"), "n"))
    options = "--market", "m", "--market", "n"
    done = run("export", "kueue", "/dev/stdin", *options, input=path.read_text())
    assert (done.returncode, done.stdout) == (0, invoke("export", "kueue", path, *options).stdout)


def test_tidy_csv_keeps_a_formula_as_text(log):
    path = log(*opening(at("09:00:00"), team="=1+1"))
    (row,) = csv.DictReader(io.StringIO(invoke("replay", path, "--csv", "-").stdout))
    assert (row["node"], row["granted"], row["time"], row["round"]) == ("'=1+1", "1", at("09:00:00"), "1")
    assert invoke("replay", path, "--csv", path).returncode == 2 and path.read_text().startswith("{")


@pytest.mark.skipif(not HELIOS.exists(), reason="the Helios trace is not beside the checkout")
def test_the_helios_month():
    rounds = scarce = 0
    with subprocess.Popen([*COMMAND, "replay", HELIOS, "--json"], stdout=subprocess.PIPE) as replay:
        for round in map(orjson.loads, replay.stdout):
            rounds += 1
            assert round["certified"] and round["converged"] and round["round"] == rounds
            is_short = any(row["limited_by"] == "budget" for row in round["allocations"])
            assert not is_short or sum(row["granted"] for row in round["allocations"]) == 856
            scarce += is_short
    assert (replay.returncode, rounds, scarce) == (0, 44_608, 504)
