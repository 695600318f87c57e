"""Single passes over a real Slurm, under grants that each test states."""

import logging
import os
import pwd
import shutil
import subprocess
from datetime import UTC, datetime
from functools import partial

import pytest

from orgmarket.ops.schedulers.connector.adapter import Turn
from orgmarket.ops.schedulers.connector.hands import Hands
from orgmarket.ops.schedulers.connector.stated import Stated
from orgmarket.ops.schedulers.slurm import commands, steps
from orgmarket.ops.schedulers.slurm.adapter import Settings, SlurmAdapter
from orgmarket.schemas.errors import ServiceError
from orgmarket.schemas.outputs.rounds import Grant
from support.cli import invoke
from support.slurm import until

A100, H100, TOTAL = "gres/gpu:a100", "gres/gpu:h100", "gres/gpu"


class Connector:
    def __init__(self, folder, caplog, applying=True, owners=None, **settings):
        self.adapter = SlurmAdapter(Settings(applying, folder, owners or {}, **settings))
        self.applying, self.caplog, self.stated = applying, caplog, Stated("m")

    def read(self):
        return self.adapter.read(self.stated)

    def follow(self, notice=None, stops=10, **grants):
        """Each team's grant, as "a100:8 h100@ads:2". Gives what was logged."""
        allocations = {
            team: [grant(piece, notice) for piece in text.split()] for team, text in grants.items()
        }
        self.read()
        self.caplog.clear()
        turn = Turn(1, allocations, self.stated, stops, self.applying)
        Hands(self.applying).carry_out(self.adapter.follow(turn), stops)
        return self.caplog.messages

    def settle(self, slurm, running, **grants):
        """Passes until exactly these jobs run. Gives the jobs that were requeued."""
        log = []

        def is_settled():
            log.extend(self.follow(**grants))
            return {job for job, state in slurm.states().items() if state != "PENDING"} == set(running)

        until(is_settled, lambda: "\n".join([*log, slurm.run("squeue", "-o", "%i %a %T %r %N")]))
        return requeued(log)


def grant(piece, notice):
    place, _, chips = piece.partition(":")
    kind, _, holder = place.partition("@")
    placement = [{"node": holder or "root", "resource": kind, "quantity": int(chips)}]
    falls = {"falls_to": notice, "falls_at": datetime(2026, 3, 4, tzinfo=UTC).isoformat()} if notice else {}
    return Grant(resource=kind, granted=int(chips), limited_by="budget", placement=placement, **falls)


def requeued(log):
    return [line.split()[2] for line in log if line.startswith("requeue")]


@pytest.fixture
def connector(tmp_path, caplog):
    caplog.set_level(logging.INFO, "orgmarket")
    made = []
    yield lambda **settings: made.append(Connector(tmp_path, caplog, **settings)) or made[-1]
    for each in made:
        each.adapter.close()


@pytest.fixture
def teams(slurm):
    slurm.add_accounts({"ml": None, "ads": None, "vision": "ml", "speech": "ml"})
    return slurm


def limit(slurm, accounts, limits):
    slurm.run("sacctmgr", "-i", "modify", "account", f"name={accounts}", "set", f"grptres={limits}")


def started(slurm, *jobs):
    slurm.await_state("RUNNING", *jobs)
    return jobs


def test_what_counts_as_demand_usage_and_supply(teams, connector, monkeypatch):
    (untyped,) = started(teams, teams.submit("vision", 2, "--nodelist=a1"))
    array = teams.submit("speech", "h100:1", "--array=0-40:2%3")
    started(teams, f"{array}_0", f"{array}_2", f"{array}_4")
    limit(teams, "ads", f"{TOTAL}=0")
    teams.submit("ads", "a100:2", "--array=1-50%4")
    teams.submit("ads", None, "--gres=gpu:h100:3")
    teams.submit("ads", None, "--exclusive")
    teams.submit("ml", None, "--gpus-per-node=2", "--nodes=2", "--begin=now+1hour")
    teams.submit("ml", 4, "--hold")
    teams.submit("ml", 4, f"--dependency=afterok:{untyped}")
    teams.submit("ml", None)
    until(lambda: "Dependency" in teams.run("squeue", "-o", "%r"))
    teams.run("scontrol", "update", "nodename=a2", "state=drain", "reason=test")
    monkeypatch.setenv("SQUEUE_ACCOUNT", "ml")
    monkeypatch.setenv("SINFO_PARTITION", "none")

    reading = connector().read()
    running = {("vision", "gpu"): 2, ("speech", "h100"): 3}
    assert reading.usage == running
    assert reading.demand == running | {("ads", "a100"): 8, ("ads", "h100"): 3, ("ads", "gpu"): 8}
    assert reading.supply == {("root", "a100"): 8, ("root", "h100"): 8}
    assert reading.resources == {"gpu": [], "a100": ["gpu"], "h100": ["gpu"]}
    assert reading.parents == {"root": None, "ads": "root", "ml": "root", "speech": "ml", "vision": "ml"}


