"""The queues that would preempt while a round's quotas move.

No write changes two queues, so from a fall to its rise the cohort is short of chips. A job that fits its
own quota just then makes Kueue evict borrowers for all that the cohort lacks.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

from .objects import Quota
from .target import Target

Used = Counter[tuple[str, str]]
"""By queue and flavor."""
Needs = tuple[tuple[int, frozenset[str]], ...]
"""For each pod set of a job: the fewest chips that it would start on, and the flavors that suit it."""
Waiting = Mapping[str, Collection[Needs]]
"""By queue."""


class Preemptors(NamedTuple):
    all: list[Target]
    at_work: set[Target]
    """Those with a job that fits their present quotas, for which Kueue is making room already."""


def preemptors(targets: Sequence[Target], used: Used, waiting: Waiting) -> Preemptors:
    queues = [target for target in targets if target.is_queue]
    cohorts = {target.holding.name: target for target in targets if not target.is_queue}
    kept = {(t.holding.name, f): min(t.goal[f].nominal, t.now(f).nominal) for t in queues for f in t.goal}
    lent = {flavor for _, flavor in used - Counter(kept)}
    short = lent & {f for t in targets for f, quota in t.goal.items() if quota.nominal > t.now(f).nominal}
    if not short:
        return Preemptors([], set())

    def owners(target: Target) -> Iterator[Target]:
        """A queue may preempt outsiders for the idle quota of its unit's Cohort too."""
        while target.holding.cohort:
            yield target
            target = cohorts[target.holding.cohort]

    def able(flavors: set[str], quota: Callable[[Target, str], Quota]) -> set[Target]:
        """To start a job, with a pod set on one of the flavors."""
        room = defaultdict[Target, Counter[str]](Counter)
        for target in targets:
            name = target.holding.name
            own = {f: quota(target, f).nominal - used[name, f] * target.is_queue for f in target.goal}
            for owner in owners(target):
                room[owner].update(own)
        found = set[Target]()
        for queue in queues:
            free = reduce(or_, (room[owner] for owner in owners(queue)), Counter[str]())
            if any(flavors & _fitting(needs, free) for needs in waiting.get(queue.holding.name, ())):
                found.add(queue)
        return found

    found = able(short, Target.now) | able(short, lambda target, flavor: target.goal[flavor])
    return Preemptors([queue for queue in queues if queue in found], found & able(lent, Target.now))


def _fitting(needs: Needs, free: Counter[str]) -> set[str]:
    """The flavors with room for one of its pod sets, if there is room for all."""
    each = [{flavor for flavor in flavors if least <= free[flavor]} for least, flavors in needs]
    flavors = set[str]().union(*each)
    fits = all(each) and sum(least for least, _ in needs) <= sum(free[flavor] for flavor in flavors)
    return flavors if fits else set()
