"""One import, from a table to events."""

from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ...schemas.errors import InputError, Problem, shorten
from ...schemas.inputs.events import DemandEvent, Event
from ...schemas.inputs.market import MarketFile
from ...schemas.values.fields import format_time
from ..files.csv_in import CsvSheet
from ..files.market import load_market, market_name
from ..files.sniff import is_workbook, rereadable
from ..files.table import Sheet, Table, key_of, likeness
from ..files.text import read_bounded, read_guarded
from ..files.wording import counted, listed
from ..files.xlsx import Workbook
from ..importers.columns import choose_columns, describe, expected_headings, kind_of
from ..importers.demand_table import Change, read_demand
from ..importers.jobs import JobReader
from ..importers.report import Report
from ..importers.roster import Roster
from ..importers.settings import Settings
from ..schedulers.slurm.accounting import SacctReader
from ..schedulers.slurm.accounts import ASSOC_HEADINGS, Accounts, read_accounts
from .starting_market import starting_market


@dataclass(frozen=True)
class History:
    market: MarketFile
    changes: list[Change]
    report: Report

    def events(self) -> Iterator[Event]:
        """In time order: the market at the time of the first change, then each change."""
        start = {"time": self.changes[0].time}
        for event in self.market.events():
            if not isinstance(event, DemandEvent):
                yield event.model_copy(update=start)
        name = self.market.market
        curves = {(row.node, row.resource): row.curve for row in self.market.demand if row.curve}
        for time, node, resource, cap in self.changes:
            curve = curves.get((node, resource))
            yield DemandEvent(market=name, time=time, node=node, resource=resource, set=cap, curve=curve)

    def summary(self) -> str:
        teams = len({change.node for change in self.changes})
        return (
            f"market {self.market.market}: {counted(len(self.changes), 'change')} of demand by "
            f"{counted(teams, 'team')}, from {format_time(self.changes[0].time)} "
            f"to {format_time(self.changes[-1].time)}"
        )


def read_history(path: Path, settings: Settings, on_rows: Callable[[int], object]) -> History:
    if settings.market_file and settings.supply:
        raise InputError.at("--supply", "does not go with --market-file, which gives the supply")
    given = accounts = None
    if settings.market_file:
        given = load_market(settings.market_file, encoding=settings.encoding, decimal=settings.decimal)
    if settings.assoc:
        with _open_table(settings.assoc, ASSOC_HEADINGS, settings.encoding, None) as table:
            accounts = read_accounts(table, settings.cluster)
    roster = _roster(settings, given, accounts)

    with _open_table(path, expected_headings(settings), settings.encoding, settings.sheet) as table:
        kind = kind_of(table, settings)
        columns = choose_columns(table, kind, settings)
        report = Report(table, on_rows)
        report.notes += [describe(table, kind, columns), *(accounts.notes if accounts else ())]
        if kind == "demand":
            changes = read_demand(report, columns, roster, settings)
        else:
            changes = (SacctReader if kind == "slurm" else JobReader)(
                report, columns, roster, settings
            ).read()
    if not changes:
        lines = [Problem("", line) for line in report.lines() if not line.startswith("note:")]
        raise InputError(*lines, Problem(table.name, "there is no demand to import"))
    market = starting_market(
        changes,
        name=market_name(path),
        given=given,
        accounts=accounts,
        untyped=roster.untyped,
        settings=settings,
        notes=report.notes,
    )
    return History(market, changes, report)


def _roster(settings: Settings, given: MarketFile | None, accounts: Accounts | None) -> Roster:
    tree = accounts or given
    return Roster(
        settings, [row.node for row in tree.nodes] if tree else None, given.resources if given else None
    )


@contextmanager
def _open_table(
    path: Path, expected: Collection[str], encoding: str | None, title: str | None
) -> Generator[Table]:
    with rereadable(path) as copy:
        if is_workbook(next(read_guarded(copy), b""), copy):
            yield Table(_choose_sheet(copy, expected, title), expected)
        else:
            sheet = CsvSheet(copy, partial(read_guarded, copy), expected, encoding)
            sheet.name = str(path)
            yield Table(sheet, expected)


def _choose_sheet(path: Path, expected: Collection[str], title: str | None) -> Sheet:
    sheets = Workbook(b"".join(read_bounded(path)), path).sheets
    keys = set(map(key_of, expected))
    if title is not None:
        fitting = [name for name in sheets if key_of(name) == key_of(title)]
        if not fitting:
            raise InputError.at(path, f"has no sheet {shorten(title)}; it has {listed(sheets)}")
    else:
        fitting = [
            name for name, sheet in sheets.items() if any(likeness(row, keys) > 2 for _, row in sheet.head())
        ]
    fitting = fitting or list(sheets)
    if len(fitting) != 1:
        raise InputError.at(path, f"choose a sheet with --sheet: {listed(fitting)}")
    return sheets[fitting[0]]