def test_an_arrays_requeued_and_held_tasks_count_each_for_itself(teams, connector):
    it, array = connector(), teams.submit("ads", "a100:2", "--array=1-9%3")
    started(teams, *(f"{array}_{task}" for task in (1, 2, 3)))
    it.follow(ads="a100:4")
    teams.run("scontrol", "requeue", f"{array}_2")
    teams.run("scontrol", "hold", f"{array}_4")
    teams.await_state("PENDING", f"{array}_2")
    assert it.read().demand == {("ads", "a100"): 6}
    teams.run("scontrol", "update", f"job={array}", "arraytaskthrottle=0")
    until(lambda: it.read().demand == {("ads", "a100"): 16}, lambda: it.read().demand)
    tasks = [f"{array}_{task}" for task in range(1, 10) if task != 4]
    assert it.settle(teams, tasks, ads="a100:4") == []


def test_limits_fall_before_they_rise_and_are_written_once(teams, connector, tmp_path):
    limit(teams, "ml", f"cpu=500,{A100}=3")
    found, it = teams.limits(), connector()
    assert any(line.startswith("would lower") for line in connector(applying=False).follow(vision="a100:6"))
    assert teams.limits() == found and not list(tmp_path.iterdir())

    it.follow(vision="a100:6", ads="a100:2")
    log = connector().follow(vision="a100:2", ads="a100:6 h100:1")
    assert [line.split()[0] for line in log] == ["lower", "lower", "raise"]
    assert teams.limits() == {
        "ml": {"cpu": 500, TOTAL: 2},
        "vision": {A100: 2, H100: 0, TOTAL: 2},
        "speech": {A100: 0, H100: 0, TOTAL: 0},
        "ads": {A100: 6, H100: 1, TOTAL: 7},
    }
    assert it.follow(vision="a100:2", ads="a100:6 h100:1") == []
    refused = invoke("connect", "slurm", "--restore", "--apply", "--state-dir", tmp_path)
    assert refused.returncode == 1 and "stop it first" in refused.stderr


def test_one_update_wakes_slurm_even_if_the_first_job_has_ended(teams, connector, monkeypatch):
    hands, updated = connector(), []
    hands.follow()
    jobs = [teams.submit(team, "a100:1") for team in ("vision", "speech", "ads")]

    def run(*words):
        if words[0] == "scontrol":
            updated.append(words[2].removeprefix("JobId="))
            if len(updated) == 1:
                teams.run("scancel", updated[0])
                until(lambda: updated[0] not in teams.states(), "the job to end")
        return commands.run(*words)

    monkeypatch.setattr(steps, "run", run)
    hands.follow(vision="a100:1", speech="a100:1", ads="a100:1")
    assert len(updated) == 2
    for job in set(jobs) - {updated[0]}:
        teams.await_state("RUNNING", job)


def test_two_jobs_that_fit_no_grant_take_turns_on_loan(teams, connector):
    it, halves = connector(), {"vision": "a100:8", "ads": "a100:8"}
    it.follow(**halves)
    first, second, third = (teams.submit(team, "a100:14") for team in ("vision", "ads", "vision"))
    assert it.settle(teams, [first], **halves) == []
    it.follow(**halves)
    teams.run("scancel", first)
    assert it.settle(teams, [second], **halves) == []
    assert teams.states()[third] == "PENDING"


def test_the_newest_jobs_are_requeued_and_no_more_than_will_do(teams, connector):
    jobs = started(teams, *(teams.submit("vision", "a100:4") for _ in range(4)))
    it, halves = connector(), {"vision": "a100:8", "ads": "a100:8"}
    assert requeued(it.follow(**halves)) == []

    large = teams.submit("ads", "a100:12")
    teams.submit("ads", "a100:4", "--hold")
    assert requeued(it.follow(**halves)) == []
    small = teams.submit("ads", "a100:4")
    assert requeued(connector(requeues=False).follow(**halves)) == []
    assert sum(line.startswith("would requeue") for line in connector(applying=False).follow(**halves)) == 1
    assert it.settle(teams, [*jobs[:3], small], **halves) == [jobs[3]]

    # Slurm alone would hold the requeued job back for two minutes.
    teams.run("scancel", small, large)
    assert it.read().demand["vision", "a100"] == 16
    assert it.settle(teams, jobs, vision="a100:16") == []


