"""Whatever a file holds, reading it gives a market or an InputError; and what we write reads back."""

import contextlib
import csv
import io

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from orgmarket.ops.files.csv_out import write_csv
from orgmarket.ops.files.example import write_example
from orgmarket.ops.files.market import load_market
from orgmarket.ops.files.times import parse_when
from orgmarket.schemas.errors import InputError
from support.seeds import PART
from support.tables import TEXTS, damaged, edits, rewrite_part, write_folder, write_workbook

briefly = settings(
    max_examples=int(60 * PART),
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)


def survive(path):
    try:
        load_market(path)
    except InputError as error:
        assert all(problem.place and str(problem).isprintable() for problem in error.problems)


@briefly
@given(st.sampled_from(sorted(TEXTS)), edits)
def test_damaged_csv(tmp_path, table, changes):
    survive(write_folder(tmp_path, **{table: damaged(TEXTS[table].encode(), changes)}))


@pytest.mark.parametrize("suffix", [".json", ".yaml", ".xlsx"])
def test_damaged_files(tmp_path, suffix):
    [path] = write_example(tmp_path / f"m{suffix}")
    content = path.read_bytes()

    @briefly
    @given(edits)
    def check(changes):
        path.write_bytes(damaged(content, changes))
        survive(path)

    check()


@briefly
@given(st.sampled_from(["worksheets/sheet4", "workbook", "styles"]), edits)
def test_damaged_workbook_parts(tmp_path, part, changes):
    survive(rewrite_part(write_workbook(tmp_path), f"xl/{part}.xml", lambda xml: damaged(xml, changes)))


@briefly
@given(st.sampled_from(["2026-03-14T21:30:00+02:00", "3/14/2026 9:30 PM", "14 Mar 2026", "20260314"]), edits)
def test_damaged_times(text, changes):
    with contextlib.suppress(ValueError):
        assert parse_when(damaged(text.encode(), changes).decode(errors="replace")).utcoffset().seconds == 0


@briefly
@given(st.lists(st.text("ab =+-@'\",;|é", min_size=1, max_size=6), min_size=1, max_size=6, unique=True))
def test_written_names_are_no_formulas_and_read_back(tmp_path, names):
    stream = io.StringIO()
    write_csv(stream, ["node", "parent"], [["root", None], *([name, "root"] for name in names)])
    assert not any(row[0][0] in "=+-@" for row in csv.reader(stream.getvalue().splitlines()))
    empty = {table: TEXTS[table].split("\n")[0] for table in ("supply", "demand")}
    market = load_market(write_folder(tmp_path, nodes=stream.getvalue(), **empty))
    assert [row.node for row in market.nodes[1:]] == names
