from support.manual import Reader
from support.slurm import until


def test_the_tutorial_ends_in_a_running_loop_and_cleans_up(slurm, tmp_path):
    slurm.add_accounts({"vision": None, "speech": None, "serving": None})
    slurm.submit("vision", 1, "--array=1-24")
    until(lambda: slurm.running() == {"vision": 24})
    slurm.submit("speech", 4)
    slurm.submit("serving", 1, "--array=1-16")
    with Reader("docs/guides/tutorial.md", tmp_path) as reader:
        reader.follow("1.", "2.", "3.", "4.", "5.")
        until(lambda: slurm.running() == {"vision": 11, "speech": 4, "serving": 9}, slurm.running)
        reader.follow("6.")
    assert slurm.limits() == {}
