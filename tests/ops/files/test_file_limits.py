"""Files that are made to exhaust memory are refused, in a process that has little of it."""

import gzip
import os
import resource

import pytest

from orgmarket.ops.files import table_sources
from orgmarket.ops.files.market import load_market
from orgmarket.schemas.values import limits
from support.cli import run
from support.tables import CLEAN, problems, rewrite_part, write_folder, write_workbook

MEMORY = 400 << 20
SHEET = "xl/worksheets/sheet1.xml"


def file(name, content):
    def make(folder):
        (folder / name).write_bytes(content())
        return folder / name

    return make


def workbook(old, new):
    return lambda folder: rewrite_part(write_workbook(folder), SHEET, lambda xml: xml.replace(old, new(), 1))


def sparse(folder):
    path = folder / "a.json"
    path.write_text("{")
    os.truncate(path, 1 << 33)
    return path


def gzip_bomb(filling):
    return gzip.compress(filling * (1 << 20)) * 4000


def laughs():
    levels = (f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 12))
    return "\n".join(["a0: &a0 x", *levels]).encode()


BOMBS = {
    "gzip": (file("a.json.gz", lambda: gzip_bomb(b" ")), "200 times its size"),
    "gzipped table": (lambda at: write_folder(at, lambda _: gzip_bomb(b"\n")), "200 times its size"),
    "huge": (sparse, "over the limit of 268,435,456 bytes"),
    "deep JSON": (file("a.json", lambda: b"[" * 1_000_000), "16 levels"),
    "deep YAML": (file("a.yaml", lambda: b"[" * 1_000_000), "16 levels"),
    "tiny objects": (file("a.json", lambda: b"[" + b"{}," * 5_000_000), "4,000,000 rows"),
    "tiny lists": (file("a.json", lambda: b"[" + b"[]," * 7_000_000), "30,000,000 values"),
    "aliases": (file("a.yaml", laughs), "its aliases stand for over"),
    "tiny rows": (lambda at: write_folder(at, nodes="node\n" + "a\n" * 5_000_000), "4,000,000 rows"),
    "long line": (lambda at: write_folder(at, nodes="node\n" + "a" * 5_000_000), "1,048,576 characters"),
    "long row": (lambda at: write_folder(at, nodes="node\n" + '"\n",' * 300_000), "length of a row"),
    "wide header": (lambda at: write_folder(at, nodes="node" + ",x" * 5000), "1,000 columns"),
    "zip": (workbook(b"<row", lambda: b" " * 20_000_000 + b"<row"), "200 times its size"),
    "entities": (
        workbook(b"<worksheet", lambda: b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet'),
        "document type",
    ),
    "deep XML": (workbook(b"<row", lambda: b"<a>" * 100_000), "64 levels"),
    "long XML text": (workbook(b"<row", lambda: b"<row><c><v>" + b"1" * 3_000_000), "1,048,576 characters"),
}


@pytest.mark.parametrize("bomb", BOMBS)
def test_bombs_are_refused(tmp_path, bomb):
    make, message = BOMBS[bomb]
    done = run(
        "check", make(tmp_path), preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (MEMORY,) * 2)
    )
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr[-500:]


def test_size_is_counted_decompressed_and_over_all_tables(tmp_path, monkeypatch):
    paths = write_folder(tmp_path), write_workbook(tmp_path)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 150)
    assert all("over the limit of 150 bytes" in problems(path) for path in paths)


def test_a_far_row_costs_nothing(tmp_path):
    far = b'<row r="999999999999"/></sheetData>'
    assert load_market(workbook(b"</sheetData>", lambda: far)(tmp_path)) == CLEAN


def test_running_out_of_memory_is_bad_input(tmp_path, monkeypatch):
    def exhaust(*_):
        raise MemoryError

    monkeypatch.setattr(table_sources, "read_bounded", exhaust)
    assert "too large for the memory" in problems(write_folder(tmp_path))


def test_problems_are_bounded(tmp_path):
    report = problems(write_folder(tmp_path, supply="node,resource,quantity\n" + "a,b,c\n" * 3000))
    assert len(report.splitlines()) == 1001
