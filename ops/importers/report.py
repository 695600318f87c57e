"""The account of an import: the rows used, why the rest were left out, and what was assumed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from ...schemas.errors import InputError, Problem, shorten
from ...schemas.inputs.market_check import MAX_PROBLEMS
from ..files.ambiguity import Ambiguous
from ..files.cells import Cell
from ..files.table import Table, key_of, likeness
from ..files.wording import counted

T = TypeVar("T")
_EXAMPLES = 3


class LeftOut(Exception):
    """A row that is not used. Rows with the same reason are counted together."""

    def __init__(self, reason: str, detail: str = "") -> None:
        self.reason, self.detail = reason, detail


class NoDemand(LeftOut):
    """A sound row that adds nothing, such as a job without GPUs."""


@dataclass
class _Group:
    is_fault: bool
    count: int = 0
    examples: dict[str, int] = field(default_factory=dict)
    """The first row with each of the first few details."""


class Report:
    def __init__(self, table: Table, on_rows: Callable[[int], object]) -> None:
        self.table = table
        self.rows = 0
        self.notes: list[str] = []
        self.faults: list[Problem] = []
        self.headers = 0
        """How often the header has come again, as it does between dumps that were joined."""
        self.rejoin: Callable[[list[Cell]], list[Cell]] | None = None
        """Mends a row that has too many cells, where the format allows that."""
        self._on_rows = on_rows
        self._groups: dict[str, _Group] = {}

    @property
    def used(self) -> int:
        return self.rows - sum(group.count for group in self._groups.values())

    def read_rows(self, use: Callable[[int, list[Cell]], object]) -> None:
        """Gives each row to `use`, which may raise LeftOut. An ambiguous value ends the import."""
        table = self.table
        width, first_heading = len(table.headings), table.headings[0]
        keys = set(map(key_of, table.headings)) - {""}
        for number, cells in table.rows():
            self.rows += 1
            if self.rows % 10_000 == 0:
                self._on_rows(self.rows)
            try:
                if cells[0] == first_heading and list(map(key_of, cells)) == list(
                    map(key_of, table.headings)
                ):
                    self.headers += 1
                    raise NoDemand("the header again")
                if self.rejoin and len(cells) > width and (table.overflow(cells) or not table.headings[-1]):
                    cells = self.rejoin(cells)
                if cause := table.overflow(cells):
                    raise LeftOut("too many cells", cause)
                if table.is_short(cells):
                    raise LeftOut("too few cells", f"has {len(cells)}, and the header has {width}")
                cells.extend([""] * (width - len(cells)))
                use(number, cells)
            except LeftOut as reason:
                if not isinstance(reason, NoDemand) and likeness(cells, keys) > max(2, len(keys) // 2):
                    cause = "is a second header, with other columns; give every part the same ones"
                    raise InputError.at(table.place(number), cause) from None
                self.leave_out(number, reason)
            except Ambiguous as error:
                raise InputError.at(table.place(number), str(error)) from None

    def read(self, cells: list[Cell], column: int, reader: Callable[[Cell], T]) -> T:
        try:
            return reader(cells[column])
        except ValueError as error:
            heading = shorten(self.table.headings[column])
            if isinstance(error, Ambiguous):
                raise Ambiguous(f"column {heading}: {error}") from None
            raise LeftOut(f"a bad value in {heading}", str(error)) from None

    def leave_out(self, number: int, why: LeftOut) -> None:
        group = self._groups.setdefault(why.reason, _Group(is_fault=not isinstance(why, NoDemand)))
        group.count += 1
        why.__traceback__ = None  # One that is raised for many rows would keep them all.
        if len(group.examples) < _EXAMPLES:
            group.examples.setdefault(why.detail, number)
        if group.is_fault and len(self.faults) < MAX_PROBLEMS:
            self.faults.append(Problem(self.table.place(number), f"{why.reason}: {why.detail}".rstrip(": ")))

    def lines(self) -> Iterator[str]:
        left_out = f", left out {self.rows - self.used:,}:" if self._groups else ""
        yield f"{self.table.name}: used {self.used:,} of {counted(self.rows, 'row')}{left_out}"
        for reason, group in sorted(self._groups.items(), key=lambda item: -item[1].count):
            yield f"  {group.count:>9,}  {reason}"
            for detail, number in group.examples.items() if group.is_fault else ():
                yield f"{'':15}row {number}: {detail}".rstrip(": ")
        yield from (f"note: {text}" for text in self.notes)
