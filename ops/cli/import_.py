"""`import`: a history of jobs or demand as an event log."""

import sys
from collections.abc import Callable, Generator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from ...schemas.errors import InputError
from .history_options import with_settings
from .options import LogOutput

if TYPE_CHECKING:
    from ..importers.settings import Settings

app = typer.Typer()


@app.command("import")
@with_settings
def import_history(
    settings: "Settings",
    table: Annotated[Path, Argument(help="Demand over time, a job table or `sacct -P` output.")],
    output: LogOutput = None,
    strict: Annotated[bool, Option("--strict", help="Write nothing if any row is faulty.")] = False,
) -> None:
    """Turn a history of demand or jobs into an event log for `replay`."""
    from ..files.event_log import write_log
    from ..files.market import collector_paused
    from ..history.reading import read_history
    from ..history.starting_market import unfunded_notes

    if output and output.exists():
        for source in (
            table,
            settings.market_file,
            settings.assoc,
            settings.org_chart,
            settings.supply_history,
        ):
            if source and source.is_file() and source.samefile(output):
                raise InputError.at(output, "is an input of this import; write the log elsewhere")
    with _counter("rows read") as show, collector_paused():
        history = read_history(table, settings, show)
    history.report.notes += unfunded_notes(history.market, history.changes)
    if strict and history.report.faults:
        raise InputError(*history.report.faults)
    with _counter("events written", shown=output is not None or not sys.stdout.isatty()) as show:
        write_log(history.events(), output, show)
    print(*history.report.lines(), history.summary(), sep="\n", file=sys.stderr)


@contextmanager
def _counter(what: str, *, shown: bool = True) -> Generator[Callable[[int], object]]:
    """A running count on a terminal, which is gone when the work is done."""
    if not (shown and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich.console import Console

    with Console(stderr=True).status("") as status:
        yield lambda count: status.update(f"{count:,} {what}")
