"""An org chart as a personnel system exports it, made into rows of a node and its parent."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import groupby, islice

from ...schemas.errors import InputError, shorten
from .cells import Cell, Row, is_blank, read_name
from .json_market import TOO_MANY_ROWS
from .limits import MAX_ROWS
from .notes import note
from .table import Table, key_of
from .wording import listed

_PARENT = re.compile(r"parent|manager|managedby|reportsto|supervisor|superior|boss|belongsto|partof")
_LEVEL = re.compile(r"(?:.*(?:level|lvl|tier|layer)|l|org|orgunit|unit)(\d\d?)(?:name)?")
# From the top down. A table gives them in this order or the reverse, though not always exactly so.
_RANKS = (
    *(
        "company",
        "organisation",
        "organization",
        "org",
        "institution",
        "university",
        "businessunit",
        "division",
    ),
    *(
        "faculty",
        "college",
        "school",
        "department",
        "dept",
        "section",
        "unit",
        "group",
        "lab",
        "team",
        "squad",
    ),
)
_NAMES = ("node", "name", "orgunit", *reversed(_RANKS), "employee", "id", "code")
_CONTROLS = ("shares", "limit")
_MOST_CANDIDATES = 40
NOBODY = {"", "-", "0", "-1", "null", "none", "n/a", "na", "nan", "\\n"}
"""What stands for the parent of a top."""
CHART_HEADINGS = (
    *_NAMES,
    *_CONTROLS,
    *(f"{word} {kind}" for word in ("parent", "manager", "supervisor") for kind in ("", *_NAMES)),
    "reports to",
    *(f"{word} {depth}" for word in ("level", "l", "org level", "tier") for depth in range(13)),
)


def new_root(taken: Collection[str]) -> str:
    name = "all"
    while name in taken:
        name += "_"
    return name


def as_nodes_table(table: Table, mentioned: Collection[str]) -> Table:
    """The table itself, unless it is a chart of another shape. `mentioned` are the names used elsewhere."""
    keys = list(map(key_of, table.headings))
    levels = sorted((int(level[1]), at) for at, key in enumerate(keys) if (level := _LEVEL.fullmatch(key)))
    parents = [at for at, key in enumerate(keys) if _PARENT.search(key)][:_MOST_CANDIDATES]
    ranks = [
        (_RANKS.index(key), at)
        for at, whole in enumerate(keys)
        if (key := whole.removesuffix("name")) in _RANKS
    ]
    if "node" in keys and ("parent" in keys or not parents):
        return table
    if not parents and len(levels) < 2 and len(ranks) < 2:
        return table
    chart = _Chart(table)
    link = chart.best_link(parents)
    if link and (link[0] or (len(levels) < 2 and len(ranks) < 2)) and (len(levels) < 2 or link[0] == 1):
        chart.follow_parents(*link[1:], mentioned)
    elif len(levels) > 1:
        chart.follow_levels([at for _, at in levels])
    elif len(ranks) > 1:
        chart.follow_levels([at for _, at in (ranks if ranks[0] < ranks[-1] else ranks[::-1])])
    else:
        return table
    return Table(chart, ("node", "parent", *_CONTROLS), chart.headings)


class _Chart:
    """A sheet whose rows keep the numbers of those that they came from."""

    def __init__(self, table: Table) -> None:
        self.name, self.delimiter, self._table = table.name, table.delimiter, table
        self._controls = {field: at for field in _CONTROLS if (at := table.find(field)) is not None}
        self.headings = ["node", "parent", *self._controls]
        self._made: dict[tuple[Cell, Cell], list[Row]] = {}
        self._source = list(islice(table.rows(), MAX_ROWS + 1))
        if len(self._source) > MAX_ROWS:
            raise InputError.at(table.name, TOO_MANY_ROWS)
        for number, cells in self._source:
            if cause := table.overflow(cells):
                raise InputError.at(table.place(number), cause)
            cells.extend([""] * (len(table.headings) - len(cells)))

    def head(self) -> list[Row]:
        return [(0, list(self.headings))]

    def rows(self, after: int) -> Iterator[Row]:
        return (
            (number, list(cells)) for rows in self._made.values() for number, cells in rows if number > after
        )

    def _names(self, column: int) -> list[Cell]:
        return [_name(cells[column]) for _, cells in self._source]

    def _others(self) -> list[int]:
        """The columns that could name a node, the likeliest first."""
        keys = list(map(key_of, self._table.headings))
        free = [at for at, key in enumerate(keys) if key and not _PARENT.search(key) and key not in _CONTROLS]
        return sorted(free, key=lambda at: not keys[at].endswith(_NAMES))[:_MOST_CANDIDATES]

    def best_link(self, parents: Sequence[int]) -> tuple[float, int, int] | None:
        """The part of the parents that are nodes, and the two columns that make it greatest."""
        names = {at: set(self._names(at)) for at in self._others()}
        best: tuple[tuple[float, int], int, int] | None = None
        for parent in parents:
            above = {name for name in self._names(parent) if str(name).lower() not in NOBODY}
            for node, own in names.items():
                found = len(above & own)
                fit = found / max(len(above), 1), len(own) if found else 0
                if best is None or fit > best[0]:
                    best = fit, node, parent
        return best and (best[0][0], best[1], best[2])

    def follow_parents(self, key: int, parent: int, mentioned: Collection[str]) -> None:
        # Parents are often given by a code, where everything else goes by the name beside it.
        label = max([key, *self._others()], key=lambda at: len(set(self._names(at)).intersection(mentioned)))
        keys, labels, parents = self._names(key), self._names(label), self._names(parent)
        label_of = dict(zip(keys, labels, strict=True)) | {"": ""}
        for (number, cells), code, node, above in zip(self._source, keys, labels, parents, strict=True):
            if label_of[code] != node and code != "":
                cause = f"{shorten(code)} stands for both {shorten(node)} and {shorten(label_of[code])}"
                raise InputError.at(self._table.place(number), f"{cause}; change one of them")
            self._add(number, node, label_of.get(above, above), cells)
        outside = set(parents) - set(keys)
        has_top = any(
            str(above).lower() in NOBODY or above == own for own, above in zip(keys, parents, strict=True)
        )
        if len(outside) == 1 and not has_top:  # Everything reports to one who is not listed.
            self._add(self._source[0][0], outside.pop(), "", None)
        headings = self._table.headings
        self._tell(
            f"nodes from {shorten(headings[label])}, parents from {shorten(headings[parent])}",
            key,
            label,
            parent,
        )

    def follow_levels(self, levels: Sequence[int]) -> None:
        above: list[Cell] = []
        inherits = False
        for number, cells in self._source:
            names = [_name(cells[at]) for at in levels]
            names = ["" if str(name).lower() in NOBODY else name for name in names]
            # In an outline, a row begins at its own level. A short branch may skip a level or repeat.
            first = next((depth for depth, name in enumerate(names) if name != ""), 0)
            inherits |= any(name != "" for name in above[:first])
            above = above[:first] + [""] * (first - len(above)) + names[first:]
            path = [name for name, _ in groupby(name for name in above if name != "")]
            for depth, node in enumerate(path):
                self._add(
                    number, node, path[depth - 1] if depth else "", cells if depth == len(path) - 1 else None
                )
        reading = f"levels from {listed((self._table.headings[at] for at in levels), 20)}"
        self._tell(reading + ", where a row's first empty cells repeat the row above" * inherits, *levels)

    def _add(self, number: int, node: Cell, parent: Cell, cells: list[Cell] | None) -> None:
        """A list of staff gives a node many times. Rows that disagree are kept, to be refused."""
        controls = [cells[at] if cells else "" for at in self._controls.values()]
        row, made = (number, [node, parent, *controls]), self._made.setdefault((node, parent), [])
        if not made or (all(map(is_blank, made[0][1][2:])) and not all(map(is_blank, controls))):
            made[:] = [row]
        elif len(made) == 1 and not all(map(is_blank, controls)) and controls != made[0][1][2:]:
            made.append(row)

    def _tell(self, reading: str, *used: int) -> None:
        headings = self._table.headings
        unread = [
            name for at, name in enumerate(headings) if name and at not in (*used, *self._controls.values())
        ]
        note(
            self.name,
            f"read as an org chart: {reading}" + (f"; not read: {listed(unread)}" if unread else ""),
        )


def _name(cell: Cell) -> Cell:
    """One that is no name is left as it is, for the table's reader to refuse."""
    with suppress(ValueError):
        return read_name(cell)
    return "" if is_blank(cell) else cell
