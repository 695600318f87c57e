"""The options of the commands that read a history: `import` and `trial`."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from .options import Decimal, Encoding

if TYPE_CHECKING:
    from ..importers.settings import Settings

_MARKET, _COLUMNS, _VALUES = "The market", "The table and its columns", "How values are written"


def _column(name: str, holds: str) -> Any:
    return Option(name, metavar="COLUMN", help=f"The column with {holds}.", rich_help_panel=_COLUMNS)


def _in(panel: str, help: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=help, metavar=metavar, rich_help_panel=panel)


def _settings(
    market_file: Annotated[
        Path | None, _in(_MARKET, "The tree, resources, supply and plan. Without it, teams are equal.")
    ] = None,
    assoc: Annotated[
        Path | None, _in(_MARKET, "`sacctmgr -P show assoc` output, for the tree and shares.")
    ] = None,
    org_chart: Annotated[
        Path | None, _in(_MARKET, "A table of units and teams, for the tree and shares.")
    ] = None,
    supply: Annotated[
        list[str] | None,
        _in(_MARKET, "GPUs at the root, once for each type. Default: peak demand.", metavar="[TYPE=]COUNT"),
    ] = None,
    supply_history: Annotated[Path | None, _in(_MARKET, "A table of supply over time.")] = None,
    market: Annotated[str | None, _in(_MARKET, "The market's name.")] = None,
    resource: Annotated[str | None, _in(_MARKET, "The resource for rows with no GPU type.")] = None,
    ignore_type: Annotated[bool, _in(_MARKET, "Count every GPU as that resource.", "--ignore-type")] = False,
    cluster: Annotated[str | None, _in(_MARKET, "Only this Slurm cluster.")] = None,
    kind: Annotated[
        Literal["demand", "jobs", "slurm"] | None,
        _in(_COLUMNS, "What the table holds. Default: told by its header.", "--format"),
    ] = None,
    sheet: Annotated[str | None, _in(_COLUMNS, "The sheet to read, in a workbook.")] = None,
    header: Annotated[
        str | None,
        _in(_COLUMNS, "The columns of a table that has no header.", "--columns", metavar="NAME,..."),
    ] = None,
    assoc_header: Annotated[
        str | None, _in(_COLUMNS, "The same for --assoc.", "--assoc-columns", metavar="NAME,...")
    ] = None,
    team: Annotated[str | None, _column("--team", "the team")] = None,
    gpus: Annotated[str | None, _column("--gpus", "a job's GPU count")] = None,
    workers: Annotated[str | None, _column("--workers", "how many workers each have that count")] = None,
    gpu_type: Annotated[str | None, _column("--gpu-type", "the GPU type")] = None,
    submit: Annotated[str | None, _column("--submit", "a job's submit time")] = None,
    end: Annotated[str | None, _column("--end", "a job's end time")] = None,
    duration: Annotated[str | None, _column("--duration", "a job's duration, in place of --end")] = None,
    start: Annotated[str | None, _column("--start", "the time at which a job began to run")] = None,
    state: Annotated[str | None, _column("--state", "a job's state")] = None,
    job_id: Annotated[str | None, _column("--id", "a job's id, to count a repeated job once")] = None,
    time: Annotated[str | None, _column("--time", "the time, in a table of demand")] = None,
    cap: Annotated[str | None, _column("--cap", "the cap, in a table of demand")] = None,
    gpu_unit: Annotated[
        Literal["whole", "percent", "thousandths"] | None,
        _in(_VALUES, "Of GPU counts and caps. Default: the heading's, else whole."),
    ] = None,
    duration_unit: Annotated[
        Literal["ms", "seconds", "minutes", "hours", "days"] | None,
        _in(_VALUES, "Of durations that give none. Default: the heading's, else seconds."),
    ] = None,
    timezone: Annotated[
        str | None, _in(_VALUES, "Of times that give none, such as Europe/Berlin. Default: UTC.")
    ] = None,
    time_format: Annotated[
        str | None,
        _in(_VALUES, "For times with two readings: dmy, mdy, seconds, serial or a strptime pattern."),
    ] = None,
    ran_before: Annotated[
        bool, _in(_VALUES, "A job with no submit time ran from the start of the history.", "--ran-before")
    ] = False,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> "Settings":
    from ..importers.settings import Settings

    columns = {"team": team, "gpus": gpus, "workers": workers, "gpu-type": gpu_type, "submit": submit}
    columns |= {"start": start, "end": end, "duration": duration, "state": state, "id": job_id}
    columns |= {"time": time, "cap": cap}
    return Settings(
        kind=kind,
        columns={role: heading for role, heading in columns.items() if heading is not None},
        header=header,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        timezone=timezone,
        time_format=time_format,
        duration_unit=duration_unit,
        gpu_unit=gpu_unit,
        ran_before=ran_before,
        market_file=market_file,
        assoc=assoc,
        assoc_header=assoc_header,
        org_chart=org_chart,
        cluster=cluster,
        market=market,
        supply=supply or (),
        supply_history=supply_history,
        resource=resource,
        ignore_type=ignore_type,
    )


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Shows typer these options in place of the command's first parameter, which gets them as Settings."""
    _, *own = inspect.signature(command).parameters.values()
    shared = inspect.signature(_settings).parameters

    @wraps(command)
    def run(**given: Any) -> None:
        settings = _settings(**{name: given.pop(name) for name in shared})
        command(settings, **given)

    # typer would look Settings up, which is not imported until a command runs.
    run.__annotations__ = {each.name: each.annotation for each in (*own, *shared.values())}
    run.__signature__ = inspect.Signature([*own, *shared.values()])  # pyright: ignore[reportAttributeAccessIssue]
    return run
