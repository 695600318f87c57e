import gzip
import io

import pytest

from orgmarket.ops.files.market import load_market
from support.cli import documents, invoke, run
from support.paths import ROOT
from support.tables import CLEAN, write_folder

DEMAND = "time,node,cap\n2026-03-14 10:00,a,4\n"
PATHS = ["m", "m.json", "m.yaml", "m.xlsx"]


def test_init_writes_one_market_in_every_format(tmp_path):
    paths = [tmp_path / "new" / name for name in PATHS]
    assert [invoke("init", path).returncode for path in paths] == [0] * 4
    first, *others = map(load_market, paths)
    assert others == [first] * 3
    done = invoke("check", *paths)
    summary = "ok: market m, in multiples of 1: 7 nodes, 3 resources, a supply of 112, 4 bids"
    assert done.stdout.count(summary) == 4


@pytest.mark.parametrize(("path", "taken"), [("m", "m/supply.csv"), ("m", "m"), ("m.xlsx", "m.xlsx")])
def test_init_never_overwrites(tmp_path, path, taken):
    (tmp_path / taken).parent.mkdir(exist_ok=True)
    (tmp_path / taken).write_text("mine")
    done = invoke("init", tmp_path / path)
    assert (done.returncode, "exists already" in done.stderr) == (2, True)
    assert [file.read_text() for file in tmp_path.rglob("*") if file.is_file()] == ["mine"]


def test_check_goes_on_past_a_bad_file(tmp_path):
    folder = write_folder(tmp_path, supply="node,resource,quantity\n[red]acme,us,1\nacme,us,-1\n")
    invoke("init", tmp_path / "good.json")
    done = invoke("check", tmp_path / "absent.json", folder, tmp_path / "good.json")
    assert done.returncode == 2
    assert "good.json: ok" in done.stdout
    assert done.stderr.replace(f"{tmp_path}/", "").splitlines() == [
        "error: absent.json: no such file or directory",
        "error: m/supply.csv, row 2, node: unknown node '[red]acme'; did you mean 'acme'?",
        "error: m/supply.csv, row 3, quantity: must not be negative, not -1.0",
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_check_numbers_a_logs_bad_lines(tmp_path, encoding):
    event = '{"type": "node", "market": "m", "node": "a"}'
    log = tmp_path / "log"
    log.write_text(f"{event}\r\n\r\n[{event}, {event}]", encoding)
    assert "3 well-formed events" in invoke("check", log).stdout
    log.write_text(f"{event}\n\noops\n{event[:-1]}\n", encoding)
    done = invoke("check", log)
    assert done.returncode == 2
    assert [line.split(": ")[1] for line in done.stderr.splitlines()] == [f"{log}, line 3", f"{log}, line 4"]


def test_import_from_a_pipe_to_a_gzipped_log(tmp_path):
    log = tmp_path / "log.jsonl.gz"
    done = run("import", "/dev/stdin", "-o", log, input=DEMAND)
    assert (done.returncode, done.stdout) == (0, "")
    assert "/dev/stdin: used 1 of 1 row\n" in done.stderr
    assert len(gzip.decompress(log.read_bytes()).splitlines()) == 7
    assert "7 well-formed events" in invoke("check", log).stdout


def test_a_failed_import_leaves_files_alone(tmp_path):
    table, log = tmp_path / "demand.csv", tmp_path / "log"
    table.write_text(DEMAND)
    log.write_text("mine")
    assert "is an input" in invoke("import", table, "-o", table).stderr
    assert invoke("import", table, "-o", log, "--supply", "x").returncode == 2
    assert "no such file" in invoke("import", table, "-o", tmp_path / "absent/log").stderr
    assert {file.read_text() for file in tmp_path.iterdir()} == {DEMAND, "mine"}


def test_a_dash_is_standard_input(monkeypatch):
    for command in ["check"], ["clear"], ["export", "slurm"]:
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(CLEAN.model_dump_json().encode())))
        done = invoke(*command, "-")
        assert (done.returncode, "market m" in done.stdout.lower()) == (0, True), done.stderr


def test_the_example_is_what_init_writes(tmp_path):
    invoke("init", tmp_path / "h100.yaml")
    assert load_market(ROOT / "examples" / "market.yaml") == load_market(tmp_path / "h100.yaml")
    (result,) = documents("clear", tmp_path / "h100.yaml", "--json")
    assert sum(bid["granted"] for bid in result["allocations"]) == 112
    assert invoke("check", tmp_path / "h100.yaml").stderr == ""


def test_a_pipes_problems_are_placed_in_the_pipe():
    assert run("check", "/dev/stdin", input="x: [").stderr.startswith("error: /dev/stdin, line ")
