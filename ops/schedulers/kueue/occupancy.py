"""Which chips are taken. A job fills the nearest holder's supply first, and the rest comes from above."""

from collections import Counter
from collections.abc import Iterable, Mapping

from .demand import Job
from .outline import Cell, Outline


class Occupancy:
    def __init__(self, outline: Outline, supply: Mapping[Cell, int], running: Iterable[Job]) -> None:
        self._outline, self._supply = outline, Counter(supply)
        self._load = Counter[Cell]()
        self.used = Counter[Cell]()
        """By team and site."""
        for job in running:
            self.add_job(job, 1)

    def add_job(self, job: Job, times: int) -> None:
        for part in job.parts:
            self.add(job.team, part.site or "", part.chips * times)

    def add(self, team: str, site: str, chips: int) -> None:
        self.used[team, site] += chips
        for node in self._outline.upwards(team):
            before = self._overflow((node, site))
            self._load[node, site] += chips
            chips = self._overflow((node, site)) - before

    def idle(self, team: str, site: str) -> int:
        """Of what the team can reach."""
        cells = ((node, site) for node in self._outline.upwards(team))
        return sum(max(0, self._supply[cell] - self._load[cell]) for cell in cells)

    def excess(self, site: str) -> int:
        """What is admitted and has no chips."""
        return self._overflow((self._outline.root, site))

    def _overflow(self, cell: Cell) -> int:
        return max(0, self._load[cell] - self._supply[cell])
