"""Reading by column must give what reading row by row gives: the same market, problems and notes."""

import csv
import json
import random

import numpy as np
import pytest

from orgmarket.engine.state.market import snapshot_of
from orgmarket.ops.files import csv_in, json_columns
from orgmarket.ops.files.market import load_columns, load_market, load_snapshot
from orgmarket.schemas.errors import InputError
from orgmarket.schemas.inputs import market_check
from orgmarket.schemas.values import limits
from support.seeds import PART, seeds
from support.tables import write_folder

ODD_NAMES = ["", " a", "b ", "'=a", "#N/A", "nobody", "e\u0301", "a\x7f", "-", "root", "a", "x" * 513, "a\nb"]
ODD_NUMBERS = [
    0,
    -0.0,
    -1,
    1e-13,
    1e15,
    2e15,
    1.125,
    10**30,
    None,
    True,
    "unlimited",
    " Unlimited",
    "25%",
    "7",
]
ODD_CELLS = [
    "1,5",
    "1,000",
    "1.000",
    "000",
    "1e-400",
    "1e400",
    " 2 ",
    "+1",
    "null",
    "nan",
    "[1]",
    "1 000",
    " ",
]


def tables_of(rng):
    names = ["a", "b", "é", 'q"},{"', "k:v\\"]
    pairs = [{"node": node, "resource": kind} for node in names for kind in ("gpu", "tpu")]
    nodes = [{"node": "root"}]
    for name in names:
        controls = {field: rng.randint(0, 9) for field in ("shares", "limit") if rng.random() < 0.2}
        nodes.append({"node": name, "parent": rng.choice(nodes)["node"], **controls})
    rng.shuffle(nodes)
    caps = [3, 2.5, "unlimited"]
    return {
        "nodes": nodes,
        "resources": [{"resource": "gpu"}, {"resource": "tpu"}],
        "supply": [pair | {"quantity": rng.choice([8, 0.5])} for pair in rng.sample(pairs, 2)],
        "demand": [pair | {"budget": rng.random(), "cap": rng.choice(caps)} for pair in rng.sample(pairs, 5)],
        "guarantees": [pair | {"quantity": 1} for pair in rng.sample(pairs, 1)],
    }


def spoil(rng, tables, numbers, curves):
    if rng.random() < 0.3:
        rng.choice(tables["demand"])["curve"] = rng.choice(curves)
    for _ in range(rng.choice([0, 1, 1, 2])):
        rows = rng.choice(list(tables.values()))
        row, way = rng.choice(rows), rng.random()
        field = rng.choice([*row, "node"])
        if way < 0.1:
            rows.append(dict(row))
        elif way < 0.25:
            row.pop(field, None)
        else:
            row[field] = rng.choice(ODD_NAMES if field in ("node", "parent", "resource") else numbers)


def as_json(rng, folder):
    tables = tables_of(rng)
    spoil(rng, tables, ODD_NUMBERS, [[[1, 2], [2, 1]], [[1, 2], [1, 3]], [], None, [["1", 2]]])
    plan = {"plan": {"credits": 5}} if rng.random() < 0.5 else {}
    text = json.dumps(
        {"market": "m"} | plan | tables, indent=rng.choice([None, 1]), ensure_ascii=rng.random() < 0.5
    )
    if rng.random() < 0.2:
        field = rng.choice(['"cap": ', '"quantity": ', '"parent": ', '"market": ', '"supply": '])
        value = {'"parent": ': "null", '"supply": ': "[]"}.get(field, "1")
        text = text.replace(field, f"{field}{value}, {field}", 1)
    (folder / "m.json").write_text(text)
    return folder / "m.json"


def as_csv(rng, folder):
    tables = tables_of(rng)
    spoil(rng, tables, ODD_NUMBERS + ODD_CELLS, ["1:2;2:1", "1:2;1:3", " "])
    style = {"delimiter": rng.choice(",,;\t"), "lineterminator": rng.choice(["\n", "\r\n"])}
    for name, rows in (tables | {"market": [rng.choice([{"unit": 1}, {"credits": 5}])]}).items():
        with (folder / f"{name}.csv").open("w", newline="") as stream:
            writer = csv.DictWriter(stream, dict.fromkeys(field for row in rows for field in row), **style)
            writer.writeheader()
            writer.writerows(rows)
            ends = ["", "\n", ",,,\n"] * 9 + [" , \n", "a,gpu,1,000\n", "b,tpu,1,2,3\n"]
            stream.write(rng.choice(ends).replace(",", style["delimiter"]))
    return folder


def plain(value):
    if isinstance(value, np.ndarray):
        return value.dtype, value.tobytes()
    return list(map(plain, value)) if isinstance(value, tuple) else value


def outcome(read, path, decimal, caplog):
    caplog.clear()
    try:
        found = plain(read(path, decimal=decimal))
    except InputError as error:
        found = str(error)
    return found, [each.getMessage() for each in caplog.records if each.name.startswith("orgmarket")]


def by_row(path, decimal):
    return snapshot_of(load_market(path, decimal=decimal))


@pytest.mark.parametrize("write", [as_json, as_csv])
def test_it_changes_no_market_problem_or_note(write, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(json_columns, "_BATCH_BYTES", 60)
    monkeypatch.setattr(csv_in, "_BATCH", 3)
    rng, sound = random.Random(write.__name__), 0
    for _ in seeds(150):
        given = write(rng, tmp_path), rng.choice([None, None, "point", "comma"]), caplog
        quick = outcome(load_snapshot, *given)
        assert quick == outcome(by_row, *given)
        sound += not isinstance(quick[0], str)
    assert 25 < sound / PART < 125


def test_a_sound_file_is_never_made_into_rows(tmp_path, monkeypatch):
    tables = tables_of(random.Random(0))
    tables["demand"][0] |= {"cap": "unlimited", "budget": None, "curve": [[1, 2]]}
    (tmp_path / "m.json").write_text(json.dumps({"market": "m", "plan": {"credits": 1}} | tables, indent=2))
    monkeypatch.setattr(json_columns, "_BATCH_BYTES", 10)
    checked, check_rows = [], market_check._check_rows
    monkeypatch.setattr(
        market_check, "_check_rows", lambda *args: checked.append(len(args[1])) or check_rows(*args)
    )
    for path in tmp_path / "m.json", write_folder(tmp_path):
        assert np.isinf(load_columns(path).demand.numbers["cap"]).any()
    assert sum(checked) == 2 * 3, "only the resources, and a root to stand for the tree"


@pytest.mark.parametrize(("limit", "value"), [("MAX_DEPTH", 1), ("MAX_ENTRIES", 1), ("MAX_SUPPLY", 63)])
def test_limits_hold(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value + 1)
    load_columns(write_folder(tmp_path))
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match="limit"):
        load_columns(write_folder(tmp_path))
