import gzip
import json
from datetime import datetime

import pytest

from support.imports import Imported
from support.paths import TRACES
from support.tables import CLEAN, write_workbook

HELIOS = TRACES / "helios"
HEADER = "time,node,resource,cap\n"
SOUND = HEADER + "2026-03-14 10:00,a,gpu,4\n"


@pytest.mark.skipif(not HELIOS.is_dir(), reason="the Helios trace is not here")
def test_helios_gives_the_traces_own_demand(tmp_path):
    with gzip.open(HELIOS / "events.jsonl.gz") as log:
        events = [event for event in map(json.loads, log) if event["type"] == "demand"]
    fields = "time", "node", "resource", "set"
    imported = Imported(tmp_path, HELIOS / "demand.csv", "--supply", "856")
    assert imported.of("demand", *fields) == sorted(tuple(map(event.get, fields)) for event in events)
    assert "used 23,831 of 23,831 rows" in imported.report


def test_rows_come_out_in_time_order(tmp_path):
    table = "Demand\n\nDate;Team;Demand\n14.03.2026 11:00;007;unlimited\n14.03.2026 10:00;007;2,5\n"
    imported = Imported(tmp_path, table, "--supply", "8")
    assert imported.demand == ["10:00 007 gpu 2.5", "11:00 007 gpu unlimited"]
    times = [event["time"] for event in imported.events]
    assert times == sorted(times)


@pytest.mark.parametrize(
    ("times", "options", "first"),
    [
        (["03/04/2026 10:00", "13/04/2026"], [], "2026-04-03T10:00:00Z"),
        (["03/04/2026 10:00", "4/13/2026"], [], "2026-03-04T10:00:00Z"),
        (["3/4/26 10:00"], ["--time-format", "mdy"], "2026-03-04T10:00:00Z"),
        (["46085.25"], ["--time-format", "serial"], "2026-03-04T06:00:00Z"),
        (["90"], ["--time-format", "seconds"], "1970-01-01T00:01:30Z"),
        (['"86,400"', '"1,000,000"'], ["--time-format", "seconds"], "1970-01-02T00:00:00Z"),
        (['"86,400"'], ["--time-format", "seconds", "--decimal", "point"], "1970-01-02T00:00:00Z"),
        (['"86,400"', '"90,5"'], ["--time-format", "seconds"], "1970-01-01T00:01:26.400000Z"),
        (["2026_063"], ["--time-format", "%Y_%j"], "2026-03-04T00:00:00Z"),
        (["2026-07-01 10:00"], ["--timezone", "Europe/Berlin"], "2026-07-01T08:00:00Z"),
        (["2026-07-01 10:00"], ["--timezone", "-05:00"], "2026-07-01T15:00:00Z"),
        (["2026-07-01 10:00Z"], ["--timezone", "Europe/Berlin"], "2026-07-01T10:00:00Z"),
    ],
)
def test_times(tmp_path, times, options, first):
    table = HEADER + "".join(f"{time},a,gpu,1\n" for time in times)
    assert Imported(tmp_path, table, *options).of("demand", "time")[0] == first


@pytest.mark.parametrize("row", ['"86,400",a,gpu,1', "86.400;a;gpu;1"])
def test_seconds_to_three_places_are_a_fraction_with_a_note(tmp_path, row):
    header = HEADER.replace(",", ";") if ";" in row else HEADER
    imported = Imported(tmp_path, header + row, "--time-format", "seconds")
    assert imported.of("demand", "time") == ["1970-01-01T00:01:26.400000Z"]
    assert "is read as 86.4; if its mark groups thousands" in imported.report


def test_a_workbooks_count_of_days_keeps_its_digits(tmp_path):
    rows = [["time", "node", "cap"], [46085 + (9 * 60 + 20) / 1440, "a", 1]]
    path = write_workbook(tmp_path, history=rows)
    imported = Imported(tmp_path, path, "--sheet", "history", "--time-format", "serial")
    assert imported.of("demand", "time") == ["2026-03-04T09:20:00Z"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("03/04/2026,a,gpu,1", "row 3: column 'time': '03/04/2026' could be 3 April or 4 March"),
        ("3/13/26,a,gpu,1", "--time-format dmy or --time-format mdy"),
        ("13/04/2026,a,gpu,1\n04/13/2026,a,gpu,2", "some dates put the day first and some the month"),
        ("46085.25,a,gpu,1", "--time-format seconds or --time-format serial"),
        ('2026-03-15,a,gpu,"1,000"', "could be 1 or 1000"),
        ("2026-03-15,a,gpu,", "write 0 or unlimited"),
        ("2026-03-14 10:00,a,gpu,5", "is given twice for this time, with another cap in row 2"),
        ("2026-03-15,a,gpu,unlimited", "--supply: is needed"),
    ],
)
def test_what_is_ambiguous_stops_the_import(tmp_path, row, message):
    assert message in Imported(tmp_path, SOUND + row).refusal


