import pytest

from support.slurm import Slurm, is_available


@pytest.fixture(scope="session")
def slurm_daemons():
    if not is_available():
        pytest.skip(
            "needs root, and Debian's slurmctld, slurmdbd, slurmd, slurm-client, munge and mariadb-server"
        )
    with Slurm() as cluster:
        yield cluster


@pytest.fixture
def slurm(slurm_daemons, monkeypatch):
    """A real cluster with no accounts and no jobs, which this process's Slurm commands reach too."""
    slurm_daemons.reset()
    monkeypatch.setenv("SLURM_CONF", str(slurm_daemons.conf))
    return slurm_daemons


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "slurm_daemons" in item.fixturenames:
            item.add_marker("scheduler")
            item.add_marker(pytest.mark.xdist_group("slurm"))
