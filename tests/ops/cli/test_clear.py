import csv
import json
import re
import subprocess
import sys

import pytest

from support.cli import documents, invoke, run
from support.markets import CASES, flat


def test_one_line_for_each_file_in_order():
    results = documents("clear", CASES / "curve.json", CASES / "cycle.json", CASES / "curve.json", "--json")
    assert [(result["v"], result["market"]) for result in results] == [
        (1, "curve"),
        (1, "cycle"),
        (1, "curve"),
    ]


def test_the_table_shows_names_as_they_are(tmp_path):
    (tmp_path / "m.json").write_text(json.dumps(flat(10, {"[red]:smile:": (1, 3), "b": (2, 50)}, unit=1)))
    shown = invoke("clear", tmp_path / "m.json").stdout
    assert re.search(r"\[red\]:smile: +gpu +3 +3 +0.2857 +0.8571 +cap +3 gpu at root", shown)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "no such file"),
        ("{", "line 1"),
        (json.dumps(flat(-1, {})), r"supply\[0\].quantity: must not be negative"),
    ],
)
def test_bad_input_exits_2_with_the_place_and_the_cause(tmp_path, content, cause):
    if content:
        (tmp_path / "m.json").write_text(content)
    done = run("clear", tmp_path / "m.json")
    assert (done.returncode, done.stdout) == (2, "") and re.fullmatch(
        f"error: .*m.json.*{cause}.*\n", done.stderr
    )


def test_help_imports_nothing_heavy():
    imports = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "orgmarket", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "typer" in imports.stderr and not re.search(r"numpy|pydantic|kafka|faust", imports.stderr)


def test_the_csv_has_each_bid_of_each_file_and_keeps_names_as_text(tmp_path):
    market = flat(10, {"=a": (1, 3), "b": (2, "unlimited")}, unit=1)
    (tmp_path / "m.json").write_text(json.dumps(market))
    files = tmp_path / "m.json", CASES / "plan" / "guarantee.json"
    text = invoke("clear", *files, "--csv", "-").stdout
    rows = list(csv.DictReader(text.splitlines()))
    assert [
        (row["node"], row["cap"], row["budget"], row["granted"], row["placement"]) for row in rows[:2]
    ] == [
        ("'=a", "3", "1", "3", "3 gpu at root"),
        ("b", "unlimited", "2", "7", "7 gpu at root"),
    ]
    _, planned = documents("clear", *files, "--json", "--csv", tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == text
    for row, bid in zip(rows[2:], planned["allocations"], strict=True):
        assert all(float(row[name]) == bid[name] for name in ("granted", "guaranteed", "budget", "price"))
    for target, more in (files[0], ()), ("-", ["--json"]):
        assert invoke("clear", *files, "--csv", target, *more).returncode == 2
