"""Grants on supply, and the trades that move a part of one to a given site while every grant stays whole."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from .outline import Cell, Outline


class Claim(NamedTuple):
    """A part of a grant."""

    team: str
    resource: str
    site: str | None = None
    """Where it must stay. None is wherever the resource can be served."""


Step = tuple[Claim, Cell | None, Cell]
"""A claim leaves some supply, or none, and takes another."""


class Placement:
    def __init__(self, outline: Outline, supply: Mapping[Cell, int]) -> None:
        self._outline = outline
        self.spare = Counter(supply)
        self.on: dict[Cell, Counter[Claim]] = {cell: Counter() for cell in sorted(supply)}
        """By holder and site."""
        self.size = Counter[Claim]()
        self._reach: dict[Claim, list[Cell]] = {}
        self._reaches: dict[tuple[Cell, ...], list[Cell]] = {}
        self._alike: dict[Cell, dict[int, dict[Claim, None]]] = {cell: defaultdict(dict) for cell in supply}
        """Who is on each supply, by their reach. A search need try only one of each."""
        self._journal: list[tuple[Claim, Cell, int]] = []

    def reach(self, claim: Claim) -> list[Cell]:
        """The supply that can serve it, nearest first."""
        if claim not in self._reach:
            sites = [claim.site] if claim.site else sorted(self._outline.servers[claim.resource])
            cells = ((node, site) for node in self._outline.upwards(claim.team) for site in sites)
            reach = [cell for cell in cells if cell in self.on]
            self._reach[claim] = self._reaches.setdefault(tuple(reach), reach)
        return self._reach[claim]

    def held(self, claim: Claim, site: str) -> int:
        return sum(self.on[cell][claim] for cell in self.reach(claim) if cell[1] == site)

    def put(self, claim: Claim, cell: Cell, chips: int) -> None:
        self._journal.append((claim, cell, chips))
        self.on[cell][claim] += chips
        self.size[claim] += chips
        self.spare[cell] -= chips
        alike = self._alike[cell][id(self.reach(claim))]
        if self.on[cell][claim]:
            alike[claim] = None
        else:
            alike.pop(claim, None)

    def mark(self) -> int:
        return len(self._journal)

    def undo(self, mark: int) -> None:
        for claim, cell, chips in reversed(self._journal[mark:]):
            self.put(claim, cell, -chips)
        del self._journal[mark:]

    def pin(self, loose: Claim, site: str, chips: int) -> int:
        """Ties up to so many of a grant's loose chips to a site, and says how many."""
        if site not in self._outline.servers[loose.resource]:
            return 0
        return self.grow(loose._replace(site=site), min(chips, self.size[loose]), loose)

    def grow(self, claim: Claim, chips: int, giver: Claim | None = None) -> int:
        """Adds up to so many chips, along shortest chains of trades. The `giver` loses as many."""
        left = chips
        while left > 0 and (steps := self._trades(claim, giver)):
            end = steps[0][2]
            given = self.on[end][giver] if giver else 0
            moved = min(left, given or self.spare[end], *(self.on[old][c] for c, old, _ in steps if old))
            if giver:
                self._shrink(giver, moved, [end] if given else self.reach(giver)[::-1])
            for mover, old, new in steps:
                self.put(mover, new, moved)
                if old:
                    self.put(mover, old, -moved)
            left -= moved
        return chips - left

    def _trades(self, claim: Claim, giver: Claim | None) -> list[Step]:
        """Last step first. It ends on supply that is spare, or that the giver has."""
        came: dict[Cell, Step] = {cell: (claim, None, cell) for cell in self.reach(claim)}
        level, tried = [*came], set[int]()
        while level:
            ends = [cell for cell in level if giver and self.on[cell][giver]]
            if ends := ends or [cell for cell in level if self.spare[cell]]:
                return list(_chain(came, ends[0]))
            known = len(came)
            for cell in level:
                for reach, alike in self._alike[cell].items():
                    if alike and reach not in tried:
                        tried.add(reach)
                        other = next(iter(alike))
                        came |= {new: (other, cell, new) for new in self.reach(other) if new not in came}
            level = [*came][known:]
        return []

    def _shrink(self, claim: Claim, chips: int, cells: list[Cell]) -> None:
        for cell in cells:
            if taken := min(chips, self.on[cell][claim]):
                self.put(claim, cell, -taken)
                chips -= taken


def _chain(came: dict[Cell, Step], cell: Cell | None) -> Iterator[Step]:
    while cell is not None:
        yield (step := came[cell])
        cell = step[1]
