"""Rows of sacct that tell of one job or one array."""

import random

import pytest

from support.imports import Imported

COLUMNS = "JobID|Submit|Eligible|Start|End|State"


def dump(*rows, columns=COLUMNS):
    """Each row as "7_1 01:00 01:00 01:00 02:00 COMPLETED", for one GPU, with - for no time."""

    def cell(word):
        return "Unknown" if word == "-" else f"2026-03-02T{word}:00" if word[2:3] == ":" else word

    lines = ["|".join(["a", "gres/gpu=1", *map(cell, row.split())]) for row in rows]
    return "\n".join([f"Account|ReqTRES|{columns}", *lines, ""])


def caps(folder, *dumps, options=("--strict",)):
    """They do not depend on the order of the dumps."""
    found = [Imported(folder, "".join(dumps[::order]), *options).demand for order in (1, -1)]
    assert found[0] == found[1]
    return ", ".join(change.replace(" a gpu", "") for change in found[0])


RUNNING = dump("3 01:00 01:00 01:00 - RUNNING")
FIRST_RUN = "3 01:00 01:00 01:00 02:00 REQUEUED"
SECOND_RUN = "3 02:00 02:02 03:00 04:00 COMPLETED"


@pytest.mark.parametrize(
    "dumps",
    [
        [dump(FIRST_RUN, SECOND_RUN)],
        [RUNNING, dump(FIRST_RUN, SECOND_RUN)],
        [RUNNING, dump(SECOND_RUN)],
        [dump(FIRST_RUN, "3 02:00 02:02 - - PENDING"), dump(FIRST_RUN, SECOND_RUN)],
        [dump(FIRST_RUN, "3 01:00 01:00 03:00 04:00 COMPLETED")],
    ],
    ids=["with -D", "twice", "without -D", "seen waiting", "one Submit"],
)
def test_a_requeued_job_is_demand_once_and_throughout(tmp_path, dumps):
    assert caps(tmp_path, *dumps) == "01:00 1, 04:00 0"


def test_a_requeued_job_that_still_waits(tmp_path):
    assert caps(tmp_path, dump(FIRST_RUN, "3 02:00 02:02 - - PENDING")) == "01:00 1"
    assert caps(tmp_path, dump(FIRST_RUN, "3 02:00 - - - REQUEUE_HOLD")) == "01:00 1, 02:00 0"


def test_a_job_counts_from_when_it_could_run(tmp_path):
    rows = "1 01:00 02:00 03:00 04:00 COMPLETED", "2 01:00 - - - PENDING", "3 01:00 - - 05:00 CANCELLED"
    rows += ("4 01:00 23:00 - - PENDING",)
    assert caps(tmp_path, dump(*rows)) == "02:00 1, 04:00 0"
    assert caps(tmp_path, dump(*rows[:3]), options=["--strict", "--submit", "Eligible"]) == "02:00 1, 04:00 0"
    assert caps(tmp_path, dump(*rows), options=["--submit", "Submit"]) == "01:00 4, 04:00 3, 05:00 2"


def test_a_job_that_was_held_as_it_ran_counts_from_its_start(tmp_path):
    assert caps(tmp_path, dump("1 01:00 - 02:00 03:00 COMPLETED")) == "02:00 1, 03:00 0"


def test_without_eligible_the_reason_tells(tmp_path):
    rows = [f"{job} 01:00 - PENDING {why}" for job, why in enumerate(["JobHeldUser", "Dependency", "None"])]
    assert caps(tmp_path, dump(*rows, columns="JobID|Submit|End|State|Reason")) == "01:00 1"


def test_a_job_that_was_held_between_two_dumps(tmp_path):
    earlier = dump("1 01:00 01:00 02:00 - RUNNING", "2 01:00 01:00 - - PENDING")
    assert caps(tmp_path, earlier, dump("1 01:00 01:00 02:00 05:00 COMPLETED")) == "01:00 2, 02:00 1, 05:00 0"
    assert caps(tmp_path, earlier, dump("9 06:00 06:00 06:00 - RUNNING")) == "01:00 2, 06:00 3"


def test_elapsed_does_not_end_a_job_whose_end_is_unknown(tmp_path):
    assert caps(tmp_path, dump("1 01:00 - 600", columns="JobID|Submit|End|ElapsedRaw")) == "01:00 1"


def test_a_lost_job_does_not_run_on_in_an_earlier_dump(tmp_path):
    later = dump("3 01:00 01:00 01:00 - NODE_FAIL", "4 05:00 05:00 05:00 - RUNNING")
    assert caps(tmp_path, RUNNING, later, options=()) == "05:00 1"


