"""Small histories whose outcome can be worked out by hand."""

import csv
import json
from datetime import datetime, timedelta

import pytest

from orgmarket.ops.trial.comparison import POLICIES
from support.cli import documents, invoke

START, HOUR = datetime(2026, 3, 2), 3600


@pytest.fixture
def files(tmp_path):
    def write(jobs, supply=16, teams="ab", **more):
        """A job is its team, GPUs, submission and duration in minutes, and perhaps a type."""
        market = {
            "market": "m",
            "nodes": [{"node": "root"}, *({"node": team, "parent": "root"} for team in teams)],
            "resources": [{"resource": "gpu"}],
            "supply": [{"node": "root", "resource": "gpu", "quantity": supply}],
        }
        (tmp_path / "m.json").write_text(json.dumps(market | more))
        with (tmp_path / "jobs.csv").open("w") as table:
            writer = csv.writer(table)
            writer.writerow(["team", "gpus", "submit", "duration", "gpu_type"][: len(jobs[0])])
            for team, gpus, submit, minutes, *kind in jobs:
                writer.writerow([team, gpus, START + timedelta(minutes=submit), minutes * 60, *kind])
        return "trial", tmp_path / "jobs.csv", "--market-file", tmp_path / "m.json"

    return write


def policies(*arguments):
    [document] = documents(*arguments, "--json")
    return [document["policies"][name] for name in POLICIES]


def test_a_lone_team_is_held_to_its_quota_only_where_nothing_is_lent(files):
    fixed, *sharing = policies(*files([("a", 8, 0, 60), ("a", 8, 0, 60)]))
    assert (fixed["mean_wait"], fixed["longest_wait"], fixed["occupancy"]) == (HOUR / 2, HOUR, 0.5)
    assert fixed["utilisation"] == pytest.approx(16 / 24)
    assert [(one["mean_wait"], one["utilisation"]) for one in sharing] == [(0, 1), (0, 1)]


RECLAIM = [("a", 8, 0, 200), ("a", 8, 1, 200), ("b", 8, 91, 30)]


@pytest.mark.parametrize(
    ("options", "lost"), [((), 4), (("--checkpoint", "2h"), 12), (("--checkpoint", 0), 0)]
)
def test_a_preempted_job_loses_the_work_since_its_checkpoint_and_waits_again(files, options, lost):
    fixed, *sharing = policies(*files(RECLAIM), *options)
    assert (fixed["preemptions"], fixed["lost_gpu_hours"]) == (0, 0)
    for one in sharing:
        assert (one["preemptions"], one["lost_gpu_hours"], one["mean_wait"]) == (1, lost, 600)
        assert (one["teams"]["a"]["longest_wait"], one["teams"]["b"]["mean_wait"]) == (1800, 0)


def test_notice_delays_the_owner_in_the_market_alone(files):
    _, borrowing, market = policies(*files(RECLAIM), "--notice", "30m")
    assert (borrowing["teams"]["b"]["mean_wait"], borrowing["lost_gpu_hours"]) == (0, 4)
    assert (market["teams"]["b"]["mean_wait"], market["lost_gpu_hours"]) == (1800, 0)


def test_in_the_market_a_team_with_most_of_its_grant_stops_nobody_unless_it_has_a_guarantee(files):
    jobs = [("b", 40, 0, 200), ("a", 48, 0, 200), ("a", 8, 1, 60), ("b", 8, 31, 10)]
    _, borrowing, market = policies(*files(jobs, 96))
    assert (borrowing["preemptions"], market["preemptions"], market["longest_wait"]) == (1, 0, 1800)
    promise = [{"node": "b", "resource": "gpu", "quantity": 1}]
    assert policies(*files(jobs, 96, guarantees=promise))[2]["preemptions"] == 1


def test_two_jobs_too_large_for_their_shares_take_turns_only_with_savings(files):
    arguments = *files([("a", 64, 0, 600), ("b", 64, 0, 600)], 96), "--interval", 600
    fixed, borrowing, market = policies(*arguments, "--save-for", "4h", "--leverage", 8)
    assert (fixed["still_waiting"], fixed["mean_wait"]) == (2, 7 * 24 * HOUR)
    assert [team["mean_wait"] for team in borrowing["teams"].values()] == [0, 10 * HOUR]
    assert all(team["preemptions"] for team in market["teams"].values())
    assert policies(*arguments)[2]["preemptions"] == 0


TYPES = {
    "resources": [{"resource": "gpu"}, *({"resource": t, "converts_to": ["gpu"]} for t in ("a100", "h100"))],
    "supply": [
        {"node": "root", "resource": "a100", "quantity": 8},
        {"node": "a", "resource": "h100", "quantity": 8},
    ],
}


def test_jobs_keep_to_their_types_and_a_teams_own_chips_serve_nobody_else(files, tmp_path):
    jobs = [("a", 8, 0, 60, "gpu"), ("b", 8, 0, 60, "a100"), ("b", 8, 0, 60, "gpu"), ("b", 1, 0, 5, "h100")]
    arguments = files(jobs, TYPES["supply"][0]["quantity"], resources=TYPES["resources"])
    (tmp_path / "m.json").write_text(json.dumps(json.loads((tmp_path / "m.json").read_text()) | TYPES))
    for one in policies(*arguments)[1:]:
        assert (one["jobs"], one["preemptions"]) == (3, 0)
        assert [team["longest_wait"] for team in one["teams"].values()] == [0, HOUR]
    assert (
        "left out 1 job too large for any type in reach, or for a limit: '1 h100 for b'"
        in invoke(*arguments).stderr
    )