@pytest.mark.parametrize(
    ("row", "why"),
    [
        ("2026-03-15,a,gpu,-1", "row 3: must not be negative"),
        ("2026-03-15,a,gpu,NaN", "not 'NaN'"),
        ("2026-03-15,a,gpu,1e99", "must be finite"),
        ("2026-03-15,\x1b[31ma,gpu,1", "must be printable text, not '\\x1b[31ma'"),
        ("1970-01-01,a,gpu,1", "1970-01-01 is a placeholder"),
        ("9026-03-15,a,gpu,1", "9026-03-15 is a placeholder"),
        ("Total,,,4", "'Total' is not a time"),
        ("2026-03-15,a,gpu,1,000", "too many cells"),
        ("2026-03-15,a", "too few cells"),
    ],
)
def test_faulty_rows_are_named_and_left_out(tmp_path, row, why):
    imported = Imported(tmp_path, SOUND + row)
    assert imported.demand == ["10:00 a gpu 4"]
    assert "used 1 of 2 rows, left out 1" in imported.report
    assert why in imported.report
    assert "row 3" in Imported(tmp_path, SOUND + row, "--strict").refusal


def test_a_file_joined_to_itself_has_no_fault(tmp_path):
    imported = Imported(tmp_path, SOUND * 2, "--strict")
    assert imported.demand == ["10:00 a gpu 4"]
    assert "used 1 of 3 rows" in imported.report


def test_ignored_types_add_up(tmp_path):
    rows = "2026-03-14 10:00,a,a100,4\n2026-03-14 10:00,a,h100,2\n2026-03-14 11:00,a,a100,1\n"
    assert Imported(tmp_path, HEADER + rows, "--ignore-type").demand == ["10:00 a gpu 6", "11:00 a gpu 3"]


def test_a_workbook(tmp_path):
    rows = [["time", "node", "cap"], [datetime(2026, 3, 14, 10, 20), 7, 4]]
    path = write_workbook(tmp_path, history=rows)
    assert "choose a sheet with --sheet" in Imported(tmp_path, path).refusal
    assert Imported(tmp_path, path, "--sheet", "History").of("demand", "time", "node") == [
        ("2026-03-14T10:20:00Z", "7")
    ]


def test_the_flat_market(tmp_path):
    rows = ["10:00,all,A100,4", "10:00,b,gpu,1", "11:00,all,a100,0", "11:00,b,a100,5"]
    table = HEADER + "".join(f"2026-03-14 {row}\n" for row in rows)
    imported = Imported(tmp_path, table)
    assert imported.of("market", "market", "unit") == [("history", 1)]
    assert imported.of("node", "node", "parent") == [("all_", None), ("all", "all_"), ("b", "all_")]
    assert imported.of("resource", "resource", "converts_to") == [("A100", ["gpu"]), ("gpu", None)]
    assert imported.of("supply", "resource", "set") == [("A100", 5), ("gpu", 1)]
    assert (imported.of("plan", "credits"), imported.of("budget"), imported.of("shares")) == ([1000], [], [])
    stated = Imported(tmp_path, table, "--supply", "a100=3", "--supply", "h100=2")
    assert stated.of("supply", "resource", "set") == [("A100", 3), ("h100", 2)]
    assert "TYPE=COUNT" in Imported(tmp_path, table, "--supply", "8").refusal


def test_a_market_file(tmp_path):
    document = CLEAN.model_dump()
    document["demand"][0]["curve"] = [[1, 16], [16, 4]]
    (tmp_path / "m.json").write_text(json.dumps(document))
    rows = ["10:00,007,,4", "11:00,NO,US,1", "12:00,acne,us,1", "12:00,no,eu,1"]
    table = HEADER + "".join(f"2026-03-14 {row}\n" for row in rows)
    imported = Imported(tmp_path, table, "--market-file", tmp_path / "m.json")
    assert imported.demand == ["10:00 007 global 4", "11:00 no us 1"]
    assert imported.of("demand", "curve") == [[[1, 16], [16, 4]], None]
    assert imported.of("budget", "market", "node", "set") == [("m", "007", 1200.5), ("m", "Zoë", 3000)]
    for said in "'acne'; did you mean 'acme'?", "row 5: 'eu'", "no budget will get nothing: 'no/us'":
        assert said in imported.report


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--timezone", "Mars/Olympus"], "--timezone: 'Mars/Olympus' is not a known zone"),
        (["--time-format", "iso"], "--time-format: must be"),
        (["--market", "a b"], "--market: may hold only"),
        (["--supply", "-1"], "--supply: must be from 0"),
        (["--supply", "1", "--supply", "gpu=2"], "given twice"),
        (["--cap", "caps"], "there is no column 'caps' for --cap; did you mean 'cap'?"),
        (["--format", "demand", "--gpus", "cap"], "--gpus: does not apply to demand over time"),
    ],
)
def test_bad_options(tmp_path, options, message):
    assert message in Imported(tmp_path, SOUND, *options).refusal
