from datetime import UTC, datetime

import pytest

from orgmarket.ops.files.ambiguity import Ambiguous
from orgmarket.ops.files.times import date_orders, parse_spelling, parse_when


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-14T21:30:00Z",
        "2026-03-14t21:30:00z",
        " 2026-03-14  21:30 ",
        "2026-03-14 21:30:00.000000000",
        "2026-03-14 21:30:00,000",
        "2026-03-14 21:30:00 UTC",
        "2026-03-14T23:30:00+02:00",
        "2026-03-14 16:30:00-05",
        "2026-03-15 03:00 +0530",
        "2026-03-14 22:30:00 +0100 CET",
        "2026-03-14 22:30 GMT+1",
        "2026/3/14 21:30",
        "14.03.2026 21:30",
        "14/03/2026 21:30",
        "3/14/2026 9:30 PM",
        "3/14/2026, 9:30:00\u202fp.m.",
        "14 Mar 2026 21:30",
        "14-MAR-2026 21:30",
        "March 14th, 2026 at 9:30pm",
        "Sat, 14 Mar 2026 21:30:00 GMT",
        "Sat Mar 14 21:30:00 2026",
        "Sat Mar 14 21:30:00 UTC 2026",
        "20260314T213000Z",
        "20260314213000",
        "1773523800",
        "1773523800000",
    ],
)
def test_spellings_of_one_time(text):
    time = parse_when(text)
    assert time == datetime(2026, 3, 14, 21, 30, tzinfo=UTC)
    assert time.tzinfo is UTC


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("2026-03-04", "2026-03-04T00:00"),
        ("20260304", "2026-03-04T00:00"),
        ("03.04.2026", "2026-04-03T00:00"),
        ("04/04/2026", "2026-04-04T00:00"),
        ("4 August 2026", "2026-08-04T00:00"),
        ("2026-03-04 12:05 AM", "2026-03-04T00:05"),
        ("2026-03-04 12:05 PM", "2026-03-04T12:05"),
        ("2026-03-04 24:00", "2026-03-05T00:00"),
        ("2026-03-04 1:02:03.5", "2026-03-04T01:02:03.5"),
        ("2000000000", "2033-05-18T03:33:20"),
    ],
)
def test_edges(text, meant):
    assert parse_when(text) == datetime.fromisoformat(meant + "Z")


@pytest.mark.parametrize(
    ("text", "way"),
    [
        ("03/04/2026", "3 April or 4 March; write 2026-04-03 or 2026-03-04"),
        ("03-04-2026 10:00", "3 April or 4 March"),
        ("13/04/26", "which part is the year"),
        ("2026-03-04 09:30 CST", "write an offset"),
        ("46085.5", "seconds or a spreadsheet's days"),
    ],
)
def test_ambiguous(text, way):
    with pytest.raises(Ambiguous, match=way):
        parse_when(text)


@pytest.mark.parametrize(
    "text",
    ["", "soon", "09:30", "2026-02-30", "2026-03-04 13:00 PM", "31/31/2026", "0001-01-01T00:00:00+05:00"],
)
def test_bad(text):
    with pytest.raises(ValueError, match=r"is not a time|out of range"):
        parse_when(text)


def test_an_order_settles_a_date_and_binds_the_rest():
    assert parse_spelling("03/04/26", "mdy") == datetime(2026, 3, 4)
    assert parse_spelling("03/04/2026", "dmy") == datetime(2026, 4, 3)
    with pytest.raises(ValueError, match="month"):
        parse_spelling("13/04/2026", "mdy")


def test_dates_prove_their_order():
    assert date_orders(["03/04/2026", "2026-04-13", "99/04/2026", "26/03/04"]) == set()
    assert date_orders(["03/04/2026", "13/04/2026 10:00"]) == {"dmy"}
    assert date_orders(["4/13/2026", "13/04/2026"]) == {"dmy", "mdy"}
