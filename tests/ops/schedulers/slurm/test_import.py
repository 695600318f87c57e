import json

import pytest

from support.imports import Imported

SACCT = """\
JobID|JobName|Account|ReqTRES|AllocTRES|Submit|Start|End|State
1|"a, b|vision|gres/gpu:a100=2|gres/gpu:a100=2,gres/gpu=2|T10:00:00|T10:30:00|T12:00:00|COMPLETED
1.batch|batch|vision||gres/gpu:a100=2,gres/gpu=2|T10:30:00|T10:30:00|T12:00:00|COMPLETED
1.0|python|vision||gres/gpu:a100=2,gres/gpu=2|T10:31:00|T10:31:00|T12:00:00|COMPLETED
2|any|speech|gres/gpu=1|gres/gpu:a100=1,gres/gpu=1|T11:00:00|T11:00:00|Unknown|RUNNING
3|gave up|ads|gres/gpu=4||T09:00:00|None|T09:30:00|CANCELLED by 1001
4|cpu|ads|cpu=4,mem=8G|cpu=4,mem=8G|T09:00:00|T09:00:00|T09:10:00|FAILED
5_[1-9%3]|sweep|ads|gres/gpu=2||T13:00:00|Unknown|Unknown|PENDING
6|lost|ads|gres/gpu=1|gres/gpu=1|T09:00:00|T09:00:00|Unknown|NODE_FAIL
""".replace("|T", "|2026-03-14T")
DEMAND = [
    "09:00 ads gpu 4",
    "09:30 ads gpu 0",
    "10:00 vision a100 2",
    "11:00 speech gpu 1",
    "12:00 vision a100 0",
    "13:00 ads gpu 6",
]
ASSOC = """\
Cluster|Account|ParentName|User|Share
c|root|||1
c|root||root|1
c|research|root||3
c|speech|research||1
c|vision|research||2
c|vision||ann|5
c|ads|root||1
"""
TREE = """\
Account|User|Share
root||1
 root|root|1
 research||3
  speech||1
  vision||2
   vision|ann|5
 ads||1
"""


def with_accounts(folder, assoc, *options, sacct=SACCT):
    (folder / "assoc.txt").write_text(assoc)
    return Imported(folder, sacct, "--assoc", folder / "assoc.txt", *options)


@pytest.mark.parametrize("line_end", ["\n", "|\n"], ids=["-P", "-p"])
def test_sacct(tmp_path, line_end):
    imported = Imported(tmp_path, SACCT.replace("\n", line_end))
    assert imported.demand == DEMAND
    for said in "used 4 of 8 rows", "2  a step", "1  a job without GPUs", "1  a finished job with no end":
        assert said in imported.report


@pytest.mark.parametrize("order", [1, -1])
def test_dumps_that_overlap_count_a_job_once(tmp_path, order):
    earlier = SACCT.replace("2026-03-14T12:00:00|COMPLETED", "Unknown|RUNNING")
    imported = Imported(tmp_path, "".join([earlier, SACCT][::order]))
    assert imported.demand == DEMAND
    assert "used 4 of 17 rows" in imported.report


def test_elapsed_in_place_of_end(tmp_path):
    sacct = (
        "JobID|Account|AllocTRES|Submit|Start|Elapsed|State\n"
        "1|a|gres/gpu=1|2026-03-14T10:00:00|2026-03-14T11:00:00|30:00|TIMEOUT\n"
        "2|b|gres/gpu=1|2026-03-14T12:00:00|2026-03-14T12:00:00|00:10:00|RUNNING\n"
        "3|b||2026-03-14T12:00:00|Unknown|00:00:00|PENDING\n"
    )
    imported = Imported(tmp_path, sacct)
    assert imported.demand == ["10:00 a gpu 1", "11:30 a gpu 0", "12:00 b gpu 1"]
    assert "add ReqTRES" in imported.report


def test_allocated_types_by_choice(tmp_path):
    assert "11:00 speech a100 1" in Imported(tmp_path, SACCT, "--gpus", "AllocTRES").demand


