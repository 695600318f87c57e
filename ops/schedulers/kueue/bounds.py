"""What Kueue accepts at first and then fails on."""

from collections.abc import Callable, Collection, Iterator, Mapping

from ....schemas.errors import InputError, shorten
from ...files.wording import counted
from .objects import Quota

MOST_FLAVORS = 64
"""In a queue's status, over all its resource groups. With more, the queue never shows Active."""
MOST_LOCAL_FLAVORS = 16
"""In a LocalQueue's status."""


def fit_flavors(
    quotas: dict[str, Quota], others: int, node: str, rank: Callable[[str], tuple[bool, ...]]
) -> dict[str, Quota]:
    """Leaves out zeros, the highest `rank` first, until they fit beside `others` flavors."""
    room = MOST_FLAVORS - others
    if len(quotas) <= room:
        return quotas
    if (granted := sum(quota.nominal > 0 for quota in quotas.values())) > room:
        cause = f"has grants of {granted:,} physical resources, and its ClusterQueue has room for {room}"
        raise InputError.at(f"node {shorten(node)}", f"{cause}; split the team or the market")
    kept = sorted(quotas, key=lambda name: (not quotas[name].nominal, rank(name), name))
    return {name: quotas[name] for name in kept[:room]}


def flavor_notes(wanted: Collection[int]) -> Iterator[str]:
    """`wanted` has each queue's number of flavors, before any were left out."""
    if crowded := sum(count > MOST_FLAVORS for count in wanted):
        yield f"a queue takes {MOST_FLAVORS} flavors, so {counted(crowded, 'queue')} left out some zeros"
    if wide := sum(count > MOST_LOCAL_FLAVORS for count in wanted):
        yield (
            f"a LocalQueue's status takes {MOST_LOCAL_FLAVORS} flavors, and {counted(wide, 'queue')} "
            "will have more: their jobs run, but their LocalQueues show no usage"
        )


def cover_note(resource: str, cover: Mapping[str, str]) -> str:
    return (
        f"a pod that asks for anything but {', '.join([resource, *cover])} waits for ever; "
        "--cover adds such things as rdma/ib and hugepages-2Mi"
    )
