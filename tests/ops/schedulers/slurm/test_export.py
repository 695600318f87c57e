import re
import subprocess

import pytest

from support.cli import invoke
from support.markets import flat, market

# It fails as the real one does when nothing changes, which must not stop the script.
SACCTMGR = '#!/bin/sh\nprintf "%s\\t" "$@"\necho\nexit 1\n'


@pytest.fixture
def applied(tmp_path):
    """Runs an export through a shell. Gives each account's limits, merged into those of earlier runs."""
    folder, accounts = tmp_path / "bin", {}
    folder.mkdir()
    for name, text in ("sacctmgr", SACCTMGR), ("touch", "#!/bin/sh\necho injected >&2\n"):
        (folder / name).write_text(text)
        (folder / name).chmod(0o755)

    def apply(*args):
        done = invoke("export", "slurm", *args)
        assert done.returncode == 0, done.stderr
        shell = subprocess.run(
            ["/bin/sh"],
            input=done.stdout.encode(),
            capture_output=True,
            cwd=folder,
            env={"PATH": str(folder)},
        )
        assert not shell.stderr
        for line in shell.stdout.decode().splitlines():
            call = re.fullmatch(
                r"-i\tmodify\taccount\twhere\tname=([-a-z0-9_.]+)\tset\tGrpTRES=(\S+)\t", line
            )
            assert call, line
            for limit in call[2].split(","):
                parts = re.fullmatch(r"gres/(gpu(?::[-a-z0-9_.]*[a-z0-9_])?)=([0-9]+)", limit)
                assert parts, limit
                accounts.setdefault(call[1], {})[parts[1]] = int(parts[2])
        return accounts

    return apply


def limits(us=0, eu=0):
    return {"gpu:asia": 0, "gpu:eu": eu, "gpu:us": us, "gpu": us + eu}


@pytest.mark.parametrize(("options", "unit"), [([], limits(7, 4)), (["--flat"], limits(2))])
def test_a_unit_that_bids_leaves_room_for_its_teams(applied, saved, company, options, unit):
    teams = {"vision": limits(5, 4), "ads": limits(5), "speech": limits(), "idle": limits()}
    assert applied(saved(company()), *options) == teams | {"ml": unit}


def test_a_root_that_bids_is_limited_to_all_below_it(applied, saved):
    nodes = {"top": None, "unit": "top", "team": "unit"}
    content = market(nodes, [("top", "gpu", 9)], [("top", "gpu", 1, 2), ("team", "gpu", 1, 3)])
    assert applied(saved(content)) == {"top": {"gpu": 5}, "unit": {"gpu": 3}, "team": {"gpu": 3}}


def test_what_is_lost_is_set_to_zero(applied, saved, company):
    content = company()
    applied(saved(content))
    content["supply"] = [row for row in content["supply"] if row["resource"] != "eu"]
    content["demand"] = [row for row in content["demand"] if row["node"] == "vision"]
    after = applied(saved(content))
    assert (after["vision"], after["ml"], after["ads"]) == (limits(9), limits(9), limits())


def test_awkward_names_reach_sacctmgr_as_one_harmless_word(applied, saved, awkward_names):
    nodes = {"top": None} | dict.fromkeys(awkward_names, "top")
    supply, demand = [("top", n, 1) for n in awkward_names], [(n, n, 1, 1) for n in awkward_names]
    accounts = applied(saved(market(nodes, supply, demand, dict.fromkeys(awkward_names, ()))))
    assert len(accounts) == len(awkward_names)
    assert accounts.keys() >= {"vision", "vi_sion", "set", "007"}
    for account, own in accounts.items():
        assert {name for name, count in own.items() if count} == {"gpu", f"gpu:{account}"}
        assert len(own) == len(awkward_names) + 1


def test_the_untyped_total_spans_the_markets(applied, saved, company):
    vision = applied(saved(company("h100")), saved(company("a100")), "--qualify")["vision"]
    assert (vision["gpu:a100.eu"], vision["gpu:h100.us"], vision["gpu"]) == (4, 5, 18)


def test_markets_exported_apart_can_leave_the_total_alone(applied, saved):
    for name, supply in ("a100", 3), ("h100", 5):
        path = saved(flat(supply, {"t": (1, 9)}) | {"market": name})
        accounts = applied(path, "--no-total", "--rename", f"gpu={name}")
    assert accounts == {"t": {"gpu:a100": 3, "gpu:h100": 5}}


def test_cluster_and_gres(saved):
    done = invoke("export", "slurm", saved(flat(3, {"t": (1, 9)})), "--cluster", "east", "--gres", "shard")
    assert "where name=t cluster=east set GrpTRES=gres/shard:gpu=3,gres/shard=3\n" in done.stdout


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


def test_several_markets_of_a_log_at_a_time(applied, saved):
    path = saved(sorted(log("a100", 3) + log("h100", 5), key=lambda event: event["time"]))
    both = path, "--market", "a100", "--market", "h100"
    assert applied(*both, "--at", "2026-03-04T09:02Z") == {"t": {"gpu:a100": 3, "gpu:h100": 5, "gpu": 8}}
    assert applied(*both) == {"t": {"gpu:a100": 0, "gpu:h100": 0, "gpu": 0}}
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