def test_a_units_own_jobs_do_not_take_what_is_freed_for_a_team_below_it(teams, connector):
    it, grants = connector(), {"ml": "h100:4", "vision": "h100:4"}
    array = teams.submit("ml", "h100:4", "--array=1-9")
    first, second = started(teams, f"{array}_1", f"{array}_2")
    owner = teams.submit("vision", "h100:2", "--array=1-2")
    gone = requeued(it.follow(**grants))
    started(teams, f"{owner}_1", f"{owner}_2")
    assert len(gone) == 1 and set(gone) < {first, second} and requeued(it.follow(**grants)) == []


def test_an_owner_that_has_to_wait_holds_up_no_other(teams, connector):
    teams.configure("SchedulerType=sched/builtin")  # Backfill would find the job, some time later.
    jobs = started(teams, teams.submit("vision", "h100:8", "--no-requeue"), teams.submit("vision", "a100:16"))
    teams.submit("ads", "h100:8")
    owner = teams.submit("speech", "a100:16")
    assert connector().settle(teams, [jobs[0], owner], ads="h100:8", speech="a100:16") == [jobs[1]]


def test_a_job_that_needs_one_whole_machine_is_given_one(teams, connector):
    jobs = [started(teams, teams.submit("vision", "a100:4", f"-w{node}"))[0] for node in ("a1", "a2") * 2]
    owner = teams.submit("ads", "a100:8", "--nodes=1", "--exclude=a2")
    gone = connector().settle(teams, [jobs[1], jobs[3], owner], vision="a100:8", ads="a100:8")
    assert sorted(gone) == sorted([jobs[0], jobs[2]])


def test_jobs_that_refuse_a_requeue_are_reported_and_run_on(teams, connector):
    (stubborn,) = started(teams, teams.submit("vision", "h100:8", "--no-requeue"))
    owner = teams.submit("ads", "h100:8")
    log = connector().follow(ads="h100:8")
    assert any(
        f"job {owner} of 'ads' waits" in line and f"{stubborn} of 'vision' has --no-requeue" in line
        for line in log
    )
    assert teams.states() == {stubborn: "RUNNING", owner: "PENDING"}


@pytest.mark.parametrize("other_limit", ["MaxTRESPerJob=gres/gpu=2", "GrpTRES=gres/gpu=2"])
def test_nothing_is_requeued_for_a_job_that_another_limit_holds(teams, connector, other_limit):
    it = connector()
    (job,) = started(teams, teams.submit("vision", "h100:8"))
    it.follow(vision="h100:8")
    teams.run("sacctmgr", "-i", "modify", "user", "root", "where", "account=ads", "set", other_limit)
    teams.submit("ads", "h100:4")
    assert requeued(it.follow(ads="h100:4", vision="h100:4")) == []
    assert teams.states()[job] == "RUNNING"


def test_an_untyped_job_neither_escapes_nor_blocks_a_sibling(teams, connector):
    it, grants = connector(), {"vision": "h100:8", "speech": "a100:16"}
    it.follow(**grants)
    (untyped,) = started(teams, teams.submit("vision", 8))
    assert teams.run("squeue", "-ho", "%N").strip() in ("a1", "a2")
    second, _ = (teams.submit("vision", 8) for _ in range(2))
    typed = teams.submit("speech", "a100:16")
    assert it.settle(teams, [second, typed], **grants) == [untyped]


def test_a_partition_can_be_an_accounts_own(teams, connector):
    teams.configure("PartitionName=bought Nodes=a2 State=UP")
    it = connector(owners={"bought": "ads"})
    assert it.read().supply == {("root", "a100"): 8, ("ads", "a100"): 8, ("root", "h100"): 8}
    guest, other = started(teams, *(teams.submit("vision", "a100:8", f"-w{node}") for node in ("a2", "a1")))
    owner = teams.submit("ads", "a100:8", "--partition=bought")
    assert it.settle(teams, [other, owner], vision="a100:8", ads="a100@ads:8") == [guest]


def test_accounts_outside_the_planners_tree_are_left_alone(teams, connector):
    it = connector(planner_tree=True)
    it.stated.parents = {"Acme": None, "Vision": "Acme", "ads": "Acme"}
    started(teams, teams.submit("speech", "h100:6"), teams.submit("vision", "a100:1"))
    reading = it.read()
    assert (reading.parents, reading.demand) == (None, {("Vision", "a100"): 1})
    assert reading.supply == {("Acme", "a100"): 16, ("Acme", "h100"): 2}
    it.follow(Vision="a100@Acme:1")
    assert teams.limits().keys() == {"vision", "ads"}
    del it.stated.parents["ads"]
    it.follow(Vision="a100@Acme:1")
    assert teams.limits().keys() == {"vision"}


