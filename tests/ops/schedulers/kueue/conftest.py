import functools
from contextlib import ExitStack

import pytest
from lightkube import KubeConfig

from support.go_tools import has_go
from support.helm import connector_rules
from support.kueue import Bed, Company, Role
from support.kueue_market import Market

_rules = functools.cache(connector_rules)


@pytest.fixture(autouse=True)
def no_cluster_but_the_bed(monkeypatch):
    monkeypatch.setattr(KubeConfig, "from_env", lambda: pytest.fail("a test must name its kubeconfig"))


@pytest.fixture(scope="session")
def bed(tmp_path_factory):
    if not has_go():
        pytest.skip("needs Go, to build Kueue and Helm")
    with Bed(tmp_path_factory.mktemp("kueue"), qps=500) as running:
        yield running


@pytest.fixture
def acme(bed):
    company = Company(bed)
    yield company
    company.close()


@pytest.fixture
def role(bed):
    """Gives the rights that the chart does for some values. No connector may ask for more."""
    made = []

    def make(**values):
        made.append(Role(bed, _rules(**{"apply": True} | values)))
        return made[-1]

    yield make
    for each in made:
        assert each.requests.keys() <= each.rights


@pytest.fixture
def connect(acme, role):
    with ExitStack() as adapters:

        def start(document, user=None, **options):
            user = user or role(apply=options.get("applying", True))
            market = Market(document, user.kubeconfig, **options)
            adapters.callback(market.adapter.close)
            market.user = user
            return market

        yield start
