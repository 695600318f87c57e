"""`bill`: what each team was granted, used and spent in a period."""

from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from ...schemas.errors import InputError
from ...schemas.values import defaults
from .options import Json, Margin, Market, OptionalBootstrap, Prefix, between, check_outputs, time_option
from .views.terminal import print_json

app = typer.Typer()


@app.command()
def bill(
    log: Annotated[Path | None, Argument(help="An event log; - for stdin. Without one, the service.")] = None,
    start: Annotated[datetime | None, time_option("--from", help="Default: the first round.")] = None,
    end: Annotated[datetime | None, time_option("--to", help="Default: the last round.")] = None,
    as_json: Json = False,
    csv: Annotated[Path | None, Option(help="Write the lines as a table; - for stdout.")] = None,
    market: Market = None,
    bootstrap: OptionalBootstrap = None,
    prefix: Prefix = defaults.PREFIX,
    margin: Margin = defaults.MARGIN,
    _interval: Annotated[
        float | None,
        Option("--interval", callback=between(0.01, 1e7), help="Taken as by `replay`. It changes no total."),
    ] = None,
    strict: Annotated[bool, Option("--strict", help="Stop at the first bad line of a log.")] = False,
) -> None:
    """Add up chip-hours granted and used, and credits spent, by team and unit."""
    from ...schemas.values.fields import format_time
    from ..bill.meter import Line
    from ..files.csv_out import write_csv
    from ..files.output import writing
    from .views.bill import Bill

    if start and end and start >= end:
        raise InputError.at("--from", "must be before --to")
    check_outputs(as_json, csv, None)
    result = Bill(market, start, end)
    with ExitStack() as files:
        sheet = csv and files.enter_context(writing(csv, *filter(None, [log])))
        if log:
            result.read_log(log, margin, strict)
        elif bootstrap:
            result.read_service(bootstrap, prefix)
        else:
            raise InputError.at("", "give an event log or --bootstrap")
        if not result.meters:
            hint = "" if start and end else "; give --from and --to" if log else ""
            raise InputError.at(log or "--bootstrap", f"has no grants that stood in that period{hint}")
        result.notes()
        documents = [
            line._asdict() | dict(zip(("from", "to"), map(format_time, meter.span or ()), strict=True))
            for meter in result.meters
            for line in meter.lines()
        ]
        if sheet:
            rows = ((document | {"total": str(document["total"]).lower()}).values() for document in documents)
            write_csv(sheet, (*Line._fields, "from", "to"), rows)
    if as_json:
        for document in documents:
            print_json({"v": 1} | document)
    elif csv != Path("-"):
        result.show()
