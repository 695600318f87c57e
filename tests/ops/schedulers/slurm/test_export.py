import shlex

import pytest

from support.cli import invoke
from support.markets import flat, market


def exported(*args):
    done = invoke("export", "slurm", *args)
    assert done.returncode == 0, done.stderr
    return done.stdout


def stated(*args):
    """The limits that the script's commands give each account."""
    lines = [shlex.split(line, comments=True) for line in exported(*args).splitlines()]
    return {
        words[5].removeprefix("name="): {
            name.removeprefix("gres/"): int(count)
            for name, count in (limit.split("=") for limit in words[-1].removeprefix("GrpTRES=").split(","))
        }
        for words in lines
        if words[:2] == ["sacctmgr", "-i"]
    }


def limits(us=0, eu=0):
    return {"gpu:asia": 0, "gpu:eu": eu, "gpu:us": us, "gpu": us + eu}


def only_total(total):
    return dict.fromkeys(limits(), -1) | {"gpu": total}


@pytest.mark.parametrize(("options", "unit"), [([], only_total(11)), (["--flat"], limits(2))])
def test_a_unit_that_bids_leaves_room_for_its_teams(saved, company, options, unit):
    teams = {"vision": limits(5, 4), "ads": limits(5), "speech": limits(), "idle": limits()}
    assert stated(saved(company()), *options) == teams | {"ml": unit}


def test_a_root_that_bids_is_limited_to_all_below_it(saved):
    nodes = {"top": None, "unit": "top", "team": "unit"}
    content = market(nodes, [("top", "gpu", 9)], [("top", "gpu", 1, 2), ("team", "gpu", 1, 3)])
    assert stated(saved(content)) == {"top": {"gpu": 5}, "unit": {"gpu": 3}, "team": {"gpu": 3}}


def test_what_is_lost_is_set_to_zero(saved, company):
    content = company()
    content["supply"] = [row for row in content["supply"] if row["resource"] != "eu"]
    content["demand"] = [row for row in content["demand"] if row["node"] == "vision"]
    after = stated(saved(content))
    assert (after["vision"], after["ml"], after["ads"]) == (limits(9), only_total(9), limits())


def test_awkward_names_become_one_harmless_word(saved, awkward_names):
    nodes = {"top": None} | dict.fromkeys(awkward_names, "top")
    supply, demand = [("top", n, 1) for n in awkward_names], [(n, n, 1, 1) for n in awkward_names]
    accounts = stated(saved(market(nodes, supply, demand, dict.fromkeys(awkward_names, ()))))
    assert len(accounts) == len(awkward_names)
    assert accounts.keys() >= {"vision", "vi_sion", "set", "007"}
    for account, own in accounts.items():
        assert shlex.quote(account) == account
        assert {name for name, count in own.items() if count} == {"gpu", f"gpu:{account}"}
        assert len(own) == len(awkward_names) + 1


def test_the_untyped_total_spans_the_markets(saved, company):
    vision = stated(saved(company("h100")), saved(company("a100")), "--qualify")["vision"]
    assert (vision["gpu:a100.eu"], vision["gpu:h100.us"], vision["gpu"]) == (4, 5, 18)


def test_a_market_exported_apart_can_leave_the_total_alone(saved, company):
    path = saved(flat(3, {"t": (1, 9)}))
    assert stated(path, "--no-total", "--rename", "gpu=a100") == {"t": {"gpu:a100": 3}}
    assert (
        "nothing limits the own jobs of 'ml'"
        in invoke("export", "slurm", saved(company()), "--no-total").stderr
    )


def test_cluster_and_gres(saved):
    script = exported(saved(flat(3, {"t": (1, 9)})), "--cluster", "east", "--gres", "shard")
    assert "where name=t cluster=east set GrpTRES=gres/shard:gpu=3,gres/shard=3\n" in script


def log(name, chips):
    early, late = ({"market": name, "time": f"2026-03-04T09:0{minute}:00Z"} for minute in (0, 5))
    cell = {"node": "t", "resource": name}
    return [
        early | {"type": "node", "node": "top"},
        early | {"type": "node", "node": "t", "parent": "top"},
        early | {"type": "resource", "resource": name},
        early | cell | {"type": "supply", "node": "top", "set": chips},
        early | cell | {"type": "budget", "set": 1},
        early | cell | {"type": "demand", "set": 99},
        early | cell | {"type": "demand", "node": "root", "set": 1},
        late | cell | {"type": "demand", "remove": True},
    ]


