"""Plans, shares, limits, guarantees and notice, in every format."""

import copy
import json
from datetime import timedelta

import pytest
import yaml

from orgmarket.ops.files.market import load_market, read_mapping
from orgmarket.schemas.inputs.market_check import validate_market
from support.cli import invoke
from support.tables import CLEAN, problems, write_folder, write_workbook

TABLES = {
    "market": [["market", "credits", "save_for", "leverage", "notice"], ["m", 1000, "7d", 8, "30m"]],
    "nodes": [
        ["node", "parent", "shares", "limit"],
        ["acme", None, None, None],
        ["a", "acme", "62.5%", 200],
        ["b", "acme", "37.5 %", None],
    ],
    "resources": [["resource"], ["gpu"]],
    "guarantees": [["node", "resource", "quantity"], ["b", "gpu", 16]],
    "demand": [["node", "resource", "budget", "cap"], ["a", "gpu", None, 32], ["b", "gpu", 5, 8]],
}
WRITTEN = {"market": "m", "plan": {"credits": 1000, "save_for": "7d", "leverage": 8}, "notice": "30m"} | {
    table: [{field: value for field, value in zip(header, row, strict=True) if value} for row in rows]
    for table, (header, *rows) in TABLES.items()
    if table != "market"
}
MEANT = validate_market(
    WRITTEN | {"plan": {"credits": 1000, "save_for": 604_800, "leverage": 8}, "notice": 1800}
)


def folder(parent, **changes):
    texts = {
        table: rows
        if isinstance(rows, str)
        else "".join(",".join(str(c or "") for c in row) + "\n" for row in rows)
        for table, rows in (TABLES | changes).items()
    }
    return write_folder(parent, supply=None, **texts)


def workbook(parent, edit=lambda book: None):
    return write_workbook(parent, lambda book: (book.remove(book["supply"]), edit(book)), **TABLES)


def document(parent, suffix, **changes):
    path = parent / f"m.{suffix}"
    path.write_text((json.dumps if suffix == "json" else yaml.safe_dump)(WRITTEN | changes))
    return path


def test_every_format_gives_the_same_market(tmp_path):
    paths = folder(tmp_path), workbook(tmp_path), document(tmp_path, "json"), document(tmp_path, "yaml")
    assert [load_market(path) for path in paths] == [MEANT] * 4
    mapping = copy.deepcopy(WRITTEN)
    assert (read_mapping(mapping), mapping) == (MEANT, WRITTEN)


def test_the_plan_may_have_a_table_of_its_own(tmp_path):
    plan = "Credits;Save For;Leverage\n1000;168h;8\n"
    assert load_market(folder(tmp_path, market="market,notice\nm,1800\n", plan=plan)) == MEANT


def test_a_workbooks_own_percentages_and_durations(tmp_path):
    def edit(book):
        for cell, part, code in ("C3", 0.625, "0.0%"), ("C4", 0.375, "0%"):
            book["nodes"][cell], book["nodes"][cell].number_format = part, code
        book["market"]["C2"], book["market"]["E2"] = timedelta(days=7), timedelta(minutes=30)

    assert load_market(workbook(tmp_path, edit)) == MEANT


@pytest.mark.parametrize("notice", [5400, "5400", "1.5h", "1h 30m", "90 minutes", "01:30:00", "PT1H30M"])
def test_durations(tmp_path, notice):
    assert load_market(document(tmp_path, "yaml", notice=notice)).notice == 5400


def test_weeks(tmp_path):
    assert load_market(document(tmp_path, "yaml", notice="2w")).notice == 14 * 86400


@pytest.mark.parametrize(
    ("shares", "weights", "said"),
    [
        (["50%", None, None], [50, 25, 25], "leave is 25% each for 'n1', 'n2'"),
        (["20%", "20%"], [20, 20], "add up to 40%, and count in proportion"),
        (["7%", 93], [7, 93], "7% counts as 7"),
        ([3, None], [3, None], ""),
    ],
)
def test_percentages_among_siblings(caplog, shares, weights, said):
    nodes = [{"node": f"n{at}", "parent": "top", "shares": each} for at, each in enumerate(shares)]
    market = read_mapping({"market": "m", "nodes": [*nodes, {"node": "top"}], "resources": []})
    assert [row.shares for row in market.nodes[:-1]] == weights
    assert said in caplog.text and bool(said) == bool(caplog.text)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"market": "credits,notice\n1,soon"}, "market.csv, row 2, notice: must be seconds, or a duration"),
        ({"market": "credits,notice\n1,1:30"}, "could begin with hours or minutes; write it like 1h30m"),
        ({"market": "credits,leverage\n1,8"}, "market.csv, row 2: save_for and leverage come together"),
        ({"market": "save_for,leverage\n1d,8"}, "market.csv, row 2, credits: is missing"),
        ({"market": "credits,save_for\n1,000"}, "'1,000' could be one number or two"),
        ({"market": "market,unit\nm,1"}, "demand.csv, row 2, budget: is empty"),
        ({"plan": "credits\n5"}, "plan.csv, row 2, credits: is given twice"),
        ({"plan": "credits,5\nnotice,1h"}, "plan.csv, row 1: the header must be credits,"),
        ({"nodes": "node,parent,share\nacme,,"}, "'share' is not known; did you mean 'shares'?"),
        ({"nodes": "node,parent,limit\nacme,,50%"}, "row 2, limit: must be a number, not '50%'"),
        ({"nodes": "node,parent,shares\nacme,,-5%"}, "row 2, shares: must not be negative"),
        ({"demand": "node,resource,cap,shares\na,gpu,1,1"}, "'shares' belongs in the nodes table"),
        ({"guarantees": "node,resource,quantity\nc,gpu,1"}, "guarantees.csv, row 2, node: unknown node 'c'"),
    ],
)
def test_bad_tables(tmp_path, changes, message):
    assert message in problems(folder(tmp_path, **changes))


def test_a_market_with_no_plan_may_keep_other_things_under_these_names(tmp_path):
    nodes = "node,parent,time limit\nacme,,\nno,acme,1h\n007,acme,\nZoë,no,\n"
    assert load_market(write_folder(tmp_path, nodes=nodes, plan="Goals for Q3\n", grants="a,b\n")) == CLEAN


def test_check_warns_and_still_passes(tmp_path):
    nodes = [*WRITTEN["nodes"][:2], {"node": "b", "parent": "acme", "limit": 4}]
    supply = [{"node": "acme", "resource": "gpu", "quantity": 64}]
    done = invoke("check", document(tmp_path, "json", nodes=nodes, supply=supply))
    assert (done.returncode, "a plan of 1,000 credits" in done.stdout) == (0, True)
    assert any(line.startswith("warning: ") and "limit" in line for line in done.stderr.splitlines())
