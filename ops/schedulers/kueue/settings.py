"""The options that `export kueue` and `connect kueue` share, and the names that both give."""

import re
from dataclasses import dataclass

from ....schemas.errors import InputError, shorten
from ..names import DNS_LABEL, DNS_NAME, LABEL_VALUE, Naming

_QUANTITY = re.compile(r"[0-9]+(\.[0-9]+)?([KMGTPE]i|[mkMGTPE])?")
# A Job names its queue in a label.
_QUEUE_NAME = DNS_NAME._replace(length=LABEL_VALUE.length)


def require_key(key: str, place: str) -> None:
    prefix, slash, name = key.rpartition("/")
    if not LABEL_VALUE.allows(name) or (slash and not DNS_NAME.allows(prefix)):
        raise InputError.at(place, f"{shorten(key)} is no Kubernetes key, such as example.com/name")


@dataclass(frozen=True)
class Settings:
    resource: str
    node_label: str
    namespace_label: str | None
    """None lets every namespace submit."""
    cohort: str | None
    """None is a cohort of the market's own."""
    borrow: bool
    cover: dict[str, str]
    """The quota of each other resource that pods ask for."""
    with_flavors: bool
    with_local_queues: bool
    reclaim: bool = True
    """Whether Kueue may preempt a borrower for the owner of the chips."""

    def __post_init__(self) -> None:
        require_key(self.resource, "--resource")
        require_key(self.node_label, "--node-label")
        if self.namespace_label is not None:
            require_key(self.namespace_label, "--namespace-label")
        for name, quantity in self.cover.items():
            require_key(name, "--cover")
            if not _QUANTITY.fullmatch(quantity):
                raise InputError.at("--cover", f"give {name} a quantity, as in memory=64Ti")
        if self.resource in self.cover:
            raise InputError.at("--cover", f"{self.resource} is what the market grants")
        if self.cohort is not None:
            DNS_NAME.require(self.cohort, "--cohort")

    def top_cohort(self, naming: Naming, market: str) -> str:
        return self.cohort or (f"orgmarket.{DNS_LABEL.legal(market)}" if naming.qualify else "orgmarket")


def queue_name(naming: Naming, market: str, node: str) -> str:
    return _QUEUE_NAME.legal(naming.full(DNS_NAME, market, node))


def namespace_name(naming: Naming, market: str, node: str) -> str:
    return DNS_LABEL.legal(naming.own(market, node))
