"""`replay`: event logs in, rounds out."""

from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from ...schemas.errors import InputError, ServiceError
from ...schemas.values import defaults
from .options import Interval, Json, Margin, Market, check_outputs, time_option
from .views.terminal import say

app = typer.Typer()


@app.command()
def replay(
    logs: Annotated[
        list[Path],
        Argument(metavar="LOG...", help="JSON Lines or a JSON array, plain or gzipped; - for stdin."),
    ],
    interval: Interval = defaults.INTERVAL,
    as_json: Json = False,
    market: Market = None,
    start: Annotated[datetime | None, time_option("--from", help="Show no round before this time.")] = None,
    until: Annotated[datetime | None, time_option("--to", help="Stop after this time.")] = None,
    csv: Annotated[Path | None, Option(help="Write a row for each bid in each round; - for stdout.")] = None,
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Write a page of charts, beside fixed quotas.")
    ] = None,
    margin: Margin = defaults.MARGIN,
    strict: Annotated[bool, Option("--strict", help="Stop at the first bad line.")] = False,
) -> None:
    """Run event logs, merged by time, through the worker's own state machine."""
    from ..files.output import writing
    from .views.log_replay import LogReplay
    from .views.rounds import JsonLines, Summary, TidyCsv, Writer

    if start and until and start > until:
        raise InputError.at("--from", "is after --to")
    check_outputs(as_json, csv, report)
    name = " + ".join(log.name for log in logs)
    shown = failed = 0
    with ExitStack() as files:
        writers: list[Writer] = [JsonLines()] if as_json else [] if csv == Path("-") else [Summary()]
        if csv:
            writers.append(TidyCsv(files.enter_context(writing(csv, *logs))))
        if report:
            from ..reports.replay_report import ReplayReport

            writers.append(ReplayReport(files.enter_context(writing(report, *logs)), name, interval))
        rounds = LogReplay(logs, interval, margin, market, strict)
        rounds.reclaims = not report
        for round in rounds.run(until):
            if start is None or round.time >= start:
                shown, failed = shown + 1, failed + bool(round.error)
                if round.error and failed <= 10:
                    say(f"error: market {round.market}, round {round.number}: {round.error}")
                for writer in writers:
                    writer.add(round)
        if not shown:
            raise InputError.at(", ".join(map(str, logs)), "has no round in that range of time")
        for writer in writers:
            writer.close()
    if failed:
        raise ServiceError(f"{failed:,} of {shown:,} rounds failed")