def test_notice_signals_the_jobs_at_risk_once(teams, connector):
    script = (
        "trap 'echo >> warned-$SLURM_JOB_ID' USR1; touch up-$SLURM_JOB_ID; while :; do sleep 99 & wait; done"
    )
    jobs = started(teams, *(teams.submit("vision", "h100:4", script=script) for _ in range(2)))
    out, it = teams.folder / "out", connector(signal="USR1")
    until(lambda: all((out / f"up-{job}").exists() for job in jobs))
    log = it.follow(vision="h100:8", notice=4) + it.follow(vision="h100:8", notice=4)
    assert [line.split()[4] for line in log if line.startswith("send USR1")] == [jobs[1]]
    until((out / f"warned-{jobs[1]}").exists)
    assert set(teams.states().values()) == {"RUNNING"}


def test_names_stay_text(slurm, connector):
    names = ["a|b", "$(touch made); x", "set", "-i", "a=b", "a%", "é"]
    slurm.add_accounts(dict.fromkeys([*names, "ab"]))
    it = connector()
    it.follow(**{name: f"a100:{1 + index % 2}" for index, name in enumerate(names)})
    started(slurm, slurm.submit("a|b", "a100:1"))
    assert it.read().demand == {("a|b", "a100"): 1}
    assert [slurm.limits()[name][TOTAL] for name in [*names, "ab"]] == [1, 2, 1, 2, 1, 2, 1, 0]
    assert not os.path.exists("made")


def test_a_filtered_read_is_refused_and_an_operator_can_do_all(teams, connector, monkeypatch):
    teams.configure("PrivateData=jobs")
    teams.run("sacctmgr", "-i", "add", "user", "nobody", "account=ml")
    (job,) = started(teams, teams.submit("vision", "h100:8"))
    owner, nobody = teams.submit("ads", "h100:8"), pwd.getpwnam("nobody")

    def become_nobody(patch):
        patch.setattr(os, "getuid", lambda: nobody.pw_uid)
        patch.setattr(subprocess, "Popen", partial(subprocess.Popen, user="nobody", group=nobody.pw_gid))

    with monkeypatch.context() as patch:
        become_nobody(patch)
        assert teams.states() == {}
        with pytest.raises(ServiceError, match="PrivateData hides jobs from user nobody"):
            connector(applying=False).read()
        with pytest.raises(ServiceError, match="AdminLevel=Operator"):
            connector().read()
    teams.run("sacctmgr", "-i", "modify", "user", "nobody", "set", "AdminLevel=Operator")
    until(lambda: "Operator" in teams.run("scontrol", "show", "assoc_mgr", "users=nobody", "flags=users"))
    with monkeypatch.context() as patch:
        become_nobody(patch)
        it = connector()
        assert it.settle(teams, [owner], ads="h100:8") == [job]
        teams.run("scancel", owner)
        assert it.settle(teams, [job], vision="h100:8") == []


def test_half_an_answer_is_no_reading(teams, connector, tmp_path, monkeypatch):
    started(teams, teams.submit("vision", "h100:8"), teams.submit("ads", "a100:1"))
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    for program, fault, cause in [
        ("squeue", "| head -c 40", "not whole"),
        ("squeue", "> /dev/null", "sinfo shows GPUs in use"),
        ("squeue", "| grep -v vision", "no job on 'h1'"),
        ("squeue", "; echo 'squeue: error: Socket timed out' >&2", "timed out"),
        ("sinfo", "> /dev/null", "no node with GPUs"),
        ("sinfo", "; exit 1", "sinfo failed"),
        ("sacctmgr", "| sed '/|ml$/d'", "whole account tree"),
    ]:
        (wrapper := tmp_path / program).write_text(f'#!/bin/sh\n{shutil.which(program)} "$@" {fault}\n')
        wrapper.chmod(0o755)
        with pytest.raises(ServiceError, match=cause):
            connector().read()
        wrapper.unlink()


def test_a_qos_that_works_against_the_limits_is_named(teams, connector):
    def qos(*words):
        teams.run("sacctmgr", "-i", "modify", "qos", "normal", "set", *words)

    def is_refused():
        return teams.attempt("sbatch", "--test-only", "-A", "ads", "--gpus=1", "--wrap=true").returncode

    limit(teams, "ads", f"{TOTAL}=0")
    try:
        qos("Flags=DenyOnLimit")
        until(is_refused)
        assert "DenyOnLimit on QOS 'normal'" in connector(applying=False).read().warnings[0]
        with pytest.raises(ServiceError, match="Flags-=DenyOnLimit"):
            connector().read()
        qos("Flags-=DenyOnLimit", f"GrpTRES={TOTAL}=8")
        until(lambda: not is_refused())
        started(teams, teams.submit("ads", 1))
        assert "the GrpTRES of QOS 'normal' replaces the account's" in connector().read().warnings[0]
    finally:
        qos("Flags=-1", f"GrpTRES={TOTAL}=-1")
