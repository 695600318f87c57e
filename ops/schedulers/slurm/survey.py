"""One look at a cluster, in the market's terms: whose chips there are, and whose jobs hold or want them."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cache

from ....schemas.errors import ServiceError, shorten
from ...files.wording import counted, listed
from ..cluster import Pool
from ..connector.adapter import Reading
from .jobs import is_slice
from .limits import TOTAL
from .machines import UNTYPED, Machine
from .queue import Queued, Shape
from .site import ROOT, Site, Tree

Slots = Counter[tuple[str, str]]
"""GPUs by machine and type."""


class Survey:
    def __init__(
        self,
        site: Site,
        tree: Tree,
        machines: Mapping[str, Machine],
        queue: list[Queued],
        owners: Mapping[str, str],
        chart: Mapping[str, str | None] | None,
    ) -> None:
        """`owners` gives partitions their accounts, and `chart` is the planner's tree, if there is one."""
        self.site, self.tree, self.machines = site, tree, machines
        self.chart = tree.parents if chart is None else chart
        self._is_planners = chart is not None
        self.teams = self._teams()
        """The node of each account that has one. The others are left alone."""
        self.holders = self._holders(owners)
        self.eligible = cache(self._eligible)
        self.jobs = [job for job in map(self._with_whole_machines, queue) if job.needs]
        self._sharers = [job.id for job in queue if job.shares_gpus]
        self.slots = self._locate([job for job in self.jobs if job.is_running and job.state != "COMPLETING"])
        """Of each running job. One that is ending has already given its own back."""

    def pool(self, machine: str, kind: str) -> Pool:
        return Pool(self.holders[machine], kind)

    def lineage(self, node: str | None) -> Iterator[str]:
        while node is not None:
            yield node
            node = self.chart[node]

    def supply(self) -> Counter[Pool]:
        """Healthy GPUs, less those that accounts outside the market occupy."""
        supply = Counter[Pool]()
        for name, machine in self.machines.items():
            supply.update({self.pool(name, kind): n * machine.is_healthy for kind, n in machine.gpus.items()})
        for job in self.jobs:
            if job.account not in self.teams:
                for (name, kind), count in self.slots.get(job.id, {}).items():
                    supply[self.pool(name, kind)] -= count * self.machines[name].is_healthy
        return supply

    def reading(self) -> Reading:
        demand, usage = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
        for job in self.jobs:
            for kind, count in job.needs.items() if job.account in self.teams else ():
                demand[self.teams[job.account], kind] += count * job.copies
                if job.id in self.slots:
                    usage[self.teams[job.account], kind] += count
        supply = {(node, kind): max(chips, 0) for (node, kind), chips in self.supply().items()}
        kinds = sorted({kind for _, kind in (*supply, *demand)} - {UNTYPED})
        resources = {UNTYPED: []} | {kind: [] if is_slice(kind) else [UNTYPED] for kind in kinds}
        parents, shares = (None, {}) if self._is_planners else (self.tree.parents, self.tree.shares)
        return Reading(supply, demand, usage, parents, shares, resources, list(self._warnings(kinds)))

    def _teams(self) -> dict[str, str]:
        if not self._is_planners:
            return {account: account for account in self.tree.parents}
        if not self.chart:
            raise ServiceError("the market has no org chart yet: send one, or leave out --planner-tree")
        # Slurm keeps names in lower case.
        nodes = {node.lower(): node for node in self.chart} | {node: node for node in self.chart}
        return {account: nodes[account] for account in self.tree.parents if account in nodes}

    def _holders(self, owners: Mapping[str, str]) -> dict[str, str]:
        holders: dict[str, str] = {}
        for partition, account in owners.items():
            if account not in self.teams:
                raise ServiceError(f"--own: there is no account {shorten(account)} in Slurm and the market")
            if not (names := [name for name, it in self.machines.items() if partition in it.partitions]):
                raise ServiceError(f"--own: there is no partition {shorten(partition)} with nodes")
            for name in names:
                if holders.setdefault(name, self.teams[account]) != self.teams[account]:
                    raise ServiceError(f"--own: node {name} is in the partitions of two accounts")
        return dict.fromkeys(self.machines, next(iter(self.chart))) | holders

    def _eligible(self, partitions: frozenset[str], features: str) -> list[Machine]:
        """Where a job could run if the cluster were empty."""
        return [
            machine
            for machine in self.machines.values()
            if machine.is_healthy and machine.open_partitions & partitions and _has(machine, features)
        ]

    def _with_whole_machines(self, job: Queued) -> Queued:
        """A job that gets whole machines is charged for all their GPUs, whatever it asked for."""
        if job.is_running:
            return job
        shape: Shape = job.shape
        machines = self.eligible(shape.partitions, shape.features)
        if machines and shape.partitions <= machines[0].exclusive_partitions:
            job = job._replace(shape=(shape := shape._replace(is_exclusive=True)))
        if not shape.is_exclusive or len(job.needs) > 1:
            return job
        kind, asked = next(iter(job.needs.items()), (UNTYPED, 0))
        sizes = [it.gpus.total() if kind == UNTYPED else it.gpus[kind] for it in machines]
        size = min((size for size in sizes if size or not asked), default=0)
        if not size:
            return job
        return job._replace(needs={kind: size * max(shape.machines, -(-asked // size))})

    def _locate(self, running: list[Queued]) -> dict[str, Slots]:
        """Slurm tells a job's machines and a machine's use. Jobs that leave no choice are settled first."""
        unclaimed = Slots({(name, k): n for name, it in self.machines.items() for k, n in it.used.items()})
        located: dict[str, Slots] = {}
        for job in sorted(running, key=lambda job: (len(job.hosts) > 1, not job.shape.per_machine)):
            slots = located[job.id] = Slots()
            hosts = [self.machines[host] for host in job.hosts if host in self.machines]
            for kind, lacking in job.has.items():
                places = [(it.name, k) for it in hosts for k in it.gpus if kind in (k, UNTYPED)]
                even = lacking // max(len(hosts), 1) if job.shape.per_machine else 1
                # The last step is for a job that started after the machines were read.
                for most, is_sure in (even, True), (lacking, True), (lacking, False):
                    for name, k in places:
                        room = unclaimed[name, k] if is_sure else self.machines[name].gpus[k] - slots[name, k]
                        if (count := min(most, lacking, room)) > 0:
                            slots[name, k] += count
                            unclaimed[name, k] -= count
                            lacking -= count
        return located

    def _warnings(self, kinds: list[str]) -> Iterator[str]:
        if untracked := [name for kind in kinds if (name := f"{TOTAL}:{kind}") not in self.site.tracked]:
            yield f"only totals can be limited until AccountingStorageTRES has {','.join(untracked)}"
        if self.tree.limits[ROOT]:
            yield "account root has a limit on GPUs, which is left alone and may keep grants from being used"
        if outside := sorted({job.account for job in self.jobs} - self.teams.keys()):
            yield f"not in the market, so left alone, with the GPUs that they occupy: {listed(outside)}"
        if self._sharers:
            yield f"shards and MPS are not counted, which leaves out {counted(len(self._sharers), 'job')}"


def _has(machine: Machine, features: str) -> bool:
    """For a constraint of `&` and `|`. One with brackets or counts is read as a choice among its names."""
    names = features.translate(str.maketrans(",()[]", "&    ")).replace(" ", "")
    if any(mark in features for mark in "([*"):
        names = names.replace("&", "|")
    options = ({name.partition("*")[0] for name in option.split("&")} for option in names.split("|"))
    return not features or any(option <= machine.features for option in options)
