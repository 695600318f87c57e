"""Which running jobs lose their chips. Kueue preempts to let an owner in, and we evict after an outage."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

from .demand import Job
from .gather import Gathered
from .layout import units_with_cohorts
from .occupancy import Occupancy
from .outline import Cell, Outline


class Paced(NamedTuple):
    chips: Counter[tuple[str, str, str]]
    """By team, holder and site: the grants, less what must wait for a later round."""
    stops: Counter[Cell]
    """By team and site: the most jobs that Kueue can preempt for the rise of its quota."""


def paced(
    outline: Outline,
    supply: Mapping[Cell, int],
    gathered: Gathered,
    promised: Counter[Cell],
    jobs: Sequence[Job],
    most_stops: int,
) -> Paced:
    """Kueue has no bound on preemptions, so the `promised` quotas rise only by what so many jobs hold.

    It picks the jobs itself, and so the smallest are assumed. The team that has waited longest goes first.
    """
    running = [job for job in jobs if job.is_running]
    occupancy, quotas = Occupancy(outline, supply, running), gathered.quotas()
    used, borrowers = occupancy.used.copy(), defaultdict[str | None, list[int]](list)
    for job in running:
        for part in job.parts:
            if used[job.team, part.site or ""] > quotas[job.team, part.site or ""]:
                borrowers[part.site].append(part.chips)
    for sizes in borrowers.values():
        sizes.sort(reverse=True)
    waiting = [job for job in jobs if job.is_wanted and not job.is_running]
    needed = gathered.needed | _open_to_siblings(outline, supply, quotas, waiting)
    sure = needed & (used | promised)
    for (team, site), chips in (sure - used).items():
        occupancy.add(team, site, chips)

    chips, stops, rises = gathered.chips.copy(), Counter[Cell](), needed - sure
    line = dict.fromkeys([*(job.team for job in waiting), *(team for team, _ in rises)])
    for team, site in ((team, site) for team in line for site in outline.sites if rises[team, site]):
        rise, room, sizes = rises[team, site], occupancy.idle(team, site), borrowers[site]
        while room < rise and sizes and stops.total() < most_stops:
            room += sizes.pop()
            stops[team, site] += 1
        if room < rise and sizes:
            rise, left = room, sure[team, site] + room
            for holder in outline.upwards(team):
                chips[team, holder, site] = min(left, chips[team, holder, site])
                left -= chips[team, holder, site]
        occupancy.add(team, site, rise)
    return Paced(+chips, stops)


def _open_to_siblings(
    outline: Outline, supply: Mapping[Cell, int], quotas: Counter[Cell], waiting: Sequence[Job]
) -> Counter[Cell]:
    """In a unit's Cohort, Kueue lets one team preempt outsiders for the quota that another leaves idle."""
    units, waiters = units_with_cohorts(outline, supply), defaultdict[Cell, set[str]](set)
    for team, sites in {(job.team, part.sites) for job in waiting for part in job.parts}:
        for cell in product(units.intersection(outline.upwards(team)), sites):
            waiters[cell].add(team)
    return Counter(
        {
            (team, site): chips
            for (team, site), chips in quotas.items()
            if any(waiters[unit, site] - {team} for unit in outline.upwards(team))
        }
    )


def excess_jobs(
    outline: Outline, chips: Mapping[Cell, int], quotas: Counter[Cell], jobs: Sequence[Job]
) -> list[tuple[Job, str]]:
    """Each with its site: of teams over their `quotas`, the least urgent and newest, and none needlessly."""
    running = [job for job in jobs if job.is_running]
    occupancy, chosen = Occupancy(outline, chips, running), dict[int, tuple[Job, str]]()
    for site in outline.sites:
        taken = list[Job]()
        for job in reversed(running):
            if not (before := occupancy.excess(site)):
                break
            if id(job) not in chosen and occupancy.used[job.team, site] > quotas[job.team, site]:
                occupancy.add_job(job, -1)
                if occupancy.excess(site) < before:
                    taken.append(job)
                else:
                    occupancy.add_job(job, 1)
        left = occupancy.excess(site)
        for job in reversed(taken):
            occupancy.add_job(job, 1)
            if occupancy.excess(site) > left:
                occupancy.add_job(job, -1)
                chosen[id(job)] = job, site
    return list(chosen.values())
