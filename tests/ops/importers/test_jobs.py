import random
from datetime import datetime, timedelta

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from orgmarket.ops.importers.states import Phase, phase_in
from support.imports import Imported
from support.seeds import PART
from support.tables import damaged, edits, write_workbook

HEADER = "team,gpus,submit,end\n"
SOUND = HEADER + "a,4,2026-03-14 10:00,2026-03-14 11:00\n"
DAY = datetime(2026, 3, 14)


def test_demand_is_the_sum_over_open_jobs(tmp_path):
    draw = random.Random(1)
    jobs = [
        (
            draw.choice("ab"),
            draw.choice("xy"),
            draw.randint(1, 30),
            start,
            start + draw.choice([0, 1, 9, 999]),
        )
        for start in draw.choices(range(60), k=200)
    ]

    def at(minute):
        return f"{DAY + timedelta(minutes=minute):%Y-%m-%dT%H:%M:%SZ}" if minute < 999 else ""

    rows = [f"{at(end)},{tenths / 10},{team},{kind},{at(start)}" for team, kind, tenths, start, end in jobs]
    flags = "--team", "who", "--gpus", "n", "--gpu-type", "chip", "--submit", "in", "--end", "out"
    imported = Imported(tmp_path, "\n".join(["out,n,who,chip,in", *rows]), *flags)
    changes = imported.of("demand", "time", "node", "resource", "set")
    for minute in range(70):
        caps = {(team, kind): cap for time, team, kind, cap in changes if time <= at(minute)}
        for bid in ("a", "x"), ("a", "y"), ("b", "x"), ("b", "y"):
            open_now = [job[2] for job in jobs if job[:2] == bid and job[3] <= minute < job[4]]
            assert caps.get(bid, 0) == sum(open_now) / 10
    assert f"used {sum(job[3] != job[4] for job in jobs)} of 200 rows" in imported.report
    assert imported.of("market", "unit") == [None]


@pytest.mark.parametrize("end", ["", "Unknown", "None", "NULL", "NaT", "-", "0", "9999-12-31 23:59:59"])
def test_jobs_that_never_end(tmp_path, end):
    imported = Imported(tmp_path, f"{HEADER}a,4,2026-03-14 10:00,{end}\n")
    assert imported.demand == ["10:00 a gpu 4"]
    assert "1 job with no end" in imported.report


@pytest.mark.parametrize(
    ("heading", "duration", "options"),
    [
        ("duration", "5400", []),
        ("duration", "01:30:00", []),
        ("duration", "0-01:30", []),
        ("duration", "0 days 01:30:00", []),
        ("duration", "1h30m", []),
        ("duration", "90 min", []),
        ("duration", "PT1H30M", []),
        ("duration", "1.5", ["--duration-unit", "hours"]),
        ("duration", "1:30", ["--duration-unit", "hours"]),
        ("duration", "90:00", ["--duration-unit", "minutes"]),
        ("duration_min", "90", []),
        ("DURATIONHOURS", "1.5", []),
        ("Wall (hours)", "1.5", ["--duration", "wall (hours)"]),
    ],
)
def test_durations(tmp_path, heading, duration, options):
    imported = Imported(tmp_path, f"team,gpus,submit,{heading}\na,4,2026-03-14 10:00,{duration}\n", *options)
    assert imported.demand == ["10:00 a gpu 4", "11:30 a gpu 0"]


def test_a_duration_with_two_readings(tmp_path):
    assert "--duration-unit" in Imported(tmp_path, "team,gpus,submit,duration\na,4,2026-03-14,1:30").refusal


def test_a_duration_runs_from_the_start(tmp_path):
    table = (
        "team,gpus,submit,start,duration\na,4,2026-03-14 10:00,2026-03-14 12:00,1h\nb,1,2026-03-14 14:00,,\n"
    )
    assert Imported(tmp_path, table).demand == ["10:00 a gpu 4", "13:00 a gpu 0", "14:00 b gpu 1"]