def test_a_job_over_a_limit_is_left_out_and_one_over_its_fixed_quota_is_pointed_out(files):
    nodes = [{"node": "root"}, {"node": "a", "parent": "root", "limit": 4}, {"node": "b", "parent": "root"}]
    arguments = files([("a", 4, 0, 60), ("a", 5, 0, 60), ("b", 13, 90, 60)], nodes=nodes)
    [document], shown = documents(*arguments, "--json"), invoke(*arguments)
    assert (document["jobs"], document["quotas"]) == (2, {"a": {"gpu": 4}, "b": {"gpu": 12}})
    assert [one["still_waiting"] for one in document["policies"].values()] == [1, 0, 0]
    assert "or for a limit: '5 gpu for a'" in shown.stderr
    assert "For 1 job, no fixed quota of any one type is large enough: b has 12 gpu." in shown.stdout


def test_no_policy_lends_beyond_a_limit(files):
    nodes = [{"node": "root"}, {"node": "a", "parent": "root", "limit": 8}]
    assert [one["longest_wait"] for one in policies(*files([("a", 8, 0, 60)] * 2, nodes=nodes))] == [HOUR] * 3


def test_shares_and_guarantees_make_the_fixed_quotas(files):
    nodes = [{"node": "root"}, {"node": "a", "parent": "root", "shares": 3}, {"node": "b", "parent": "root"}]
    jobs = [(team, 1, 0, 60) for team in "ab" for _ in range(12)]

    def waited(**more):
        fixed = policies(*files(jobs, nodes=nodes, plan={"credits": 1}, **more))[0]
        return [round(12 * team["mean_wait"] / HOUR) for team in fixed["teams"].values()]

    assert waited() == [0, 4 + 2 * 4]
    assert waited(guarantees=[{"node": "b", "resource": "gpu", "quantity": 8}]) == [6, 2]


def test_parts_of_a_gpu_share_one(files):
    assert [one["longest_wait"] for one in policies(*files([("a", 0.25, 0, 60)] * 5, 1, "a"))] == [HOUR] * 3


def test_an_outage_holds_jobs_back_until_it_ends(files, tmp_path):
    supply = tmp_path / "supply.csv"
    supply.write_text("time,quantity\n2026-03-02 00:10:00,0\n2026-03-02 01:20:00,16\n")
    found = policies(*files([("a", 4, 0, 60), ("b", 4, 20, 60)]), "--supply-history", supply)
    assert [(one["longest_wait"], one["utilisation"]) for one in found] == [(HOUR, 1)] * 3


def test_the_table_and_the_page_show_costs_and_keep_names_as_text(files, tmp_path):
    odd = "<b>[red]x"
    jobs = [(odd if team == "b" else team, *rest) for team, *rest in RECLAIM]
    done = invoke(*files(jobs, teams=["a", odd]), "--notice", "30m", "--report", tmp_path / "t.html")
    page = (tmp_path / "t.html").read_text()
    assert ["mean", "wait", "66.3", "min", "10", "min", "20", "min", "worse:", "2.0", "times"] in [
        line.split() for line in done.stdout.splitlines()
    ]
    assert odd in done.stdout and "The model leaves out" in done.stdout
    assert odd not in page and "&lt;b&gt;[red]x" in page and "worse: 2.0 times" in page


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--save-for", "7d"), "--leverage come together"),
        (("--notice", "soon"), "must be a duration"),
        (("--interval", 0.01), "raise it"),
        (("--report", "-"), "a file of its own"),
    ],
)
def test_bad_options(files, options, cause):
    done = invoke(*files(RECLAIM), *options)
    assert (done.returncode, done.stdout) == (2, "") and cause in done.stderr


def test_a_history_in_which_no_job_fits_is_refused(files):
    assert "no job fits the supply" in invoke(*files([("a", 17, 0, 60)])).stderr


def test_notes_say_when_savings_are_missing_or_idle(files):
    assert "try --save-for 7d" in invoke(*files(RECLAIM)).stderr
    assert "try --save-for" not in invoke(*files(RECLAIM), "--notice", "20m").stderr
    stated = files(RECLAIM, demand=[{"node": "a", "resource": "gpu", "cap": 0, "budget": 1}])
    assert "save nothing" in invoke(*stated, "--save-for", "7d", "--leverage", 8).stderr


def test_only_a_team_that_is_really_left_without_a_budget_is_said_to_be(files):
    assert "no budget" not in invoke(*files(RECLAIM)).stderr
    stated = files(RECLAIM, demand=[{"node": "a", "resource": "gpu", "cap": 0, "budget": 1}])
    assert "no budget will get nothing: 'b/gpu'" in invoke(*stated).stderr


def test_a_cost_that_the_market_spares_altogether_is_just_better(files):
    lines = invoke(*files(RECLAIM), "--notice", "3h").stdout.splitlines()
    assert ["preemptions", "0", "1", "0", "better"] in map(str.split, lines)


def test_a_plan_with_no_supply_takes_it_from_the_option(files, tmp_path):
    arguments = files(RECLAIM, plan={"credits": 1})
    assert "does not go with" in invoke(*arguments, "--supply", 16).stderr
    whole, market = policies(*arguments), json.loads((tmp_path / "m.json").read_text())
    del market["supply"]
    (tmp_path / "m.json").write_text(json.dumps(market))
    assert policies(*arguments, "--supply", 16) == whole
    assert "--supply: the market file has no resource 'tpu'" in invoke(*arguments, "--supply", "tpu=1").stderr
    assert "has no supply; --supply gives it" in invoke(*arguments).stderr
