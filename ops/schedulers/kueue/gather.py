"""Moves grants to the sites where the teams' jobs can use them.

The market places a grant without knowing its jobs. So 4 chips may come as 2 here and 2 there, which no pod
set of 4 can use; or at another site than the one where the job already runs, which would get it evicted.
Flexible grants therefore trade sites. No grant changes its size, or leaves what can serve it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, islice
from typing import NamedTuple

from .demand import Job, Part
from .occupancy import Occupancy
from .outline import Cell, Outline, whole
from .placement import Claim, Placement

Grants = Mapping[Cell, Mapping[Cell, float]]
"""By team and resource: the devices by holder and site."""

_MOST_RETRIES = 16


class Gathered(NamedTuple):
    chips: Counter[tuple[str, str, str]]
    """By team, holder and site."""
    needed: Counter[Cell]
    """By team and site: as much of that as jobs run on, or can start on."""
    stuck: list[Job]
    """Each fits the grants of its bids, but no site has room for it. One of each size, for a team."""

    def quotas(self) -> Counter[Cell]:
        """By team and site."""
        total = Counter[Cell]()
        for (team, _, site), chips in self.chips.items():
            total[team, site] += chips
        return total


def gather(
    outline: Outline, supply: Mapping[Cell, int], grants: Grants, jobs: Sequence[Job], promised: Counter[Cell]
) -> Gathered:
    """`promised` has the quotas as they are now, by team and site."""
    running = [job for job in jobs if job.is_running]
    waiting = [job for job in jobs if job.is_wanted and not job.is_running]

    def attempt(first: Mapping[int, str]) -> _Gathering:
        def rank(job: Job) -> tuple[bool, int]:
            return any(part.site in crowded for part in job.parts), -job.priority

        crowded = set(first.values())
        ranks = [[*equals] for _, equals in groupby(sorted(running, key=rank), rank)]
        work = _Gathering(outline, supply, ranks, promised)
        work.place(grants)
        work.serve(waiting, first)
        return work

    # A team over its grant loses jobs anyway. Which ones, and where others start, decides what else fits.
    work, first = attempt({}), dict[int, str]()
    for job, site in islice(work.openings(), _MOST_RETRIES):
        if id(job) not in work.started:
            other = attempt(first | {id(job): site})
            if other.started > work.started and other.spared() >= work.spared():
                work, first[id(job)] = other, site

    chips = Counter[tuple[str, str, str]]()
    for (holder, site), claims in work.placement.on.items():
        for claim, count in claims.items():
            chips[claim.team, holder, site] += count
    return Gathered(+chips, +work.pinned, work.stuck)


def _needs(job: Job, sizes: list[int]) -> Counter[Claim]:
    needs = Counter[Claim]()
    for part, chips in zip(job.parts, sizes, strict=True):
        needs[Claim(job.team, part.bid)] += chips
    return needs


class _Gathering:
    def __init__(
        self, outline: Outline, supply: Mapping[Cell, int], ranks: list[list[Job]], promised: Counter[Cell]
    ) -> None:
        """`ranks` has the running jobs, in groups with an equal claim to stay."""
        self.outline, self.supply, self.ranks, self.promised = outline, supply, ranks, promised
        self.running = [job for equals in ranks for job in equals]
        self.placement, self.occupancy = Placement(outline, supply), Occupancy(outline, supply, self.running)
        self.in_use = self.occupancy.used.copy()
        """By team and site, before any job starts."""
        self.started, self.stuck = set[int](), list[Job]()
        self.loose: defaultdict[str, list[Claim]] = defaultdict(list)
        """By team, the narrowest resource first."""
        self.pinned = Counter[Cell]()
        """By team and site."""
        self.kept = Counter[tuple[int, int]]()
        """By running job and part."""
        self.unused = Counter[Claim]()
        """Each grant, less the jobs of its own bid that run or will start."""

    def place(self, grants: Grants) -> None:
        """As the market has. Where supply has gone since the round, idle grants are the first to go short."""
        placement, used = self.placement, self.occupancy.used
        claims = {Claim(*bid): grants[bid] for bid in sorted(grants)}
        for in_use in True, False:
            for claim, pieces in claims.items():
                for cell in filter(pieces.__contains__, placement.reach(claim)):
                    most = min(pieces[cell], used[claim.team, cell[1]]) if in_use else pieces[cell]
                    more = whole(most) - placement.on[cell][claim]
                    placement.put(claim, cell, min(more, placement.spare[cell]))
        for claim, pieces in claims.items():
            placement.grow(claim, whole(sum(pieces.values())) - placement.size[claim])
        for claim in sorted(claims, key=lambda claim: len(self.outline.servers[claim.resource])):
            self.loose[claim.team].append(claim)
        self.unused = placement.size.copy()
        for job in self.running:
            self.unused.subtract(_needs(job, [part.chips for part in job.parts]))

    def serve(self, waiting: Sequence[Job], first: Mapping[int, str]) -> None:
        """The jobs in `first` go before all others, each to its site."""
        for job in waiting:
            if id(job) in first:
                self.start(job, any_bid=False, at=first[id(job)])
        # Each bid's grant goes to its own jobs first. Kueue adds a team's grants up, so the rest serves any.
        for equals in self.ranks:
            # Kueue may be preempting by the present quotas. To move one to an equal job would cost both.
            self.keep(equals, entire=True, most=self.promised)
            self.keep(equals, entire=True)
        self.keep(self.running)
        line = self.first_in_line([job for job in waiting if id(job) not in self.started])
        for job in line:
            if site := self.open_site(job):
                self.start(job, any_bid=False, at=site)
        for job in line:
            if id(job) not in self.started:
                self.start(job, any_bid=False)
        self.keep(self.running, any_bid=True)
        failed: dict[tuple[str, tuple[Part, ...]], Job] = {}
        for job in waiting:
            kind = job.team, job.parts
            if not (id(job) in self.started or kind in failed or self.start(job, any_bid=True)):
                failed[kind] = job
        self.stuck = [job for job in failed.values() if self.is_owed(job)]

    def spared(self) -> Counter[str]:
        """By team: the chips of the running jobs that its grants cover whole."""
        cover, spared = self.pinned - (self.occupancy.used - self.in_use), Counter[str]()
        for job in sorted(self.running, key=lambda job: self.kept[id(job), 0] < job.parts[0].chips):
            needs = Counter[Cell]()
            for part in job.parts:
                needs[job.team, part.site or ""] += part.chips
            if all(chips <= cover[cell] for cell, chips in needs.items()):
                cover.subtract(needs)
                spared[job.team] += needs.total()
        return spared

    def openings(self) -> Iterator[tuple[Job, str]]:
        """Each stuck job, with each site that might hold it if all teams kept as much running as now."""
        if not self.stuck:
            return
        room, may_lose = Counter[str](), Counter[str]()
        for (_, site), chips in self.supply.items():
            room[site] += chips
        for (team, _), chips in self.in_use.items():
            may_lose[team] += chips
        may_lose -= self.spared()
        for (team, site), chips in self.in_use.items():
            room[site] -= max(0, chips - may_lose[team])
        for job in self.stuck:
            part = max(job.parts, key=lambda part: part.least)
            for site in sorted(part.sites, key=lambda site: (-self.promised[job.team, site], site)):
                if room[site] >= part.least:
                    yield job, site

    def keep(
        self,
        jobs: Sequence[Job],
        *,
        entire: bool = False,
        any_bid: bool = False,
        most: Counter[Cell] | None = None,
    ) -> None:
        """Pins grants under running jobs, which Kueue then leaves alone. `most` is by team and site."""
        for job in jobs:
            for index, part in enumerate(job.parts):
                site, mark = part.site or "", self.placement.mark()
                bare = self.occupancy.used[job.team, site] - self.pinned[job.team, site]
                lacking = min(bare, part.chips - self.kept[id(job), index])
                if most is not None and self.pinned[job.team, site] + lacking > most[job.team, site]:
                    continue
                pinned = self._pin(job.team, part, site, lacking, any_bid)
                if entire and pinned < lacking:
                    self.placement.undo(mark)
                else:
                    self.kept[id(job), index] += pinned
                    self.pinned[job.team, site] += pinned

    def first_in_line(self, waiting: Sequence[Job]) -> list[Job]:
        """Those that fit their own bids' grants, the hardest to place first."""
        left, chosen = self.placement.size.copy(), list[Job]()
        for job in waiting:
            needs = _needs(job, [part.chips for part in job.parts])
            if all(chips <= left[claim] for claim, chips in needs.items()):
                left.subtract(needs)
                chosen.append(job)
        return sorted(chosen, key=lambda job: min((len(part.sites), -part.chips) for part in job.parts))

    def open_site(self, job: Job) -> str | None:
        """Where Kueue is about to start it: the chips are idle, and its queue has the quota already."""
        team, chips = job.team, sum(part.chips for part in job.parts)
        for site in sorted(frozenset[str].intersection(*(part.sites for part in job.parts))):
            unused = self.promised[team, site] - self.occupancy.used[team, site]
            if chips <= unused and chips <= self.occupancy.idle(team, site):
                return site
        return None

    def is_owed(self, job: Job) -> bool:
        """By its own bids' grants, whatever the team's other jobs have taken of them or left of theirs."""
        needs = _needs(job, [part.least for part in job.parts])
        return all(chips <= self.unused[claim] for claim, chips in needs.items())

    def fits_grant(self, job: Job) -> bool:
        sites, servers = frozenset[str]().union(*(part.sites for part in job.parts)), self.outline.servers
        left = sum(self.placement.size[c] for c in self.loose[job.team] if sites & servers[c.resource])
        return sum(part.least for part in job.parts) <= left

    def start(self, job: Job, *, any_bid: bool, at: str | None = None) -> bool:
        """Pins a grant for all of a waiting job's pod sets, or for none."""
        if not self.fits_grant(job):
            return False
        full, least = [part.chips for part in job.parts], [part.least for part in job.parts]
        if self._start(job, full, any_bid, at) or (least != full and self._start(job, least, any_bid, at)):
            self.started.add(id(job))
        return id(job) in self.started

    def _start(self, job: Job, sizes: list[int], any_bid: bool, at: str | None) -> bool:
        team, mark, done = job.team, self.placement.mark(), list[tuple[str, int, int]]()
        for chips, part in sorted(zip(sizes, job.parts, strict=True), key=lambda each: -each[0]):
            if (found := self._site_for(team, part, chips, any_bid, at)) is None:
                self.placement.undo(mark)
                for site, chips, pinned in done:
                    self.occupancy.add(team, site, -chips)
                    self.pinned[team, site] -= pinned
                return False
            site, pinned = found
            self.occupancy.add(team, site, chips)
            self.pinned[team, site] += pinned
            done.append((site, chips, pinned))
        self.unused.subtract(_needs(job, sizes))
        return True

    def _site_for(
        self, team: str, part: Part, chips: int, any_bid: bool, at: str | None
    ) -> tuple[str, int] | None:
        def cost(site: str) -> tuple[bool, bool, int, int, str]:
            """The chips to be taken back, and then those to be traded. What is promised is half taken."""
            idle = self.occupancy.idle(team, site)
            begun = max(idle, self.promised[team, site] - self.occupancy.used[team, site])
            held = sum(self.placement.held(claim, site) for claim in self.loose[team])
            return site != at, idle < chips, max(0, chips - begun), max(0, chips - held), site

        for site in sorted(part.sites, key=cost):
            # Kueue takes chips back only if the quota covers all that the queue would then run there.
            needed = self.occupancy.used[team, site] + chips - self.pinned[team, site]
            mark = self.placement.mark()
            if self._pin(team, part, site, needed, any_bid) == needed:
                return site, needed
            self.placement.undo(mark)
        return None

    def _pin(self, team: str, part: Part, site: str, chips: int, any_bid: bool) -> int:
        pinned = 0
        for claim in Claim(team, part.bid), *(self.loose[team] if any_bid else ()):
            pinned += self.placement.pin(claim, site, chips - pinned)
        return pinned