def test_a_workbooks_own_durations(tmp_path):
    rows = [["team", "gpus", "submit", "duration"], ["a", 4, DAY, timedelta(hours=25.5)]]
    imported = Imported(tmp_path, write_workbook(tmp_path, jobs=rows), "--sheet", "jobs")
    assert imported.of("demand", "time") == ["2026-03-14T00:00:00Z", "2026-03-15T01:30:00Z"]


def test_a_job_across_the_repeated_hour(tmp_path):
    imported = Imported(
        tmp_path, HEADER + "a,1,2026-10-25 02:50,2026-10-25 02:10", "--timezone", "Europe/Berlin"
    )
    assert imported.demand == ["00:50 a gpu 1", "01:10 a gpu 0"]
    assert "2 times in an hour that Europe/Berlin repeats or skips" in imported.report


@pytest.mark.parametrize(
    ("row", "why"),
    [
        ("a,0,2026-03-14,", "a job without GPUs"),
        ("a,,2026-03-14,", "no GPU count"),
        ("a,-2,2026-03-14,", "must not be negative"),
        ("a,4294967295,2026-03-14,", "must be at most 1,000,000"),
        (",1,2026-03-14,", "a bad value in 'team'"),
        ("a,1,,", "a bad value in 'submit'"),
        ("a,1,2026-03-14,soon", "a bad value in 'end'"),
        ("a,1,2026-03-14,2026-03-13", "an end before the submission"),
        ("a,1,2026-03-14", "too few cells"),
    ],
)
def test_rows_left_out(tmp_path, row, why):
    imported = Imported(tmp_path, SOUND + row)
    assert imported.demand == ["10:00 a gpu 4", "11:00 a gpu 0"]
    assert why in imported.report


def test_equal_rows_are_two_jobs_unless_an_id_says_otherwise(tmp_path):
    table = "job,team,gpus,submit,end\n" + "1,a,4,2026-03-14 10:00,\n" * 2
    assert Imported(tmp_path, table).demand == ["10:00 a gpu 8"]
    assert Imported(tmp_path, table, "--id", "job").demand == ["10:00 a gpu 4"]


def test_missing_columns_name_their_options(tmp_path):
    refusal = Imported(tmp_path, "who,gpus,submit\n").refusal
    assert "--team, --end (or --duration). It has 'who', 'gpus', 'submit'" in refusal


def test_no_demand_at_all_is_an_error(tmp_path):
    assert "a job without GPUs" in Imported(tmp_path, HEADER + "a,0,2026-03-14,").refusal


TABLES = [
    SOUND,
    "team;gpus;gpu_type;submit;duration\na;1,5;x;14/03/2026 10:00;1-02:00:00\nb;2;;1773523800;1h\n",
    "time,node,resource,cap\n2026-03-14T10:00:00+01:00,a,x,4\n2026-03-15,b,y,1.5\n",
    "JobID|Account|ReqTRES|Submit|End|State\n1_[1-4:2%2]|a|gres/gpu:x=1,gres/gpu=2|2026-03-14T10:00:00|None|PENDING\n",
]


