"""The queues that would preempt while a round's quotas move.

No write changes two queues, so from a fall to its rise the cohort is short of chips. A job that fits its
own quota just then makes Kueue evict borrowers for all that the cohort lacks.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

from .objects import Quota
from .target import Target

Used = Counter[tuple[str, str]]
"""By queue and flavor."""
Waiting = Mapping[str, Mapping[str, int]]
"""By queue and flavor: the fewest chips that a waiting job would start on."""


class Preemptors(NamedTuple):
    all: list[Target]
    at_work: list[Target]
    """Those with a job that fits their present quotas, for which Kueue is making room already."""


def preemptors(targets: Sequence[Target], used: Used, waiting: Waiting) -> Preemptors:
    queues = [target for target in targets if target.is_queue]
    cohorts = {target.holding.name: target for target in targets if not target.is_queue}
    kept = {(t.holding.name, f): min(t.goal[f].nominal, t.now(f).nominal) for t in queues for f in t.goal}
    lent = {flavor for _, flavor in used - Counter(kept)}
    short = lent & {f for t in targets for f, quota in t.goal.items() if quota.nominal > t.now(f).nominal}

    def owners(target: Target) -> Iterator[Target]:
        """A queue may preempt outsiders for the idle quota of its unit's Cohort too."""
        while target.holding.cohort:
            yield target
            target = cohorts[target.holding.cohort]

    def able(flavors: Collection[str], quota: Callable[[Target, str], Quota]) -> set[Target]:
        room = Counter[tuple[Target, str]]()
        for target, flavor in product(targets, flavors):
            own = quota(target, flavor).nominal - used[target.holding.name, flavor] * target.is_queue
            room.update({(owner, flavor): own for owner in owners(target)})
        return {
            queue
            for queue in queues
            for flavor, least in waiting.get(queue.holding.name, {}).items()
            if any(least <= room[owner, flavor] for owner in owners(queue))
        }

    found = able(short, Target.now) | able(short, lambda target, flavor: target.goal.get(flavor, Quota()))
    at_work = found and found & able(lent, Target.now)
    return Preemptors([q for q in queues if q in found], [q for q in queues if q in at_work])
