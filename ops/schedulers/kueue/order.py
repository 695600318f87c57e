"""The order of the writes. Kueue acts on each at once, and never takes back what it has let in.

1. Cohorts' limits fall, so that a unit's own chips are not lent while its quotas move. Queues that could
   preempt pause that: now, or else with the write that first lets them.
2. Quotas fall, and queues change cohort. From here to the end, all quotas together fit the supply.
3. Quotas rise where that starts no job, or covers one that runs. Else step 4 would find the cohort
   short of chips that it is about to have, and send jobs to other flavors.
4. The other quotas rise.
5. Cohorts' limits rise.
6. The paused queues preempt again.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from ..connector.adapter import Action, Kind
from .objects import Quota
from .preemptors import Preemptors, Used
from .target import Target


def in_safe_order(
    targets: Sequence[Target], used: Used, waiting: Collection[str], preemptors: Preemptors
) -> Iterator[list[Action]]:
    """`waiting` has the queues with jobs that wait."""
    cohorts = [target for target in targets if not target.is_queue]
    queues = [target for target in targets if target.is_queue]

    def step(kind: Kind, target: Target, most: Counter[str] | None, is_held: bool) -> list[Action]:
        """To its goal, but no quota rises past `most`, and no limit rises while it `is_held`."""
        quotas = {}
        for flavor in target.flavors():
            now, goal = target.now(flavor), target.goal.get(flavor, Quota())
            nominal = goal.nominal if most is None else min(goal.nominal, max(now.nominal, most[flavor]))
            quotas[flavor] = _held(target, now, goal, nominal) if is_held else goal._replace(nominal=nominal)
        return target.toward(kind, quotas)

    def limits_only(target: Target) -> list[Action]:
        pairs = {
            flavor: (target.now(flavor), target.goal.get(flavor, Quota())) for flavor in target.flavors()
        }
        quotas = {flavor: _held(target, now, goal, now.nominal) for flavor, (now, goal) in pairs.items()}
        return target.toward(Kind.LOWER, quotas)

    def running(target: Target) -> Counter[str]:
        return Counter({flavor: used[target.holding.name, flavor] for flavor in target.goal})

    busy = [target for target in queues if target.holding.name in waiting]
    calm = [target for target in queues if target.holding.name not in waiting]
    paused = [target for target in preemptors.all if target.can_pause]
    units = {target.holding.name for target in cohorts if target.holding.cohort}
    # In a unit, a sibling's rise can come before the queue's own.
    early = [t for t in paused if t in preemptors.at_work or t.holding.cohort in units]
    for target in paused:
        target.may_preempt = False
    yield [
        *(a for t in cohorts if t.holding.cohort for a in limits_only(t)),
        *(a for t in early if t.exists and not t.is_moving for a in t.in_place(Kind.LOWER)),
    ]
    yield [a for t in targets if t.exists for a in step(Kind.LOWER, t, Counter(), is_held=True)]
    yield [
        *(a for t in cohorts for a in step(Kind.RAISE, t, None, is_held=True)),
        *(a for t in calm for a in t.set(Kind.RAISE, t.goal)),
        *(a for t in busy if t.exists for a in step(Kind.RAISE, t, running(t), is_held=True)),
    ]
    yield [a for t in busy for a in t.set(Kind.RAISE, t.goal)]
    yield [a for t in cohorts for a in t.set(Kind.RAISE, t.goal)]
    for target in paused:
        target.may_preempt = True
    yield [a for t in paused for a in t.in_place(Kind.RAISE)]


def _held(target: Target, now: Quota, goal: Quota, nominal: int) -> Quota:
    if not target.is_queue:
        return Quota(nominal, _least(now.borrowing, goal.borrowing), _least(now.lending, goal.lending))
    # Until all have moved, a cohort does not know all that runs on its chips.
    borrowing = 0 if target.is_moving else _least(now.borrowing, goal.borrowing)
    return Quota(nominal, borrowing, None if now.lending is None else min(now.lending, nominal))


def _least(one: int | None, other: int | None) -> int | None:
    return min((limit for limit in (one, other) if limit is not None), default=None)
