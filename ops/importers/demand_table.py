"""A table of demand over time: each row sets a team's cap from then on."""

import math
from collections import defaultdict
from datetime import datetime
from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError

from ...schemas.errors import cause_of, shorten
from ...schemas.values import limits
from ...schemas.values.fields import UNLIMITED, Cap
from ..files.ambiguity import Ambiguous
from ..files.cells import Cell, Percent, read_cap, read_number
from .clock import Clock
from .columns import Columns
from .gpu_counts import gpu_unit_in, in_whole_gpus
from .report import NoDemand, Report
from .roster import Roster, folded
from .settings import Settings

_Key = tuple[datetime, str, str, str]
"""A time, a team, a resource, and the type as written where several types count as that resource."""


class Change(NamedTuple):
    time: datetime
    node: str
    resource: str
    cap: Cap


def read_demand(
    report: Report, columns: Columns, roster: Roster, settings: Settings, *, is_supply: bool = False
) -> list[Change]:
    """In time order. A table of supply is read alike, but need name no nodes."""
    table = report.table
    clock = Clock(settings, table, columns["time"])
    numbers = table.numbers(columns["cap"], settings.decimal)
    caps, unit = TypeAdapter(Cap), settings.gpu_unit or gpu_unit_in(table.headings[columns["cap"]])
    read = read_number if is_supply else read_cap
    type_column = columns.get("gpu-type")
    stated: dict[_Key, tuple[Cap, int]] = {}

    def checked_cap(cell: Cell) -> Cap:
        try:
            cap = float(cell) if isinstance(cell, Percent) else read(cell, numbers)
            is_scaled = isinstance(cap, float) and not isinstance(cell, Percent)
            return caps.validate_python(in_whole_gpus(float(cap), unit) if is_scaled else cap)
        except ValidationError as invalid:
            raise ValueError(cause_of(invalid.errors()[0])) from None

    def use(number: int, cells: list[Cell]) -> None:
        time = report.read(cells, columns["time"], clock.read)
        team = report.read(cells, columns["team"], roster.team) if "team" in columns else ""
        if type_column is None:
            resource, part = roster.resource(""), ""
        else:
            resource = report.read(cells, type_column, roster.resource)
            part = folded(str(cells[type_column]).strip()) if roster.pools_types else ""
        cap = report.read(cells, columns["cap"], checked_cap)
        first_cap, first_row = stated.setdefault((time, team, resource, part), (cap, number))
        if first_cap != cap:
            raise Ambiguous(
                f"{shorten(resource)} at {shorten(team)} is given twice for this time, "
                f"with another cap in row {first_row}; keep one of the rows"
            )
        if first_row != number:
            raise NoDemand("the same as an earlier row")

    report.read_rows(use)
    report.notes += clock.notes()
    return _add_up({key: cap for key, (cap, _) in sorted(stated.items())})


def _add_up(stated: dict[_Key, Cap]) -> list[Change]:
    parts: defaultdict[tuple[str, str], dict[str, Cap]] = defaultdict(dict)
    totals: dict[tuple[datetime, str, str], Cap] = {}
    for (time, team, resource, part), cap in stated.items():
        current = parts[team, resource]
        current[part] = cap
        limited = [value for value in current.values() if value != UNLIMITED]
        total = min(math.fsum(limited), limits.MAX_VALUE)
        totals[time, team, resource] = total if len(limited) == len(current) else UNLIMITED
    return [Change(*key, cap) for key, cap in totals.items()]
