"""Whether machines have room for a job, so that no other is requeued for one that still could not start."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

from ..cluster import Chips, Job
from .machines import Machine
from .queue import Queued, Shape, Wishes
from .survey import Survey

_ORDERS = 4
_GPUS, _CPUS, _MEMORY = " gpus", " cpus", " memory"

Use = Counter[tuple[str, str]]
"""By machine and GPU type, or by machine and CPUs or memory."""


class _Offer(NamedTuple):
    machine: Machine
    gpus: dict[str, int]


class Room:
    """Slurm picks the machines itself. This only shows that there is a way."""

    def __init__(
        self, survey: Survey, queued: Mapping[Hashable, Queued], wishes: Callable[[str], Wishes]
    ) -> None:
        self._survey, self._queued, self._wishes = survey, queued, wishes
        self._free = Use()
        for name, machine in survey.machines.items():
            self._free.update({(name, kind): n - machine.used[kind] for kind, n in machine.gpus.items()})
            self._free.update({(name, _CPUS): machine.idle_cpus, (name, _MEMORY): machine.idle_memory})
        self._ways: dict[Hashable, Use] = {}
        self._started = 0

    def fits(self, job: Job, chips: Chips, stopped: Sequence[Job], started: Sequence[Job]) -> bool:
        for other in started[self._started :]:
            self._free.subtract(self._ways[other.id])
        self._started = len(started)
        freed = Use()
        for other in stopped:
            freed.update(self._use(self._queued[other.id]))
        queued = self._queued[job.id]
        shape = queued.shape
        offers = self._offers(queued, chips, freed)
        way = self._spread(queued, chips, offers, freed, shape.machines)
        # What else the job wishes for costs a call, so it is asked only where it can matter.
        if offers and (not way or stopped):
            wishes = self._wishes(queued.id)
            offers = [offer for offer in offers if offer.machine.name not in wishes.excluded]
            most = max(shape.machines, wishes.most_machines or job.gpus)
            counts = range(shape.machines, min(most, len(offers)) + 1)
            ways = (self._spread(queued, chips, offers, freed, count) for count in counts)
            way = next(filter(None, ways), None)
        if way:
            self._ways[job.id] = way
        return bool(way)

    def regroup(self, job: Job, rivals: Sequence[Job]) -> Iterator[list[Job]]:
        """Machine by machine, from those where the fewest must go: the newest may be one on each."""
        queued, kinds = self._queued[job.id], {pool.resource for pool in job.pools}
        shape, excluded = queued.shape, self._wishes(queued.id).excluded

        def on(name: str, use: Use) -> Counter[str]:
            gpus = sum(use[name, kind] for kind in kinds)
            return Counter({_GPUS: gpus, _CPUS: use[name, _CPUS], _MEMORY: use[name, _MEMORY]})

        tenants = defaultdict[str, list[tuple[int, Counter[str]]]](list)
        for place, rival in enumerate(self._queued[rival.id] for rival in rivals):
            use = self._use(rival)
            for name in rival.hosts:
                tenants[name].append((place, on(name, use)))
        clearings: list[tuple[bool, int, list[int]]] = []
        for machine in self._survey.eligible(shape.partitions, shape.features):
            name, places = machine.name, list[int]()
            if name not in tenants or name in excluded or not machine.takes_jobs:
                continue
            size = sum(machine.gpus[kind] for kind in kinds)
            count = max(shape.machines, -(-job.gpus // max(size, 1)))
            lacking = Counter(self._each(shape, count) | {_GPUS: -(-job.gpus // count)})
            if shape.is_exclusive:
                lacking[_CPUS] = machine.cpus
            lacking -= on(name, self._free)
            for place, frees in tenants[name]:
                if lacking:
                    places.append(place)
                    lacking -= frees
            if places and not lacking:
                clearings.append((name not in shape.required, len(places), places))
        clearings.sort()
        for first in range(min(len(clearings), _ORDERS)):
            yield [rivals[place] for _, _, places in clearings[first:] for place in places]

    def _each(self, shape: Shape, count: int) -> dict[str, int]:
        """What a job needs on each of so many machines, beside GPUs."""
        memory = shape.memory if self._survey.site.counts_memory else 0
        return {_CPUS: -(-shape.cpus // count), _MEMORY: memory // count}

    def _use(self, job: Queued) -> Use:
        use = Use(self._survey.slots[job.id])
        for host in job.hosts:
            use[host, _CPUS] = -(-job.shape.cpus // len(job.hosts))
            use[host, _MEMORY] = job.shape.memory // len(job.hosts)
        return use

    def _offers(self, job: Queued, chips: Chips, freed: Use) -> list[_Offer]:
        """The machines with any of these chips idle, the fullest first."""
        shape, offers, free = job.shape, list[_Offer](), self._free
        for machine in self._survey.eligible(shape.partitions, shape.features):
            name = machine.name
            gpus = {
                kind: idle
                for kind in machine.gpus
                if (idle := free[name, kind] + freed[name, kind]) > 0
                and self._survey.pool(name, kind) in chips
            }
            if not gpus or not machine.takes_jobs or machine.is_reserved != shape.is_reserved:
                continue
            if not shape.is_exclusive or free[name, _CPUS] + freed[name, _CPUS] >= machine.cpus:
                offers.append(_Offer(machine, gpus))
        return sorted(offers, key=lambda offer: sum(offer.gpus.values()))

    def _spread(self, job: Queued, chips: Chips, offers: list[_Offer], freed: Use, count: int) -> Use | None:
        """A way to run on exactly so many machines."""
        shape, lacking, way = job.shape, Counter(chips), Use()
        each = self._each(shape, count)
        offers = [
            offer
            for offer in offers
            if all(self._free[offer.machine.name, k] + freed[offer.machine.name, k] >= each[k] for k in each)
        ]
        step = shape.per_task or 1

        def yields(offer: _Offer) -> dict[str, int]:
            name = offer.machine.name
            return {kind: min(n, lacking[self._survey.pool(name, kind)]) for kind, n in offer.gpus.items()}

        for left in range(count, 0, -1):
            least = max(shape.per_machine, -(-lacking.total() // left))
            required = [offer for offer in offers if offer.machine.name in shape.required]
            # The fullest machine that does its part leaves the emptier ones to larger jobs.
            able = (o for o in required or offers if sum(yields(o).values()) // step * step >= least)
            if not (offer := next(able, required[0] if required and not shape.per_machine else None)):
                return None
            offers.remove(offer)
            name = offer.machine.name
            wanted = least if shape.per_machine else lacking.total() - (left - 1) * step
            wanted = min(wanted, sum(yields(offer).values())) // step * step
            for kind, idle in yields(offer).items():
                way[name, kind] = taken = max(min(idle, wanted), 0)
                lacking[self._survey.pool(name, kind)] -= taken
                wanted -= taken
            way[name, _CPUS] = offer.machine.cpus if shape.is_exclusive else each[_CPUS]
            way[name, _MEMORY] = each[_MEMORY]
        return None if lacking.total() or not set(shape.required) <= {name for name, _ in way} else way
