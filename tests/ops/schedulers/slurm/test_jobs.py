import pytest

from orgmarket.ops.schedulers.slurm.jobs import (
    JobId,
    Phase,
    count_gpus,
    gpus_needed,
    is_demand,
    is_slice,
    phase_of,
    read_job_id,
    read_tasks,
    shares_a_gpu,
)


@pytest.mark.parametrize(
    ("tres", "gpus"),
    [
        ("gres/gpu:a100=1,gres/gpu=1", {"a100": 1}),
        ("gres/gpu=4,gres/gpu:a100=1,gres/gpu:1g.5gb=2", {"a100": 1, "1g.5gb": 2, "": 1}),
        ("gres/gpu:A100=2", {"a100": 2}),
        ("cpu=1,gres/gpumem=40G,gres/gpuutil=90,gres/gpu=0,gres/shard=4", {}),
        ("gpu:2", {"": 2}),
        ("gpu:2080ti:2(IDX:0-1)", {"2080ti": 2}),
        ("gpu:v100", {"v100": 1}),
    ],
)
def test_counting_gpus(tres, gpus):
    assert dict(count_gpus(tres)) == gpus


@pytest.mark.parametrize(
    ("requested", "allocated", "needed"),
    [
        ("gres/gpu=2", "", {"": 2}),
        ("gres/gpu=2", "gres/gpu:a100=2,gres/gpu=2", {"": 2}),
        ("gres/gpu=1", "gres/gpu:a100=8,gres/gpu=8", {"": 8}),
        ("gres/gpu:a100=1", "gres/gpu:a100=8,gres/gpu=8", {"a100": 8}),
        ("gres/gpu:a100=1", "gres/gpu=8", {"a100": 8}),
        ("cpu=1", "gres/gpu:h100=8,gres/gpu=8", {"h100": 8}),
        ("cpu=1", "gres/gpu=8", {"": 8}),
        ("gres/gpu=1", "gres/gpu:1g.10gb=1,gres/gpu=1", {"1g.10gb": 1}),
        ("gres/gpu=3,gres/gpu:a100=1", "gres/gpu:a100=3,gres/gpu=3", {"a100": 1, "": 2}),
        ("cpu=1", "cpu=1", {}),
    ],
)
def test_a_job_needs_what_it_asked_for_or_more_if_it_got_more(requested, allocated, needed):
    assert dict(gpus_needed(requested, allocated)) == needed


def test_parts_of_a_gpu():
    slices = ["1g.10gb", "nvidia_a100_3g.39gb", "1g.10gb+me", "1c.3g.20gb", "A100-MIG", "a100_1g_5gb"]
    slices += ["a100_3g", "nvidia_h100_80gb-1g", "2g.20g", "4g"]
    whole = ["a100", "a100-80gb", "a100_40g", "a10g", "a10g-24gb", "a10g_24gb", "mi300", "p1000_4g"]
    assert list(filter(is_slice, slices + whole)) == slices
    shared = ["cpu=1,gres/shard:l4=40,gres/shard=40", "gres/mps=100,node=1", "shard:2"]
    assert list(filter(shares_a_gpu, [*shared, "gres/gpu=1", "gres/shard=0", "gres/mpsx=1"])) == shared


@pytest.mark.parametrize(
    ("tasks", "running", "demand"),
    [
        ("7", 0, 1),
        ("1,4-6", 3, 4),
        ("[0-15:4%9]", 0, 4),
        ("3-20%2", 1, 1),
        ("3-20%2", 3, 0),
        ("3-20%0", 3, 18),
        ("[1,3,6,8,11,5...%4]", 0, 4),
    ],
)
def test_a_throttle_includes_the_running_tasks(tasks, running, demand):
    assert read_tasks(tasks).may_start(running) == demand


@pytest.mark.parametrize("tasks", ["[1,3,6...]", "1,3,6...%3", "[1,3,+", "[1-99%1"])
def test_a_list_that_is_cut_short_gives_no_count(tasks):
    with pytest.raises(ValueError, match="SLURM_BITSTR_LEN=0"):
        read_tasks(tasks).may_start()


@pytest.mark.parametrize("tasks", ["", "N/A", "9-1", "1-999999999", "1%2%3"])
def test_impossible_lists(tasks):
    with pytest.raises(ValueError, match="no list of tasks"):
        read_tasks(tasks)


def test_ids():
    assert read_job_id("85") == JobId("85")
    assert read_job_id("85+1") == JobId("85+1")
    assert read_job_id("85_4") == JobId("85", task=4)
    assert read_job_id("85_4.batch") == JobId("85", task=4, is_step=True)
    assert read_job_id("85_[1,2,3...%2]") == JobId("85", waiting=read_tasks("1,2,3...%2"))


def test_states_and_reasons():
    states = ["PD", "SUSPENDED", "REQUEUE_HOLD", "CANCELLED by 1001"]
    assert list(map(phase_of, states)) == [Phase.WAITING, Phase.RUNNING, Phase.HELD, Phase.OVER]
    wanting = ["None", "Resources", "(Priority)", "AssocGrpGRES"]
    others = ["JobHeldUser", "(Dependency)", "BeginTime", "ReqNodeNotAvail, x", "launch failed requeued held"]
    assert [reason for reason in wanting + others if is_demand("PENDING", reason)] == wanting
    assert is_demand("PENDING", "BeginTime", was_requeued=True) and is_demand("RUNNING", "Dependency")
    assert not is_demand("COMPLETED")