@settings(
    max_examples=int(100 * PART),
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(st.sampled_from(TABLES), edits)
def test_damaged_tables_give_a_log_or_a_message(tmp_path, table, changes):
    (tmp_path / "table").write_bytes(damaged(table.encode(), changes))
    imported = Imported(tmp_path, tmp_path / "table")
    assert imported.code == (0 if imported.events else 2)
    assert imported.report.replace("\n", "").isprintable()


def test_teams_that_look_alike_are_pointed_out(tmp_path):
    imported = Imported(tmp_path, SOUND + "A.,1,2026-03-14,\nb,1,2026-03-14,\n")
    assert "kept as separate teams: 'A.', 'a'\n" in imported.report


@pytest.mark.parametrize(
    ("state", "end", "duration", "last"),
    [
        ("Failed", "", "1h", "11:00 a gpu 0"),
        ("", "", "1h", "11:00 a gpu 0"),
        ("JOB_STATE_KILLED", "", "1h", "11:00 a gpu 0"),
        ("Running", "", "1h", "10:00 a gpu 4"),
        ("Pending", "", "0", "10:00 a gpu 4"),
        ("mystery", "", "", "10:00 a gpu 4"),
        ("Pass", "2026-03-14 12:00", "1:30", "12:00 a gpu 0"),
    ],
)
def test_a_state_and_a_duration_stand_in_for_an_end(tmp_path, state, end, duration, last):
    table = f"team,gpus,submit,status,end,duration\na,4,2026-03-14 10:00,{state},{end},{duration}\n"
    assert Imported(tmp_path, table, "--strict").demand[-1] == last


def test_jobs_with_no_end_that_are_no_demand(tmp_path):
    table = "team,gpus,submit,end,how\na,4,2026-03-14,,running\nb,1,2026-03-14,,Held\n"
    assert Imported(tmp_path, table, "--state", "how", "--strict").demand == ["00:00 a gpu 4"]
    refusal = Imported(tmp_path, table + "b,1,2026-03-14,,canceled\n", "--state", "how", "--strict").refusal
    assert "row 4: a finished job with no end time" in refusal


def test_rows_that_seem_to_repeat_are_pointed_out(tmp_path):
    table = "job_id,team,gpus,submit,end\n" + "1,a,4,2026-03-14 10:00,\n" * 2
    assert "if they are repeats, pass --id job_id" in Imported(tmp_path, table).report


@pytest.mark.parametrize(
    ("columns", "values", "options", "cap"),
    [
        ("gpus", "50%", [], 0.5),
        ("gpus", "250m", [], 0.25),
        ("gpus_per_node,nodes", "8,2", [], 16),
        ("gpus,nodes", "8,2", [], 8),
        ("gpu_milli,num_gpu", "460,2", ["--gpus", "gpu_milli", "--workers", "num_gpu"], 0.92),
        (
            "plan_gpu,inst_num",
            "25,6.0",
            ["--gpus", "plan_gpu", "--workers", "inst_num", "--gpu-unit", "percent"],
            1.5,
        ),
    ],
)
def test_parts_of_a_gpu_and_workers(tmp_path, columns, values, options, cap):
    table = f"team,submit,end,{columns}\na,2026-03-14,,{values}\n"
    assert Imported(tmp_path, table, "--strict", *options).of("demand", "set") == [cap]


@pytest.mark.parametrize(
    ("columns", "values", "hint"),
    [
        ("gpus", "100", "pass --gpu-unit"),
        ("num_gpu,gpu_milli", "1,460", "--gpus gpu_milli --workers num_gpu"),
    ],
)
def test_a_likely_unit_is_pointed_out(tmp_path, columns, values, hint):
    assert hint in Imported(tmp_path, f"team,submit,end,{columns}\na,2026-03-14,,{values}\n").report


@pytest.mark.parametrize("submit", ["", "NULL", "0", "-3600", "1970-01-01 00:00:00"])
def test_a_job_from_before_the_history(tmp_path, submit):
    table = f"{SOUND}b,1,{submit},2026-03-14 10:30\n"
    assert "--ran-before" in Imported(tmp_path, table).report
    assert Imported(tmp_path, table, "--ran-before").demand[1:3] == ["10:00 b gpu 1", "10:30 b gpu 0"]


def test_a_duration_with_no_time_runs_from_the_tables_first(tmp_path):
    table = "team,gpus,submit,duration\na,1,,60\nb,1,2026-03-14 10:00,600\n"
    assert "--ran-before" in Imported(tmp_path, table).report
    assert Imported(tmp_path, table, "--ran-before").demand[::2] == ["10:00 a gpu 1", "10:01 a gpu 0"]


@pytest.mark.parametrize("types", ["V100|T4", "t4; v100", "t4 or v100", '"[""t4"", ""v100""]"', "t4/v100"])
def test_a_choice_of_types(tmp_path, types):
    table = (
        f"team,gpus,gpu_type,submit,end\nb,1,t4,2026-03-14,\nb,1,v100,2026-03-14,\na,9,{types},2026-03-14,\n"
    )
    imported = Imported(tmp_path, table, *(f"--supply={kind}=4" for kind in ("t4", "v100", "a100")))
    assert dict(imported.of("resource", "resource", "converts_to")) == {
        "a100": None,
        "t4": ["t4|v100"],
        "t4|v100": None,
        "v100": ["t4|v100"],
    }


@pytest.mark.parametrize(("types", "resource"), [("t4|v100", "old"), ("T4|a100", "a100|t4"), ("p4|t4", "t4")])
def test_a_choice_among_a_market_files_types(tmp_path, types, resource):
    resources = [{"resource": name, "converts_to": ["old"]} for name in ("t4", "v100")]
    resources += [{"resource": "old"}, {"resource": "a100"}]
    (tmp_path / "m.yaml").write_text(f"market: m\nnodes: [{{node: a}}]\nresources: {resources}")
    table = f"team,gpus,gpu_type,submit,end\na,1,{types},2026-03-14,\n"
    imported = Imported(tmp_path, table, "--market-file", tmp_path / "m.yaml")
    assert imported.demand == [f"00:00 a {resource} 1"]
    assert resource in imported.of("resource", "resource")


def test_a_table_with_no_header(tmp_path):
    rows = SOUND.removeprefix(HEADER)
    assert "row 1: has no header" in Imported(tmp_path, rows).refusal
    assert Imported(tmp_path, rows, "--columns", HEADER).demand == ["10:00 a gpu 4", "11:00 a gpu 0"]


def test_states_that_say_a_job_is_over():
    over = ["NodeFail", "TimedOut", "DeadlineExceeded", "OOMKilled", "ABORT", "C", "NF", "Finished (error)"]
    over += ["OutOfMemory", "ERR"]
    others = ["Terminating", "Cancelling", "NotStarted", "not finished", "Unknown", "CG"]
    assert [state for state in over + others if phase_in(state) is Phase.OVER] == over


def test_an_unknown_state_that_keeps_a_job_going_is_named(tmp_path):
    table = "team,gpus,submit,end,state\na,4,2026-03-14 10:00,,Beendet\n"
    assert "a job in an unknown state goes on: 'Beendet'" in Imported(tmp_path, table).report


def test_joined_dumps_count_a_job_once_and_each_of_its_workers(tmp_path):
    header, worker = "job_id,team,gpus,submit,end\n", "7,a,4,2026-03-14 10:00,{}\n"
    dumps = [header + worker.format(end) * 2 for end in ("", "2026-03-14 11:00")]
    for order in 1, -1:
        assert Imported(tmp_path, "".join(dumps[::order])).demand == ["10:00 a gpu 8", "11:00 a gpu 0"]


@pytest.mark.parametrize(
    ("submit", "start", "end"),
    [("", "", "02:00"), ("-3600", "", "01:00"), ("-3600", "-1800", "01:30"), ("-9", "600", "02:10")],
)
def test_a_job_from_before_the_history_with_a_duration(tmp_path, submit, start, end):
    table = f"team,gpus,submit,start,duration\na,4,{submit},{start},7200\n"
    imported = Imported(tmp_path, table, "--time-format", "seconds", "--ran-before", "--strict")
    assert imported.demand == ["00:00 a gpu 4", f"{end} a gpu 0"]


def test_words_for_any_type(tmp_path):
    rows = "".join(f"a,1,{kind},2026-03-14 10:00,\n" for kind in ("any", "*", "N/A", "NULL", ""))
    assert Imported(tmp_path, f"team,gpus,gpu_type,submit,end\n{rows}").demand == ["10:00 a gpu 5"]
