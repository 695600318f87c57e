"""Which jobs must move up Slurm's queue to get the chips that are meant for them.

Slurm offers chips to the first job that is within its limits, and tries none behind one that finds no
machines. Limits hold most jobs back, but not an owner's that has to wait, nor those of an account with
sub-accounts, which can use its teams' room.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence

from .limits import Limits, tres_of
from .queue import Queued
from .survey import Survey

_MARGIN = 10
_HIGHEST_PRIORITY = 2**32 - 3


def promotions(
    survey: Survey, limits: Mapping[str, Limits], starting: Sequence[Queued], stopped: Collection[str]
) -> dict[str, int]:
    """By job: the Nice that puts it ahead of all that Slurm would try first."""
    rivals, nices = _rivals(survey, limits, starting, stopped), dict[str, int]()
    for job in starting:
        ahead = (rivals[name] for name in job.shape.partitions if name in rivals)
        if (first := min(ahead, default=job.rank)) < job.rank:
            priority, wanted = -job.rank[0], min(-first[0] + _MARGIN, _HIGHEST_PRIORITY)
            nices[job.id] = job.nice - (wanted - priority)
    return nices


def _rivals(
    survey: Survey, limits: Mapping[str, Limits], starting: Sequence[Queued], stopped: Collection[str]
) -> dict[str, tuple[int, int]]:
    """By partition: the rank of the first job that is not to start, and that no limit holds."""
    units, chosen = set(survey.tree.parents.values()), {job.array for job in starting}
    used = defaultdict[str, Counter[str]](Counter)
    for job in survey.jobs:
        if job.id in survey.slots and job.id not in stopped:
            used[job.account] += tres_of(job.has)
    others = [job for job in survey.jobs if job.waits_for_chips and job.array not in chosen]
    first: dict[str, tuple[int, int]] = {}
    for job in sorted([*starting, *others], key=lambda job: job.rank):
        asked, own = tres_of(job.needs), used[job.account]
        if job.array in chosen:
            own += asked
        elif job.account in units or all(
            own[name] + asked[name] <= most
            for name, most in limits.get(job.account, {}).items()
            if asked[name]
        ):
            first = dict.fromkeys(job.shape.partitions, job.rank) | first
    return first
