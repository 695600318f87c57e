"""The documented sacct and sacctmgr commands, on a real Slurm."""

import re
from collections import Counter

from orgmarket.ops.importers.columns import ASSOC_COMMAND, SACCT_COMMAND
from orgmarket.ops.schedulers.slurm.adapter import Settings, SlurmAdapter
from support.imports import Imported
from support.paths import ROOT
from support.slurm import until

MANUAL = (ROOT / "docs" / "guides" / "import.md").read_text()
SACCT, SACCTMGR = (re.search(rf"^(.*{name} -P .*) > ", MANUAL, re.M)[1] for name in ("sacct", "sacctmgr"))
TEAMS = "whole", "workers", "sweep", "again", "held", "long", "gone", "parts"


def test_messages_give_the_documented_commands():
    assert (f"SLURM_BITSTR_LEN=0 {SACCT_COMMAND}", ASSOC_COMMAND) == (SACCT, SACCTMGR)


def test_each_kind_of_job_and_the_connector_agrees(slurm, tmp_path):
    slurm.add_accounts({"lab": None} | {f"of_{team}": "lab" for team in TEAMS}, shares={"lab": 3})

    def sacct(*awaited):
        # The account's filter keeps out the jobs of other tests.
        command = f"{SACCT} -A {','.join(f'of_{team}' for team in TEAMS)}"
        return until(
            lambda: (
                (text := slurm.run("sh", "-c", command))
                and all(re.search(pattern, text, re.M) for pattern in awaited)
                and text
            ),
            lambda: slurm.run("sh", "-c", command),
        )

    slurm.submit("of_whole", 1, "--exclusive", "--nodelist=a1", script="sleep 1")
    slurm.submit("of_gone", "h100:1", script="sleep 1")
    sacct(r"of_whole.*COMPLETED", r"of_gone.*COMPLETED")
    workers = slurm.submit("of_workers", None, "--nodes=2", "--gres=gpu:a100:2")
    blocker = slurm.submit("of_again", "h100:8")
    parts = "--gpus=a100:1", ":", "--account=of_parts", "--gpus=a100:2", "--wrap=exec sleep 3600"
    slurm.run("sbatch", "--output=/dev/null", "--account=of_parts", *parts)
    slurm.await_state("RUNNING", blocker, workers)
    slurm.run("scontrol", "hold", workers)  # It runs on, and Slurm may forget when it was eligible.
    slurm.submit("of_sweep", "h100:1", "--array=0-3%2", script="sleep 1")
    slurm.submit("of_held", 1, "--hold")
    slurm.submit("of_held", 1, f"--dependency=afterok:{blocker}")
    scattered = ",".join(str(task * (task + 1) // 2) for task in range(1, 41))
    waiting = slurm.submit("of_long", "h100:8", f"--array={scattered}", "--nice=10000")
    first = sacct(
        r"_\[0-3%2\].*PENDING",
        r"820\]\|of_long",
        r"of_again.*RUNNING",
        r"of_workers.*RUNNING",
        r"\+1\|of_parts.*RUNNING",
    )
    slurm.run("scancel", waiting)
    slurm.run("scontrol", "requeue", blocker)
    sacct(r"_3\|of_sweep.*COMPLETED", r"_2\|of_sweep.*COMPLETED")
    slurm.run("scontrol", "update", f"job={blocker}", "starttime=now")
    second = sacct(r"of_again.*REQUEUED", r"of_again.*RUNNING", r"of_long.*CANCELLED")
    live = SlurmAdapter(Settings(False, tmp_path, {})).read(None).demand
    slurm.run("sacctmgr", "-i", "delete", "account", "name=of_gone")
    (tmp_path / "assoc.txt").write_text(slurm.run("sh", "-c", SACCTMGR))

    for dumps in second, first + second:
        imported = Imported(tmp_path, dumps, "--assoc", tmp_path / "assoc.txt", "--strict")
        peaks, last = Counter(), {}
        for node, resource, cap in imported.of("demand", "node", "resource", "set"):
            bid = f"{node.removeprefix('of_')} {resource}"
            peaks[bid], last[bid] = max(peaks[bid], cap), cap
        assert +Counter(last) == (open_jobs := {"workers a100": 4, "again h100": 8, "parts a100": 3})
        assert {f"{node.removeprefix('of_')} {kind}": cap for (node, kind), cap in live.items()} == open_jobs
        # A cancelled array that was eligible for under a second has no demand to show.
        assert peaks.pop("long h100", 320) == 320
        assert peaks == open_jobs | {"whole gpu": 8, "gone h100": 1, "sweep h100": 2}
        assert dict(imported.of("node", "node", "parent"))["of_gone"] == "lab"
        assert dict(imported.of("shares", "node", "set"))["lab"] == 3
    assert ("of_long", 320) in Imported(tmp_path, first, "--strict").of("demand", "node", "set")
