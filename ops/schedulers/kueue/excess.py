"""Who must go when more is admitted than there are chips. Kueue evicts only to let another job in."""

from collections import Counter
from collections.abc import Mapping, Sequence

from .demand import Job
from .occupancy import Occupancy
from .outline import Cell, Outline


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
