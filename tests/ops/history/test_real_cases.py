"""Small inputs modelled on what real clusters and people write, each with its right answer."""

import pytest

from support.cli import documents, invoke
from support.imports import Imported
from support.paths import FIXTURES

REAL = FIXTURES / "real"


@pytest.fixture
def case(tmp_path):
    return lambda name, *options, file="jobs.txt": Imported(tmp_path, REAL / name / file, *options)


def test_an_array_in_two_dumps_is_one_array(case):
    assert case("array-in-two-dumps", "--strict").gpu_hours("optics") == 8


def test_an_arrays_limit_includes_its_running_tasks(case):
    assert case("array-limit", "--strict").demand == ["01:00 optics gpu 2"]


def test_an_array_whose_id_is_cut_still_fills_its_limit(case):
    assert "01:00 optics gpu 4" in case("array-id-cut", "--strict").demand


def test_a_cancelled_job_is_over(case):
    assert case("cancelled-never-ends", "--strict").gpu_hours("optics") == 0


def test_leaving_the_type_off_a_job_gains_nothing(case):
    imported = case("budget-per-type", "--assoc", REAL / "budget-per-type/assoc.txt", "--supply", "a100=12")
    assert imported.rounds()[0] == {"optics": 6, "genome": 6}


def test_slices_serve_no_demand_for_whole_gpus(case):
    imported = case("mig-slices", "--supply", "1g.10gb=14", "--supply", "a100=2")
    assert imported.rounds()[0] == {"optics": 2, "genome": 1}


def test_shards_are_said_not_to_count(case):
    report = case("shards", "--strict").report
    assert "2  a job with only shards or MPS, which are not counted" in report
    assert "without GPUs" not in report


def test_either_type_serves_a_choice(case):
    assert case("type-lists", "--supply", "t4=4", "--supply", "v100=4").rounds()[0] == {
        "optics": 2,
        "genome": 1,
    }


def test_jobs_that_ran_before_the_trace(case):
    options = "--team", "app", "--submit", "created", "--end", "deleted", "--time-format", "seconds"
    assert "pass --ran-before" in case("no-start-time", *options).report
    assert case("no-start-time", *options, "--ran-before", "--strict").demand == [
        "00:00 ranker gpu 12",
        "01:00 search gpu 1",
        "02:00 ranker gpu 8",
        "03:00 search gpu 0",
    ]


@pytest.mark.parametrize(("unit", "cap"), [("whole", 16), ("percent", 0.16), ("thousandths", 0.016)])
def test_gpus_times_workers(case, unit, cap):
    options = "--gpus", "gpu_request", "--time-format", "seconds", "--gpu-unit", unit
    assert "pass --workers worker_num" in case("gpus-times-workers", *options).report
    assert case("gpus-times-workers", *options, "--workers", "worker_num").of("demand", "set") == [cap, 0]


def test_a_bar_in_a_jobs_name(case):
    assert case("bar-in-job-name", "--strict").demand[:2] == ["01:00 genome gpu 1", "01:00 optics gpu 2"]


def test_sshare_gives_its_raw_shares(case):
    imported = case("sshare", "--assoc", REAL / "sshare/shares.txt")
    assert dict(imported.of("shares", "node", "set")) == {"optics": 3, "genome": 1}


@pytest.mark.parametrize(
    ("file", "cause"),
    [("headless.txt", "has no header"), ("fixed.txt", "fixed width"), ("sacct.json", "is JSON")],
)
def test_a_refusal_names_the_real_cause(case, file, cause):
    refusal = case("wrong-advice", file=file).refusal
    assert cause in refusal and "--team" not in refusal


def test_the_advice_helps(case):
    assert "name the column with --team, --submit." in case("wrong-advice", file="jobs.csv").refusal
    table = case("wrong-advice", "--team", "pool", "--submit", "timestamp", file="jobs.csv")
    assert table.demand == ["01:00 optics gpu 1", "01:01 optics gpu 0"]
    columns = "JobID,Account,ReqTRES,AllocTRES,Submit,End,State"
    assert case("wrong-advice", "--columns", columns, file="headless.txt").gpu_hours("optics") == 1


def test_an_outage_counts_from_its_time(case):
    log = case("supply-over-time", "--supply", "8", file="jobs.csv").log
    rounds = documents("replay", log, REAL / "supply-over-time/outage.jsonl", "--json")
    granted = [sum(bid["granted"] for bid in round["allocations"]) for round in rounds]
    assert granted == [8] * 300 + [2] * 300 + [0]


@pytest.mark.parametrize("name", ["capital-type", "typed-and-untyped"])
def test_an_export_names_only_the_types_that_slurm_has(case, name):
    done = invoke("export", "slurm", case(name, "--supply", "a100=8").log)
    assert done.returncode == 0, done.stderr
    assert {word.split("=")[0].split()[0] for word in done.stdout.split("gres/gpu:")[1:]} == {"a100"}


def test_one_code_under_two_parents():
    message = invoke("check", REAL / "same-code-twice/m").stderr
    assert all(word in message for word in ("under 'maths'", "under 'social'", "rename one"))


def test_a_percentage_is_no_budget():
    done = invoke("clear", REAL / "percent-cell/m.xlsx")
    assert done.returncode == 2
    assert "row 2, budget: must be a number, not the percentage 16.7%" in done.stderr


def test_budgets_do_not_flow_down():
    done = invoke("check", REAL / "unit-budget-unused/m.xlsx")
    assert done.returncode == 0
    assert all(word in done.stderr for word in ("flow down", "plan", "'research'", "vision"))


@pytest.mark.parametrize("name", ["offset-without-colon", "json-array-log"])
def test_logs_as_programs_write_them(name):
    *_, last = documents("replay", REAL / name / "ev.jsonl", "--json", "--strict")
    assert last["time"] == "2026-03-04T09:03:00Z"
    assert {bid["node"]: bid["granted"] for bid in last["allocations"]} == {"vision": 49, "speech": 15}
