"""The Kueue adapter and a real market in one process, a pass at a time, with no broker between them."""

from orgmarket.ops.schedulers.connector.adapter import Kind
from orgmarket.ops.schedulers.kueue.adapter import Kueue
from orgmarket.ops.schedulers.kueue.api import Api
from orgmarket.ops.schedulers.kueue.settings import Settings
from orgmarket.ops.schedulers.kueue.survey import Options
from support.connectors import InProcess
from support.markets import state_of
from support.service import eventually

DEFAULTS = {
    "resource": "nvidia.com/gpu",
    "node_label": "orgmarket/flavor",
    "namespace_label": "kubernetes.io/metadata.name",
    "cohort": None,
    "borrow": True,
    "cover": {"cpu": "1M", "memory": "1Pi", "ephemeral-storage": "1Pi"},
    "with_flavors": True,
    "with_local_queues": False,
    "reclaim": True,
}


def options(**given):
    settings = {key: given.pop(key, default) for key, default in DEFAULTS.items()}
    return Options(Settings(**settings), **given)


def org_chart(name, teams, sites=("us",), parents=None, **more):
    """Teams as {name: shares}, below `acme` unless `parents` says otherwise. The sites convert to `gpu`."""
    nodes = [{"node": t, "parent": (parents or {}).get(t, "acme"), "shares": n} for t, n in teams.items()]
    resources = [{"resource": site, "converts_to": ["gpu"]} for site in sites] + [{"resource": "gpu"}]
    head = {"market": name, "unit": 1, "plan": {"credits": 1000}}
    return head | {"nodes": [{"node": "acme"}, *nodes], "resources": resources} | more


class Market(InProcess):
    def __init__(self, document, kubeconfig, applying=True, **given):
        adapter = Kueue(Api(kubeconfig), document["market"], options(**given))
        super().__init__(adapter, state_of(document), applying)

    def reaches(self, company, expected, by_site=False):
        self.until(lambda: company.running(by_site) == expected, lambda: company.running(True))

    def hear(self, chips):
        """Reads, and changes nothing, until the watches have brought so much demand."""
        eventually(lambda: sum(self.read().demand.values()) == chips, why=lambda: self.reading)

    @property
    def blocked(self):
        return [text for kind, text in self.hands.standing if kind is Kind.BLOCKED]