def test_several_markets_of_a_log_at_a_time(saved):
    path = saved(sorted(log("a100", 3) + log("h100", 5), key=lambda event: event["time"]))
    both = path, "--market", "a100", "--market", "h100"
    assert stated(*both, "--at", "2026-03-04T09:02Z") == {"t": {"gpu:a100": 3, "gpu:h100": 5, "gpu": 8}}
    assert stated(*both) == {"t": {"gpu:a100": 0, "gpu:h100": 0, "gpu": 0}}
    done = invoke("export", "slurm", *both)
    assert "market h100, round 6 at 2026-03-04T09:05:00Z" in done.stdout
    assert "not in the org chart, so any quota they have stays as it is: 'root'" in done.stderr


@pytest.mark.parametrize(
    ("other", "options", "cause"),
    [
        ({}, [], "would both be type 'asia'; use --qualify"),
        ({"market": "h100"}, [], "given twice"),
        ({}, ["--market", "a100"], "each FILE gives one market"),
        ({}, ["--cluster", "a;b"], "--cluster: 'a;b' must be"),
        ({}, ["--qualify", "--rename", "ads=ml"], "would both be account 'ml'"),
        (flat(1, {"vision": (1, 1)}), [], "'vision': has another parent in market m"),
    ],
)
def test_markets_that_do_not_fit_together_print_nothing(saved, company, other, options, cause):
    done = invoke("export", "slurm", saved(company()), saved(company("a100") | other), *options)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr


JOBS = """\
JobID|Account|ReqTRES|AllocTRES|Submit|End|State
1|optics|gres/gpu:A100=2,gres/gpu=2|gres/gpu:A100=2,gres/gpu=2|2026-03-02T01:00:00|Unknown|RUNNING
2|genome|gres/gpu=3|gres/gpu=3|2026-03-02T01:00:00|Unknown|RUNNING
"""


def test_slurm_takes_the_export_of_typed_and_untyped_jobs(slurm, tmp_path):
    slurm.add_accounts({"optics": None, "genome": None})
    (tmp_path / "jobs.txt").write_text(JOBS)
    assert invoke("import", tmp_path / "jobs.txt", "-o", tmp_path / "log.jsonl").returncode == 0
    slurm.run("sh", input=exported(tmp_path / "log.jsonl"))
    found = slurm.limits()
    assert found["optics"] == {"gres/gpu:a100": 2, "gres/gpu": 2}
    assert found["genome"] == {"gres/gpu:a100": 0, "gres/gpu": 3}


def test_the_script_fails_if_a_command_does_and_still_runs_the_rest(slurm, saved):
    slurm.add_accounts({"vision": None})
    demand = [("Vision", "A100", 1, 4), ("ads", "A100", 1, 4)]
    script = exported(
        saved(
            market({"top": None, "Vision": "top", "ads": "top"}, [("top", "A100", 8)], demand, {"A100": []})
        )
    )
    done = slurm.attempt("sh", input=script)
    assert done.returncode == 1 and "failed: sacctmgr -i modify account where name=ads" in done.stderr
    assert slurm.limits() == {"vision": {"gres/gpu:a100": 4, "gres/gpu": 4}}
    slurm.add_accounts({"ads": None})
    slurm.run("sh", input=script)


def test_an_untyped_job_does_not_block_a_sibling_through_their_unit(slurm, saved):
    slurm.add_accounts({"ml": None, "vision": "ml", "speech": "ml"})
    slurm.run("sacctmgr", "-i", "modify", "account", "ml", "set", "grptres=gres/gpu:a100=8")
    nodes = {"top": None, "ml": "top", "vision": "ml", "speech": "ml"}
    supply, demand = (
        [("top", "a100", 8), ("top", "h100", 8)],
        [("vision", "h100", 1, 8), ("speech", "a100", 1, 8)],
    )
    slurm.run("sh", input=exported(saved(market(nodes, supply, demand, {"a100": [], "h100": []}))))
    slurm.await_state("RUNNING", slurm.submit("vision", 8, "--nodelist=a1"))
    slurm.await_state("RUNNING", slurm.submit("speech", "a100:8"))
