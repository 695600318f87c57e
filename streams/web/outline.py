"""An index of the org chart, for paging through it and searching it."""

import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ...engine.kernels.arrays import Ints, positions, starts
from ...engine.layout.zones import Tree

_DIGITS = re.compile(r"0*([0-9]+)")


class Outline:
    """Nodes go by their place in preorder, so the root is 0 and the subtree of p is p up to end[p]."""

    def __init__(self, tree: Tree, names: Sequence[str]) -> None:
        self.tree, self._names = tree, names
        self.place: Ints = positions(tree.preorder, len(tree.parent))
        """By node id."""
        self.parent: Ints = self.place[tree.parent[tree.preorder]]
        self._children = np.argsort(self.parent[1:], kind="stable") + 1
        self._first = starts(np.bincount(self.parent[1:], minlength=len(self)))
        self.end: Ints = self._last_descendants() + 1

    def __len__(self) -> int:
        return len(self.parent)

    def name(self, place: int) -> str:
        return self._names[int(self.tree.preorder[place])]

    def find(self, name: str) -> int | None:
        by_name = self.tree.by_name
        rank = bisect_left(range(len(by_name)), name, key=lambda rank: self._names[int(by_name[rank])])
        found = rank < len(by_name) and self._names[int(by_name[rank])] == name
        return int(self.place[by_name[rank]]) if found else None

    def children(self, place: int) -> Ints:
        """By name."""
        return self._children[self._first[place] : self._first[place + 1]]

    def path(self, place: int) -> list[int]:
        """From the root down to this node."""
        path = [place]
        while path[-1]:
            path.append(int(self.parent[path[-1]]))
        return path[::-1]

    def sibling_indexes(self, places: list[int]) -> list[int]:
        among_all = positions(self._children, len(self))[places]
        return np.where(among_all < 0, 0, among_all - self._first[self.parent[places]]).tolist()

    def search(self, text: str, most: int) -> list[int]:
        """In any letter case: whole names, then names that begin with the text, then those that hold it."""
        text, found = text.casefold(), dict[int, None]()
        for pattern in f"\n{text}\n", f"\n{text}", text:
            for rank in self._ranks_with(pattern):
                if len(found) == most:
                    break
                found[rank] = None
        return self.place[self.tree.by_name[list(found)]].tolist()

    @cached_property
    def natural_rank(self) -> Ints:
        """By place: where its name stands if case is ignored and team9 comes before team10."""
        keys = _DIGITS.sub(lambda found: f"{len(found[1]):03}{found[1]}", self._lines[0]).split("\n")[1:-1]
        ranks = np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int64)
        return positions(self.place[self.tree.by_name[ranks]], len(self))

    def _ranks_with(self, pattern: str) -> Iterator[int]:
        lines, line_start = self._lines
        at = 0
        while (at := lines.find(pattern, at)) >= 0:
            rank = int(np.searchsorted(line_start, at, "right")) - 1
            yield rank
            at = int(line_start[rank + 1])

    @cached_property
    def _lines(self) -> tuple[str, Ints]:
        """All names in one text, so that a search is one scan. No name holds a line break."""
        folded = [self._names[int(node)].casefold() for node in self.tree.by_name.tolist()]
        lengths = np.fromiter(map(len, folded), np.int64, len(folded))
        return "\n".join(["", *folded, ""]), starts(lengths + 1)

    def _last_descendants(self) -> Ints:
        """Follows last children, doubling the stride, so a chain of 10,000 takes 14 passes."""
        last = np.arange(len(self))
        inner = np.flatnonzero(np.diff(self._first))
        last[inner] = self._children[self._first[inner + 1] - 1]
        while not np.array_equal(further := last[last], last):
            last = further
        return last
