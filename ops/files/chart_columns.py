"""Which columns of a personnel system's export hold the chart: by their headings, or else by their values."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

from .cells import Cell
from .table import key_of

_PARENT = re.compile(r"parent|manager|mgr|managedby|reportsto|supervisor(?!y)|superior|boss|belongsto|partof")
_LEVEL = re.compile(r"(?:.*(?:level|lvl|tier|layer)|l|org|orgunit|unit)(\d\d?)(?:name)?")
_TITLES = (
    "company organisation organization org institution university businessunit division faculty college "
    "school department dept section unit group lab team squad"
)
# From the top down. A table gives them in this order or the reverse, though not always exactly so.
_RANKS = tuple(rank for title in _TITLES.split() for rank in (title, f"sub{title}"))
# These are levels in some companies, and cut across the chart in others.
_PERHAPS_A_RANK = re.compile(
    r"(?:(?:cost)?cent(?:er|re)|segment|sector|area|function|directorate|branch|tribe|institute|program(?:me)?)"
    r"(?:name)?"
)
_NAMES = ("node", "name", "orgunit", *reversed(_TITLES.split()), "employee", "id", "code")
_PATH = re.compile(r"path|hierarchy|lineage|breadcrumb")
_NUMBER = re.compile(r"0*(\d+?)(?:\.0+)?")
_MOST_CANDIDATES = 40
CONTROLS = {
    "shares": ("shares", "share", "shares (%)", "share (%)", "shares %", "share %"),
    "limit": ("limit",),
}
NOBODY = {"", "-", "0", "-1", "null", "none", "n/a", "na", "nan", "\\n"}
"""What stands for the parent of a top."""
CHART_HEADINGS = (
    *_NAMES,
    *CONTROLS,
    *(f"{word} {kind}" for word in ("parent", "manager", "supervisor") for kind in ("", *_NAMES)),
    "reports to",
    *(f"{word} {depth}" for word in ("level", "l", "org level", "tier") for depth in range(13)),
)


class Link(NamedTuple):
    key: int
    parent: int
    """The column that refers to the key."""
    fit: float
    """The part of the parents that are keys."""


def is_plain(headings: Sequence[str]) -> bool:
    """Whether the table is the `nodes` table as the manual has it, or a slip for it."""
    keys = list(map(key_of, headings))
    return "node" in keys and ("parent" in keys or not any(map(_PARENT.search, keys)))


def loosely(code: Cell) -> str:
    """Exports write one code as 007, 7 or 7.0, and one address in either case."""
    text = str(code).casefold()
    return number[1] if (number := _NUMBER.fullmatch(text)) else text


class ChartColumns:
    def __init__(
        self, headings: Sequence[str], columns: Sequence[Sequence[Cell]], mentioned: Collection[str]
    ) -> None:
        """`mentioned` are the names that are used elsewhere."""
        self._keys, self._columns, self._mentioned = list(map(key_of, headings)), columns, set(mentioned)
        controls = {key_of(heading) for headings in CONTROLS.values() for heading in headings}
        named = [at for at, key in enumerate(self._keys) if key and key not in controls]
        self._parents = [at for at in named if _PARENT.search(self._keys[at])][:_MOST_CANDIDATES]
        free = [at for at in named if not _PARENT.search(self._keys[at])]
        self._free = sorted(free, key=lambda at: not self._keys[at].endswith(_NAMES))[:_MOST_CANDIDATES]
        """Those that could name a node, the likeliest first."""
        self._values = {
            at: {name for name in columns[at] if str(name).lower() not in NOBODY}
            for at in (*self._parents, *self._free)
        }

    def shape(self) -> Link | list[int] | None:
        """A link from each row to its parent, or the columns of its path from the top."""
        keys = self._keys
        numbered = sorted((int(it[1]), at) for at, key in enumerate(keys) if (it := _LEVEL.fullmatch(key)))
        ranks = [
            (_RANKS.index(it), at)
            for at, key in enumerate(keys)
            if (it := key.removesuffix("name")) in _RANKS
        ]
        if len(numbered) < 2 and ranks and ranks[0] > ranks[-1]:
            ranks.reverse()
        levels = [at for _, at in (numbered if len(numbered) > 1 else ranks)]
        link = self._best_link(self._parents)
        if len(levels) < 2:
            return link if link and link.fit else self._by_values() or link
        if link and (link.fit == 1 or (link.fit and len(numbered) < 2)):
            # In a list of staff, managers tell less of the teams than the teams' own columns do.
            label = self.label(link.key)
            if label not in levels or len(self._values[label]) == len(self._values[link.key]):
                return link
        return self._completed(levels)

    def label(self, key: int) -> int:
        """Parents are often given by a code, where everything else goes by the name beside it."""
        return max([key, *self._free], key=lambda at: len(self._values[at] & self._mentioned))

    def _best_link(self, parents: Sequence[int]) -> Link | None:
        loose = {at: set(map(loosely, values)) for at, values in self._values.items()}

        def merit(link: Link) -> tuple[float, int]:
            return link.fit, len(loose[link.key]) if link.fit else 0

        links = (
            Link(key, parent, len(loose[parent] & loose[key]) / max(len(loose[parent]), 1))
            for parent in parents
            for key in self._free
            if key != parent
        )
        return max(links, key=merit, default=None)

    def _by_values(self) -> Link | list[int] | None:
        """For headings that say nothing, as in another language."""
        if any(key_of(name) == self._keys[at] for at in self._free for name in self._values[at]):
            return None  # The header is a row of data.
        if paths := [at for at in self._free if _PATH.search(self._keys[at])]:
            return paths[:1]
        # A column of small numbers would seem to refer to any column of ids.
        words = [at for at in sorted(self._free) if not all(loosely(v).isdigit() for v in self._values[at])]
        link = self._best_link(words)
        if link and link.fit == 1 and len(self._values[link.key]) == len(self._columns[link.key]):
            return link
        levels = words[:1]
        for at in words[1:]:
            if len(self._values[at]) > len(self._values[levels[-1]]) and self._nests(at, levels[-1]):
                levels.append(at)
        return self._completed(levels) if len(levels) > 1 else None

    def _completed(self, levels: list[int]) -> list[int]:
        """With levels that only their values show to be such, and the teams that are named elsewhere."""
        path = levels[:1]
        for above, below in pairwise(levels):
            for at in range(above, below, 1 if above < below else -1):
                is_rank = at not in levels and _PERHAPS_A_RANK.fullmatch(self._keys[at])
                if is_rank and self._nests(at, path[-1]) and self._nests(below, at):
                    path.append(at)
            path.append(below)
        missing = self._mentioned.difference(*(self._columns[at] for at in path))
        leaves = max(self._free, key=lambda at: len(self._values[at] & missing), default=None)
        return [*path, leaves] if leaves is not None and self._values[leaves] & missing else path

    def _nests(self, inner: int, outer: int) -> bool:
        pairs = {
            pair for pair in zip(self._columns[inner], self._columns[outer], strict=True) if "" not in pair
        }
        return len(pairs) == len(dict(pairs)) > 0