@pytest.mark.parametrize(("job", "cap"), [("5_7", 2), ("5+0", 2), ("5_[1,4-6]", 8), ("5_[0-15:4%9]", 8)])
def test_arrays(tmp_path, job, cap):
    assert Imported(tmp_path, SACCT.replace("5_[1-9%3]", job)).demand[-1] == f"13:00 ads gpu {cap}"


def test_default_columns_say_what_to_run(tmp_path):
    sacct = "JobID|JobName|Partition|Account|AllocCPUS|State|ExitCode\n1|x|gpu|a|4|COMPLETED|0:0\n"
    assert "it lacks ReqTRES, Submit, End; run `sacct -P" in Imported(tmp_path, sacct).refusal


@pytest.mark.parametrize("assoc", [ASSOC, ASSOC.replace("ParentName", "Par Name"), TREE])
def test_the_tree_and_its_shares(tmp_path, assoc):
    imported = with_accounts(tmp_path, assoc)
    parents = {"root": None, "research": "root", "ads": "root", "speech": "research", "vision": "research"}
    assert dict(imported.of("node", "node", "parent")) == parents
    assert dict(imported.of("shares", "node", "set")) == {"research": 3, "ads": 1, "speech": 1, "vision": 2}
    assert (imported.of("plan", "credits"), imported.of("budget")) == ([1000], [])


@pytest.mark.parametrize(
    ("old", "new", "parts"),
    [
        ("research|root||3", "research|root||parent", {"ads": 1, "speech": 1, "vision": 2}),
        ("research|root||3", "research|root||0", {"ads": 1, "speech": 0, "vision": 0}),
        ("speech|research", "speech|vision", {"ads": 2, "speech": 1, "vision": 5}),
    ],
)
def test_slurms_rules_for_shares(tmp_path, old, new, parts):
    sacct = "JobID|Account|ReqTRES|Submit|End\n"
    sacct += "".join(f"{name}|{name}|gres/gpu=99|2026-03-14|Unknown\n" for name in parts)
    supply = 4 * sum(parts.values())
    imported = with_accounts(tmp_path, ASSOC.replace(old, new), "--supply", supply, sacct=sacct)
    assert imported.rounds()[0] == {name: 4 * part for name, part in parts.items() if part}


def test_a_parent_with_a_decomposed_accent(tmp_path):
    imported = with_accounts(tmp_path, ASSOC.replace("research", "re\u0301search"))
    assert ("vision", "r\xe9search") in imported.of("node", "node", "parent")


def test_accounts_saved_by_a_data_frame_with_no_parents(tmp_path):
    imported = with_accounts(tmp_path, "Account,ParentName,Share\nroot,,\nvision,,3.0\nads,,1.0\n")
    assert ("vision", 3) in imported.of("shares", "node", "set")
    assert "shows no parents" in imported.report


def test_default_assoc_columns_give_a_flat_tree_and_say_so(tmp_path):
    assoc = "Cluster|Account|User|Partition|Share|QOS\nc|root|||1|n\nc|vision|||3|n\nc|ads|||1|n\n"
    imported = with_accounts(tmp_path, assoc)
    assert imported.of("shares", "node", "set") == [("vision", 3), ("ads", 1), ("speech", 1)]
    assert "shows no parents" in imported.report
    assert "a team that is not in --assoc stands under root with 1 share: 'speech'" in imported.report
    assert imported.demand == DEMAND


