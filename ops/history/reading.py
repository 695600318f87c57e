"""One import, from a table to events."""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from ...schemas.errors import InputError, Problem
from ...schemas.inputs.events import DemandEvent, Event, SupplyEvent
from ...schemas.inputs.market import MarketFile, NodeRow, parents_first
from ...schemas.values.fields import format_time
from ..files.chart_columns import CHART_HEADINGS
from ..files.market import load_market, market_name
from ..files.table_market import read_org_chart
from ..files.wording import counted
from ..importers.columns import choose_columns, describe, expected_headings, kind_of
from ..importers.demand_table import Change, read_demand
from ..importers.jobs import Job, JobReader, changes_of
from ..importers.report import Report
from ..importers.roster import Roster
from ..importers.settings import Settings
from ..schedulers.slurm.accounting import SacctReader
from ..schedulers.slurm.accounts import ASSOC_HEADINGS, read_accounts
from .runs import Run, runs_of
from .starting_market import starting_market
from .supply import read_supply_history
from .tables import open_table


@dataclass(frozen=True)
class History:
    market: MarketFile
    """As it stands at the first change of demand, with every cap at 0."""
    changes: list[Change]
    supply: list[Change]
    """The later changes of supply."""
    jobs: list[Job] | None
    report: Report

    def events(self) -> Iterator[Event]:
        """In time order: the market at the time of the first change, then each change."""
        start, name = {"time": self.changes[0].time}, self.market.market
        for event in self.market.events():
            if not isinstance(event, DemandEvent):
                yield event.model_copy(update=start)
        curves = {(row.node, row.resource): row.curve for row in self.market.demand if row.curve}
        supply = (
            SupplyEvent(market=name, time=time, node=node, resource=resource, set=float(quantity))
            for time, node, resource, quantity in self.supply
        )
        demand = (
            DemandEvent(
                market=name,
                time=time,
                node=node,
                resource=resource,
                set=cap,
                curve=curves.get((node, resource)),
            )
            for time, node, resource, cap in self.changes
        )
        yield from heapq.merge(supply, demand, key=lambda event: event.time or start["time"])

    def runs(self) -> list[Run]:
        """Adds notes to the report."""
        name = self.report.table.name
        if self.jobs is None:
            raise InputError.at(name, "holds demand over time, and no jobs; give a job table or sacct output")
        if not (runs := runs_of(self.jobs, self.report.notes)):
            raise InputError.at(name, "has no job that has run")
        return runs

    def summary(self) -> str:
        teams = len({change.node for change in self.changes})
        return (
            f"market {self.market.market}: {counted(len(self.changes), 'change')} of demand by "
            f"{counted(teams, 'team')}, from {format_time(self.changes[0].time)} "
            f"to {format_time(self.changes[-1].time)}"
        )


def read_history(path: Path, settings: Settings, on_rows: Callable[[int], object]) -> History:
    if settings.assoc and settings.org_chart:
        raise InputError.at("--org-chart", "does not go with --assoc, which gives the tree")
    given = accounts = jobs = None
    if settings.market_file:
        given = load_market(settings.market_file, encoding=settings.encoding, decimal=settings.decimal)
        if given.supply and settings.supply:
            raise InputError.at("--supply", "does not go with --market-file, which gives the supply")
    if settings.assoc:
        with open_table(
            settings.assoc, ASSOC_HEADINGS, settings.encoding, header=settings.assoc_header
        ) as table:
            accounts = read_accounts(table, settings.cluster)

    with open_table(
        path,
        expected_headings(settings),
        settings.encoding,
        header=settings.header,
        title=settings.sheet,
        option="--sheet",
    ) as table:
        kind = kind_of(table, settings)
        columns = choose_columns(table, kind, settings)
        tree = accounts.nodes if accounts else _org_chart(settings, table.texts(columns["team"]))
        nodes = tree or (given and given.nodes)
        roster = Roster(settings, [row.node for row in nodes] if nodes else None, given and given.resources)
        if accounts and "cluster" not in columns:
            roster.of_other_clusters = accounts.elsewhere
        report = Report(table, on_rows)
        report.notes.append(describe(table, kind, columns))
        if kind == "demand":
            changes = read_demand(report, columns, roster, settings)
        else:
            jobs = (SacctReader if kind == "slurm" else JobReader)(report, columns, roster, settings).read()
            changes = list(changes_of(jobs))
    if not changes:
        lines = [Problem("", line) for line in report.lines() if not line.startswith("note:")]
        is_blind = kind == "slurm" and any("a job without GPUs" in line for line in report.lines())
        hint = "; Slurm records GPUs only if AccountingStorageTRES has gres/gpu" * is_blind
        raise InputError(*lines, Problem(table.name, f"there is no demand to import{hint}"))
    if accounts:
        tree = accounts.planned({change.node for change in changes})
        report.notes += accounts.notes
    supply = read_supply_history(settings, roster, report.notes)
    market, later = starting_market(
        changes,
        supply,
        name=market_name(path),
        given=given,
        tree=tree,
        roster=roster,
        settings=settings,
        notes=report.notes,
    )
    return History(market, changes, later, jobs, report)


def _org_chart(settings: Settings, teams: Iterator[str]) -> list[NodeRow] | None:
    if not settings.org_chart:
        return None
    mentioned = {team.strip() for team in teams}
    with open_table(settings.org_chart, CHART_HEADINGS, settings.encoding) as table:
        return parents_first(read_org_chart(table, mentioned, settings.decimal))