@pytest.mark.parametrize(
    ("dumps", "expected"),
    [
        (
            [["7_[1-4] - PENDING"], ["7_1 02:00 COMPLETED", "7_2 - RUNNING", "7_[3-4] - PENDING"]],
            "01:00 4, 02:00 3",
        ),
        (
            [["7_[1-4] - PENDING"], ["7_1 02:00 COMPLETED", "7_[2-4] 03:00 CANCELLED"]],
            "01:00 4, 02:00 3, 03:00 0",
        ),
        ([["7_[1-9] - PENDING"], ["7_[1-2,5-9] - PENDING"]], "01:00 7"),
        ([["7_[1-9:2] - PENDING", "7_[2-8:2] 02:00 CANCELLED"]], "01:00 9, 02:00 5"),
        ([["7_1 02:00 COMPLETED", "7_2 - RUNNING", "7_3 - RUNNING", "7_[4-9%2] - PENDING"]], "01:00 2"),
        ([["7_1 - RUNNING", "7_[2-9%3] - PENDING"]], "01:00 3"),
        ([["7_1 - RUNNING", "7_2 - RUNNING", "7_[3-9%1] - PENDING"]], "01:00 2"),
        ([["7_1 03:00 COMPLETED", "7_[2-9%2] 02:00 CANCELLED"]], "01:00 2, 02:00 1, 03:00 0"),
        (
            [["7_[1-3%2] - PENDING"], [f"7_{n} 0{n + 1}:00 COMPLETED" for n in (1, 2, 3)]],
            "01:00 2, 03:00 1, 04:00 0",
        ),
        ([["7_[0-3999999%5] - PENDING", "8_[1-2] - PENDING"]], "01:00 7"),
    ],
)
def test_arrays(tmp_path, dumps, expected):
    tables = [dump(*(f"01:00 {row}" for row in rows), columns="Submit|JobID|End|State") for rows in dumps]
    assert caps(tmp_path, *tables) == expected


@pytest.mark.parametrize("seed", range(10))
def test_any_dumps_of_a_throttled_array_give_its_true_demand(tmp_path, seed):
    draw = random.Random(seed)
    size, throttle = draw.randint(3, 12), draw.randint(1, 4)
    free, tasks = [0] * throttle, []
    for _ in range(size):
        start = max(free.pop(0) + draw.randint(0, 2), tasks[-1][0] if tasks else 0, 1)
        tasks.append((start, start + draw.randint(1, 9)))
        free = sorted([*free, tasks[-1][1]])

    def at(minute):
        return f"{minute // 60:02}:{minute % 60:02}"

    def taken(now):
        rows = [
            f"7_{task} 00:00 {at(start)} " + (f"{at(end)} COMPLETED" if end <= now else "- RUNNING")
            for task, (start, end) in enumerate(tasks)
            if start <= now
        ]
        rows += [f"7_[{len(rows)}-{size - 1}%{throttle}] 00:00 - - PENDING"] * (len(rows) < size)
        return dump(*rows, columns="JobID|Submit|Start|End|State")

    true = [min(throttle, sum(end > minute for _, end in tasks)) for minute in range(200)]
    changes = [
        f"{at(minute)} {cap}" for minute, cap in enumerate(true) if not minute or cap != true[minute - 1]
    ]
    assert caps(tmp_path, taken(0), taken(draw.randint(1, 20)), taken(200)) == ", ".join(changes)


def test_a_cut_list_with_no_limit_says_what_to_set(tmp_path):
    table = RUNNING + dump("7_[1,3,5...] 01:00 01:00 - - PENDING")
    assert "SLURM_BITSTR_LEN=0" in Imported(tmp_path, table, "--strict").refusal


def test_dumps_with_other_columns_are_not_mixed_up(tmp_path):
    other = dump("4 01:00 - RUNNING", columns="JobID|Submit|End|State")
    assert "row 3: is a second header, with other columns" in Imported(tmp_path, RUNNING + other).refusal


def test_tasks_that_a_later_dump_lists_again_are_not_said_to_be_held(tmp_path):
    first = dump("7_1 01:00 01:00 01:00 - RUNNING", "7_[2-6] 01:00 01:00 - - PENDING")
    second = dump(
        "7_1 01:00 01:00 01:00 02:00 COMPLETED",
        "7_[3-6] 01:00 01:00 - - PENDING",
        "7_2 01:00 01:00 02:00 - RUNNING",
    )
    assert caps(tmp_path, first, second) == "01:00 6, 02:00 5"
    assert "was held" not in Imported(tmp_path, first + second).report