def test_several_clusters(tmp_path):
    assoc = ASSOC + "d|ads|root||7\n"
    assert "covers 'c', 'd'; choose one with --cluster" in with_accounts(tmp_path, assoc).refusal
    assert with_accounts(tmp_path, assoc, "--cluster", "d").of("node", "node") == ["root", "ads"]
    sacct = "JobID|Cluster|Account|ReqTRES|Submit|End\n"
    sacct += "1|c|ads|gres/gpu=1|2026-03-14|Unknown\n1|d|ads|gres/gpu=2|2026-03-14|Unknown\n"
    assert Imported(tmp_path, sacct).demand == ["00:00 ads gpu 3"]
    assert Imported(tmp_path, sacct, "--cluster", "d").demand == ["00:00 ads gpu 2"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("c|x|reserch||1", "row 9: unknown node 'reserch'; did you mean 'research'?"),
        ("c|x|x||1", "row 9: the parents form a cycle"),
        ("c|x|root||lots", "row 9: the share must be a whole number or parent"),
        ("c|ads|root||2", "row 9: 'ads' is given twice"),
        ("c|x", "row 9: does not have as many cells"),
    ],
)
def test_bad_accounts(tmp_path, row, message):
    assert message in with_accounts(tmp_path, ASSOC + row).refusal


def test_accounts_with_a_market_files_supply(tmp_path):
    market = {
        "market": "site",
        "nodes": [{"node": "all"}, {"node": "ads", "parent": "all"}],
        "resources": [{"resource": "gpu"}],
        "supply": [{"node": node, "resource": "gpu", "quantity": 8} for node in ("all", "ads")],
    }
    (tmp_path / "m.json").write_text(json.dumps(market))
    imported = with_accounts(tmp_path, ASSOC, "--market-file", tmp_path / "m.json")
    assert imported.of("supply", "market", "node") == [("site", "root"), ("site", "ads")]
    assert "10:00 vision gpu 2" in imported.demand


def one_job(folder, columns, values, *options):
    return Imported(
        folder, f"JobID|Account|Submit|End|{columns}\n1|a|2026-03-14|Unknown|{values}\n", *options
    )


@pytest.mark.parametrize(
    ("columns", "values", "demand"),
    [
        ("ReqTRES|AllocTRES", "gres/gpu=1|gres/gpu:a100=8,gres/gpu=8", "gpu 8"),
        ("ReqTRES|AllocTRES", "cpu=1|gres/gpu:a100=8,gres/gpu=8", "a100 8"),
        ("ReqGRES|NNodes", "gpu:v100:2|4", "v100 8"),
        ("ReqGRES|AllocGRES|NNodes", "gpu:2|gpu:8|4", "gpu 8"),
        ("ReqTRES|NNodes", "gres/gpu=8,gres/shard=2|4", "gpu 8"),
        ("JobName|ReqTRES|Comment", "a|b|c|gres/gpu=2|x", "gpu 2"),
        ("JobName|ReqTRES|Constraints|", "a|gres/gpu=2|t4|v100|", "gpu 2"),
    ],
)
def test_a_jobs_gpus(tmp_path, columns, values, demand):
    assert one_job(tmp_path, columns, values, "--strict").demand == [f"00:00 a {demand}"]


def test_a_bar_that_leaves_doubt_is_a_fault(tmp_path):
    assert "a value has a | in it" in one_job(tmp_path, "ReqTRES", "gres/gpu=1|gres/gpu=2").refusal


def test_slices_are_not_counted_as_whole_gpus(tmp_path):
    both = one_job(tmp_path, "ReqTRES", "gres/gpu=3,gres/gpu:a100=1,gres/gpu:1g.5gb=2", "--ignore-type")
    assert both.demand == ["00:00 a gpu 1"]
    assert "a MIG slice" in one_job(tmp_path, "ReqTRES", "gres/gpu:1g.5gb=2", "--ignore-type").refusal


def test_accounts_with_no_header_or_of_fixed_width(tmp_path):
    header, _, rows = ASSOC.partition("\n")
    assert "--assoc-columns" in with_accounts(tmp_path, rows).refusal
    assert (
        with_accounts(tmp_path, rows, "--assoc-columns", header).events
        == with_accounts(tmp_path, ASSOC).events
    )
    fixed = "   Account     Share \n---------- --------- \n      root         1 \n"
    assert "fixed width, which cut values short; run `sacctmgr -P" in with_accounts(tmp_path, fixed).refusal
    scores = "Account|User|NormShares|FairShare\nroot||1|\n"
    assert "needs the columns Account and Share" in with_accounts(tmp_path, scores).refusal
