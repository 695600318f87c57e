"""Which of Kueue's objects stand for which of a market's nodes and resources."""

from ..names import DNS_NAME, LABEL_VALUE, Naming, Register
from .cluster import Cluster
from .objects import ANY_NODE, Object, annotation
from .outline import Outline
from .settings import Settings, queue_name

CONNECTOR = "connector"
"""An annotation that names the market whose connector writes this object."""


class Names:
    def __init__(self, outline: Outline, cluster: Cluster, naming: Naming, settings: Settings) -> None:
        market, self.naming = outline.market, naming
        flavors, queues = Register("flavor", "--rename"), Register("queue", "--rename")
        flavors.claim(ANY_NODE, "the flavor for --cover")
        self.flavor = {s: flavors.claim(naming.full(DNS_NAME, market, s), s) for s in outline.sites}
        self.site = {flavor: site for site, flavor in self.flavor.items()}
        self.top_cohort = settings.top_cohort(naming, market)

        units = set(outline.parent.values()) - {node for node, _ in outline.bids}
        self.queue: dict[str, str] = {}
        """By team: each leaf, and each unit that bids or has a queue."""
        for node in outline.parent:
            # A queue that exists may have a longer name than one that we make.
            if (name := naming.full(DNS_NAME, market, node)) not in cluster.queues:
                name = queue_name(naming, market, node)
            if name in cluster.queues or node not in units:
                self.queue[node] = queues.claim(name, node)
        self.team = queues.owners
        self.retired = sorted(
            name
            for name, queue in cluster.queues.items()
            if name not in self.team and market in (annotation(queue, CONNECTOR), annotation(queue, "market"))
        )
        """The queues of teams that have left the market."""

        self.flavor_spec: dict[str, Object] = {}
        """By site, as the flavor is or is about to be. A site is missing if its flavor will be."""
        for site, name in self.flavor.items():
            if name in cluster.flavors:
                self.flavor_spec[site] = cluster.flavors[name]["spec"]
            elif settings.with_flavors:
                self.flavor_spec[site] = {"nodeLabels": {settings.node_label: LABEL_VALUE.legal(name)}}
