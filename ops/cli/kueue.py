"""`export kueue` and `connect kueue`, which take the same names and options."""

from typing import Annotated, Any

from typer import Option

from ...schemas.errors import ServiceError
from .connect import Connection, connect, with_connection
from .export import Files, Markets, Qualify, Renames, Scale, export, load, naming, note, print_all
from .source import Source, with_source

_GPU = "nvidia.com/gpu"
_FLAVOR = "orgmarket/flavor"
_NAMESPACE_NAME = "kubernetes.io/metadata.name"
_AMPLE = ("cpu=1M", "memory=1Pi", "ephemeral-storage=1Pi")

Resource = Annotated[str, Option(help="What pods ask for.")]
NodeLabel = Annotated[str, Option(help="The label that gives a machine's flavor.")]
NamespaceLabel = Annotated[str, Option(help="The label that gives a namespace's team.")]
AnyNamespace = Annotated[bool, Option("--any-namespace", help="Let all submit to any queue.")]
Cohort = Annotated[str | None, Option(help="Put the queues in this cohort. [default: orgmarket.MARKET]")]
Borrow = Annotated[bool, Option(help="Let queues borrow idle chips.")]
Cover = Annotated[
    list[str] | None,
    Option(metavar="NAME=QUANTITY", help=f"Other quotas, or none. [default: {', '.join(_AMPLE)}]"),
]
Flavors = Annotated[bool, Option(help="Make the ResourceFlavors too.")]
LocalQueues = Annotated[bool, Option(help="Make a LocalQueue in each team's namespace.")]


@export.command("kueue")
@with_source
def export_kueue(
    source: Source,
    files: Files = None,
    markets: Markets = None,
    resource: Resource = _GPU,
    node_label: NodeLabel = _FLAVOR,
    namespace_label: NamespaceLabel = _NAMESPACE_NAME,
    any_namespace: AnyNamespace = False,
    cohort: Cohort = None,
    borrow: Borrow = False,
    cover: Cover = None,
    flavors: Flavors = True,
    local_queues: LocalQueues = False,
    qualify: Qualify = True,
    renames: Renames = None,
    scale: Scale = 1,
) -> None:
    """Print a ClusterQueue for each team, with a flavor for each physical resource."""
    from ..schedulers.kueue.export import manifests
    from ..schedulers.kueue.settings import Settings

    selector = None if any_namespace else namespace_label
    settings = Settings(
        resource, node_label, selector, cohort, borrow, _covered(cover), flavors, local_queues
    )
    quotas = load(source, files, markets, scale)
    print_all(manifests(quotas, naming(quotas, qualify, renames), settings, note))


@connect.command("kueue")
@with_connection
def connect_kueue(
    connection: Connection,
    kubeconfig: Annotated[
        str | None,
        Option(envvar="KUBECONFIG", metavar="FILE", help="[default: the pod's account, or ~/.kube/config]"),
    ] = None,
    context: Annotated[str | None, Option(help="Of the kubeconfig. [default: its current one]")] = None,
    nodes: Annotated[bool, Option(help="Count the supply on Nodes. Without, the planner states it.")] = True,
    holder_label: Annotated[
        str | None, Option(help="The label that gives the unit whose own supply a machine is.")
    ] = None,
    create: Annotated[bool, Option(help="Make the ClusterQueues that are missing.")] = True,
    resource: Resource = _GPU,
    node_label: NodeLabel = _FLAVOR,
    namespace_label: NamespaceLabel = _NAMESPACE_NAME,
    any_namespace: AnyNamespace = False,
    cohort: Cohort = None,
    borrow: Borrow = True,
    cover: Cover = None,
    flavors: Flavors = True,
    local_queues: LocalQueues = False,
    qualify: Qualify = True,
    renames: Renames = None,
    scale: Scale = 1,
) -> Any:
    """Report Nodes and Workloads to a market, and set the queues' quotas to its grants."""
    from importlib.util import find_spec

    if not find_spec("lightkube"):
        raise ServiceError('this needs the extra `kueue`: in orgmarket\'s folder, pip install ".[kueue]"')

    from ..schedulers.kueue.adapter import Kueue
    from ..schedulers.kueue.api import Api
    from ..schedulers.kueue.settings import Settings
    from ..schedulers.kueue.survey import Options
    from ..schedulers.names import Naming, parse_renames

    selector = None if any_namespace else namespace_label
    reclaim = connection.max_stops > 0
    settings = Settings(
        resource, node_label, selector, cohort, borrow, _covered(cover), flavors, local_queues, reclaim
    )
    # The market may gain a name at any time, so each pass checks these against it.
    given = (("", pair.rpartition("=")[0]) for pair in renames or ())
    names = Naming(qualify, parse_renames(renames or (), given))
    options = Options(settings, names, scale, nodes, holder_label, create)
    return Kueue(Api(kubeconfig, context), connection.market, options)


def _covered(cover: list[str] | None) -> dict[str, str]:
    pairs = (pair.partition("=") for pair in cover or _AMPLE if pair != "none")
    return {name: quantity for name, _, quantity in pairs}
