"""`import`: a history of jobs or demand as an event log."""

import sys
from collections.abc import Callable, Generator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Argument, Option

from ...schemas.errors import InputError
from .options import Decimal, Encoding, LogOutput

app = typer.Typer()


def _column(name: str, holds: str) -> Any:
    return Option(name, metavar="COLUMN", help=f"The column with {holds}.")


@app.command("import")
def import_history(
    table: Annotated[Path, Argument(help="Demand over time, a job table or `sacct -P` output.")],
    output: LogOutput = None,
    market_file: Annotated[
        Path | None, Option(help="The tree, resources, supply and budgets. Without it, teams are equal.")
    ] = None,
    assoc: Annotated[
        Path | None, Option(help="`sacctmgr -P show assoc` output, for the tree and the budgets.")
    ] = None,
    supply: Annotated[
        list[str] | None,
        Option(metavar="[TYPE=]COUNT", help="GPUs at the root, once for each type. Default: peak demand."),
    ] = None,
    market: Annotated[str | None, Option(help="The market's name.")] = None,
    resource: Annotated[str | None, Option(help="The resource for rows with no GPU type.")] = None,
    ignore_type: Annotated[bool, Option("--ignore-type", help="Count every GPU as that resource.")] = False,
    kind: Annotated[
        Literal["demand", "jobs", "slurm"] | None,
        Option("--format", help="What the table holds. Default: told by its header."),
    ] = None,
    team: Annotated[str | None, _column("--team", "the team")] = None,
    gpus: Annotated[str | None, _column("--gpus", "a job's GPU count")] = None,
    gpu_type: Annotated[str | None, _column("--gpu-type", "the GPU type")] = None,
    submit: Annotated[str | None, _column("--submit", "a job's submit time")] = None,
    end: Annotated[str | None, _column("--end", "a job's end time")] = None,
    duration: Annotated[str | None, _column("--duration", "a job's duration, in place of --end")] = None,
    start: Annotated[str | None, _column("--start", "the time from which a duration runs")] = None,
    job_id: Annotated[str | None, _column("--id", "a job's id, to count a repeated job once")] = None,
    time: Annotated[str | None, _column("--time", "the time, in a table of demand")] = None,
    cap: Annotated[str | None, _column("--cap", "the cap, in a table of demand")] = None,
    duration_unit: Annotated[
        Literal["ms", "seconds", "minutes", "hours", "days"] | None,
        Option(help="Of durations that give none. Default: the heading's, else seconds."),
    ] = None,
    timezone: Annotated[
        str | None, Option(help="Of times that give none, such as Europe/Berlin. Default: UTC.")
    ] = None,
    time_format: Annotated[
        str | None,
        Option(help="For times with two readings: dmy, mdy, seconds, serial or a strptime pattern."),
    ] = None,
    cluster: Annotated[str | None, Option(help="Only this Slurm cluster.")] = None,
    sheet: Annotated[str | None, Option(help="The sheet to read, in a workbook.")] = None,
    strict: Annotated[bool, Option("--strict", help="Write nothing if any row is faulty.")] = False,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Turn a history of demand or jobs into an event log for `replay`."""
    from ..files.event_log import write_log
    from ..files.market import collector_paused
    from ..history.reading import read_history
    from ..importers.settings import Settings

    if output and output.exists():
        for source in table, market_file, assoc:
            if source and source.is_file() and source.samefile(output):
                raise InputError.at(output, "is an input of this import; write the log elsewhere")
    columns = {"team": team, "gpus": gpus, "gpu-type": gpu_type, "submit": submit, "start": start}
    columns |= {"end": end, "duration": duration, "id": job_id, "time": time, "cap": cap}
    settings = Settings(
        kind=kind,
        columns={role: heading for role, heading in columns.items() if heading is not None},
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        timezone=timezone,
        time_format=time_format,
        duration_unit=duration_unit,
        market_file=market_file,
        assoc=assoc,
        cluster=cluster,
        market=market,
        supply=supply or (),
        resource=resource,
        ignore_type=ignore_type,
    )
    with _counter("rows read") as show, collector_paused():
        history = read_history(table, settings, show)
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
