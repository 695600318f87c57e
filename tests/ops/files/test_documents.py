"""JSON and YAML market files."""

import gzip
import json
import subprocess
import sys

import pytest

from orgmarket.ops.files.market import load_market
from orgmarket.ops.files.sniff import is_event_log
from support.tables import CLEAN, problems

JSON = CLEAN.model_dump_json(exclude_defaults=True, indent=1)
YAML = """\
market: m
nodes:
  - node: acme
    parent: ~
  - {node: no, parent: acme}
  - {node: 007, parent: acme}
  - {node: Zoë, parent: no}
resources:
  - {resource: us, converts_to: [global]}
  - {resource: global}
supply:
  - &first {node: acme, resource: us, quantity: 64}
demand:
  - {node: 007, resource: global, budget: 1200.5, cap: 32}
  - node: Zoë
    resource: us
    budget: 3e3
    cap: unlimited
"""


def saved(folder, name, content):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.json", JSON),
        ("a.JSON", JSON.encode("utf-16")),
        ("a.json", JSON.encode("cp1252")),
        ("a.json.gz", gzip.compress(JSON.encode("utf-8-sig"))),
        ("a.json", JSON.replace("1200.5", '"1200.5"').replace("32.0", '" 32"')),
        ("stdin", JSON),
        ("stdin", YAML),
        ("a.yaml", YAML),
        ("a.yaml", JSON),
        ("a.yml", f"---\n{YAML}unit:\nv: 1\n---\n".replace("\n", "\r\n").encode("utf-16")),
        ("a.yaml", YAML.replace("3e3", "3_000").replace("[global]", "global").replace("32", '"32"')),
        (
            "a.yaml",
            YAML.replace("{node: no, parent: acme}", "&b {node: no, parent: acme}").replace(
                "007, parent: acme", "007, <<: *b"
            ),
        ),
    ],
    ids=lambda value: value if len(value) < 12 else "",
)
def test_ordinary_files_give_the_clean_result(tmp_path, name, content):
    path = saved(tmp_path, name, content)
    assert not is_event_log(path)
    assert load_market(path) == CLEAN


@pytest.mark.parametrize(
    "name", ["no", "on", "007", "1.10", "1e3", "0x1F", "12:30", "2026-03-04", "null", ".nan"]
)
def test_yaml_keeps_names(tmp_path, name):
    text = (
        f"market: 007\nnodes:\n- node: {name}\nresources:\n- resource: {name}\n  converts_to:\n  - {name}\n"
    )
    market = load_market(saved(tmp_path, "a.yaml", text))
    assert (market.market, market.nodes[0].node, market.resources[0].converts_to) == ("007", name, (name,))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3e3", "3,000", "line 15, demand[1].budget: '3,000' could be 3 or 3000"),
        ("1200.5", "1,200", "if it is the end of a number such as 1,000, take out the comma"),
        ("3e3", "010", "could be decimal or octal"),
        ("3e3", "yes", "budget: must be a number, not 'yes'"),
        ("3e3", ".inf", "budget: must be a number"),
        ("3e3", "1:30", "budget: must be a number"),
        ("3e3", "1\n    budget: 2", "demand[1].budget: is given twice"),
        ("market: m", "market: m\nsupply: []", "supply: is given twice"),
        (" unlimited", "", "demand[1].cap: is empty, which could mean no demand or no limit"),
        ("budget: 3e3", "budgt: 3", "budgt: is not a known field; did you mean 'budget'?"),
        ("no, parent: acme", "null, parent: acme}\n  - {node: x, parent: null", "could be nothing or a name"),
        ("3e3", "!!python/name:os.getcwd ''", "line 17: the tag"),
        ("3e3", "*nowhere", "has no anchor"),
        ("3e3", "&self [*self]", "has no anchor"),
        ("    cap", "\tcap", "line 18, column 1: is not valid YAML: indent with spaces"),
        ("unlimited", "unlimited\n---\nmarket: n", "holds several documents"),
        ("3e3", "\0", "is not valid YAML"),
    ],
)
def test_bad_yaml(tmp_path, old, new, message):
    assert message in problems(saved(tmp_path, "a.yaml", YAML.replace(old, new)))


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ("NaN", "demand[0].cap: must be a number"),
        ("Infinity", "demand[0].cap: must be finite"),
        ("true", "demand[0].cap: must be a number, not True"),
        ("null", "demand[0].cap: is empty"),
        ('"1,000"', "could be 1 or 1000"),
        ('1, "cap": 2', "demand[0].cap: is given twice"),
        ("1,", "remove the comma"),
        ("1 // one", "JSON has no comments"),
        ("9" * 5000, "thousands of digits"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_json(tmp_path, new, message):
    assert message in problems(saved(tmp_path, "a.json", JSON.replace("32.0", new)))


def test_absent_and_empty_files(tmp_path):
    assert problems(tmp_path / "a.json") == "a.json: no such file or directory"
    assert problems(saved(tmp_path, "a.json", " \n")) == "a.json: is empty"
    assert "cut short" in problems(saved(tmp_path, "a.json", gzip.compress(JSON.encode())[:-20]))


def test_a_log_is_told_by_its_content(tmp_path):
    line = json.dumps({"type": "node", "market": "m", "node": "nodes"})
    assert is_event_log(saved(tmp_path, "a.json", f"junk\n{line}\n"))
    assert not is_event_log(saved(tmp_path, "a.jsonl", JSON))


def test_json_imports_no_other_reader(tmp_path):
    script = (
        "import sys; from orgmarket.ops.files.market import load_market; load_market(sys.argv[1]);"
        "print(*{'yaml', 'openpyxl', 'numpy'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script, saved(tmp_path, "a.json", JSON)]) == b"\n"
