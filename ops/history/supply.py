"""The supply under a history: as stated, as it changed over time, or else the peak of demand."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import groupby

from ...schemas.errors import InputError, shorten
from ...schemas.values import limits
from ...schemas.values.fields import UNLIMITED
from ..files.numbers import NumberReader
from ..files.wording import listed
from ..importers.columns import USUAL
from ..importers.demand_table import Change, read_demand
from ..importers.report import Report
from ..importers.roster import Roster
from ..importers.settings import Settings
from .tables import open_table

_HEADINGS = {
    "time": USUAL["demand"]["time"],
    "team": ("node",),
    "gpu-type": USUAL["demand"]["gpu-type"],
    "cap": (
        "quantity",
        "supply",
        "gpus",
        "capacity",
        "count",
        "gpu_count",
        "available",
        "gpus_available",
        "total",
    ),
}


def read_supply_history(settings: Settings, roster: Roster, notes: list[str]) -> list[Change]:
    """In time order, with "" for the root. A row left out would falsify all that follows, so none is."""
    if not settings.supply_history:
        return []
    expected = [heading for headings in _HEADINGS.values() for heading in headings]
    with open_table(settings.supply_history, expected, settings.encoding) as table:
        columns = {
            role: at for role, headings in _HEADINGS.items() if (at := table.find(*headings)) is not None
        }
        if not {"time", "cap"} <= columns.keys():
            cause = f"needs the columns time and quantity; it has {table.listing()}"
            raise InputError.at(table.place(), cause)
        report = Report(table, lambda _: None)
        changes = read_demand(report, columns, roster, replace(settings, gpu_unit=None), is_supply=True)
        if report.faults:
            raise InputError(*report.faults)
    if not changes:
        raise InputError.at(table.name, "has no rows")
    notes += [note for note in report.notes if note not in notes]
    return changes


def stated_supply(
    entries: Sequence[str], demanded: Sequence[str], known: Collection[str]
) -> dict[str, float]:
    spellings = {name.casefold(): name for name in (*known, *demanded)}
    supply: dict[str, float] = {}
    for entry in entries:
        name, _, count = (part.strip() for part in entry.rpartition("="))
        if not name and len(demanded) > 1:
            cause = f"the history has {listed(demanded)}: give TYPE=COUNT for each, or pass --ignore-type"
            raise InputError.at("--supply", cause)
        name = spellings.get(name.casefold(), name) or demanded[0]
        if name in supply:
            raise InputError.at("--supply", f"{shorten(name)} is given twice; keep one")
        try:
            supply[name] = NumberReader(None, point_is_usual=True).read(count)
        except ValueError as error:
            raise InputError.at("--supply", str(error).partition(", or pass")[0]) from None
        if not 0 <= supply[name] <= limits.MAX_SUPPLY:
            raise InputError.at("--supply", f"must be from 0 to {limits.MAX_SUPPLY:g}, not {shorten(count)}")
    return supply


def peaks_of(changes: Sequence[Change]) -> dict[str, float]:
    caps: dict[tuple[str, str], int] = {}
    totals: Counter[str] = Counter()
    peaks: Counter[str] = Counter()
    for _, together in groupby(changes, key=lambda change: change.time):
        changed = set()
        for _, team, resource, cap in together:
            if cap == UNLIMITED:
                raise InputError.at("--supply", "is needed, since an unlimited cap has no peak to size it by")
            millionths = round(cap * 1_000_000)
            totals[resource] += millionths - caps.get((team, resource), 0)
            caps[team, resource] = millionths
            changed.add(resource)
        for resource in changed:
            peaks[resource] = max(peaks[resource], totals[resource])
    return {resource: float(math.ceil(peaks[resource] / 1_000_000)) for resource in sorted(peaks)}
