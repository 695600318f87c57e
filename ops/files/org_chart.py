"""An org chart as a personnel system exports it, made into rows of a node and its parent."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby, islice

from ...schemas.errors import InputError, shorten
from .cells import Cell, Percent, Row, is_blank, read_name
from .chart_columns import CONTROLS, NOBODY, ChartColumns, Link, is_plain, loosely
from .json_market import TOO_MANY_ROWS
from .limits import MAX_ROWS
from .notes import note
from .table import Table
from .wording import listed

_PATH_MARKS = (">", "|", "\\", "/", ":")


def new_root(taken: Collection[str]) -> str:
    name = "all"
    while name in taken:
        name += "_"
    return name


def as_nodes_table(table: Table, mentioned: Collection[str]) -> Table:
    """The table itself, unless it is a chart of another shape. `mentioned` are the names used elsewhere."""
    if is_plain(table.headings):
        return table
    chart = _Chart(table)
    columns = ChartColumns(table.headings, chart.columns, mentioned)
    if (shape := columns.shape()) is None:
        return table
    for number, cells in table.rows():
        if cause := table.overflow(cells):
            raise InputError.at(table.place(number), cause)
    match shape:
        case Link(key, parent, _):
            chart.follow_parents(key, columns.label(key), parent)
        case [path]:
            chart.follow_paths(path)
        case levels:
            chart.follow_levels(levels)
    return Table(chart, ("node", "parent", *CONTROLS), chart.headings)


class _Chart:
    """A sheet whose rows keep the numbers of those that they came from."""

    def __init__(self, table: Table) -> None:
        self.name, self.delimiter, self._table = table.name, table.delimiter, table
        self._controls = {
            name: at for name, usual in CONTROLS.items() if (at := table.find(*usual)) is not None
        }
        self.headings = ["node", "parent", *self._controls]
        self._made: dict[tuple[Cell, Cell], list[Row]] = {}
        self._source = list(islice(table.rows(), MAX_ROWS + 1))
        if len(self._source) > MAX_ROWS:
            raise InputError.at(table.name, TOO_MANY_ROWS)
        for _, cells in self._source:
            cells.extend([""] * (len(table.headings) - len(cells)))
            if (at := self._controls.get("shares")) is not None and "%" in table.headings[at]:
                cells[at] = _in_percent(cells[at])
        self.columns = [[_name(cells[at]) for _, cells in self._source] for at in range(len(table.headings))]

    def head(self) -> list[Row]:
        return [(0, list(self.headings))]

    def rows(self, after: int) -> Iterator[Row]:
        return (
            (number, list(cells)) for rows in self._made.values() for number, cells in rows if number > after
        )

    def follow_parents(self, key: int, label: int, parent: int) -> None:
        keys, labels = self.columns[key], self.columns[label]
        label_of = dict(zip(keys, labels, strict=True)) | {"": ""}
        spellings = Counter(map(loosely, label_of))
        meant = {loosely(code): code for code in label_of if spellings[loosely(code)] == 1}
        parents = [it if it in label_of else meant.get(loosely(it), it) for it in self.columns[parent]]
        for (number, cells), code, node, above in zip(self._source, keys, labels, parents, strict=True):
            if label_of[code] != node and code != "":
                cause = f"{shorten(code)} stands for both {shorten(node)} and {shorten(label_of[code])}"
                raise InputError.at(self._table.place(number), f"{cause}; change one of them")
            # In a list of staff, only one who reports to another department tells where theirs stands.
            if above == code or label_of.get(above) != node:
                self._add(number, node, label_of.get(above, above), cells)
        outside = [above for above in dict.fromkeys(parents) if above not in label_of]
        has_top = any(
            str(above).lower() in NOBODY or above == own for own, above in zip(keys, parents, strict=True)
        )
        # Everything reports to one who is not listed, or only the teams are.
        added = outside if not has_top and (len(outside) == 1 or set(parents).isdisjoint(keys)) else []
        for above in added:
            self._add(self._source[0][0], above, "", None)
        unlisted = f", with a node for {listed(map(str, added))}, which no row lists" if added else ""
        headings = self._table.headings
        self._tell(
            f"nodes from {shorten(headings[label])}, parents from {shorten(headings[parent])}{unlisted}",
            key,
            label,
            parent,
        )

    def follow_levels(self, levels: Sequence[int]) -> None:
        above: list[Cell] = []
        inherits = False
        for (number, cells), *names in zip(self._source, *(self.columns[at] for at in levels), strict=True):
            names = ["" if str(name).lower() in NOBODY else name for name in names]
            # In an outline, a row begins at its own level. A short branch may skip a level or repeat.
            first = next((depth for depth, name in enumerate(names) if name != ""), 0)
            inherits |= any(name != "" for name in above[:first])
            above = above[:first] + [""] * (first - len(above)) + names[first:]
            self._add_path(number, above, cells)
        reading = f"levels from {listed((self._table.headings[at] for at in levels), 20)}"
        self._tell(reading + ", where a row's first empty cells repeat the row above" * inherits, *levels)

    def follow_paths(self, column: int) -> None:
        paths = list(map(str, self.columns[column]))
        mark = max(_PATH_MARKS, key=lambda mark: sum(mark in path for path in paths))
        for (number, cells), path in zip(self._source, paths, strict=True):
            self._add_path(number, [name.strip() for name in path.split(mark)], cells)
        self._tell(f"paths from {shorten(self._table.headings[column])}, divided by {mark!r}", column)

    def _add_path(self, number: int, names: Iterable[Cell], cells: list[Cell]) -> None:
        path = [name for name, _ in groupby(name for name in names if name != "")]
        for depth, node in enumerate(path):
            self._add(
                number, node, path[depth - 1] if depth else "", cells if depth == len(path) - 1 else None
            )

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


def _in_percent(cell: Cell) -> Cell:
    if isinstance(cell, str) and cell.strip()[-1:].isdigit():
        return f"{cell.strip()}%"
    return Percent(cell / 100) if type(cell) is float else cell
