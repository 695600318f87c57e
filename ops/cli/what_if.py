"""`what-if`: what some events would change."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from .options import All, Json
from .source import File, Source, WhichMarket, with_source
from .views.terminal import print_json, show

app = typer.Typer()


@app.command("what-if")
@with_source
def what_if(
    source: Source,
    first: Annotated[str | None, Argument(metavar="EVENTS", help="The events to try, as JSON Lines.")] = None,
    second: File = None,
    events: Annotated[Path | None, Option(help="The events to try, if FILE could be taken for them.")] = None,
    market: WhichMarket = None,
    as_json: Json = False,
    everything: All = False,
) -> None:
    """Show who would gain and lose by some events, and publish nothing."""
    from ..files.proposals import events_and_file, market_meant, read_events

    with ExitStack() as copies:
        events, path = events_and_file(first, second, events, copies)
        trial = read_events(events)
        standing = source.load(path, market or market_meant(trial, path))
    from ...engine.explain.what_if import what_if as try_events
    from ...engine.round.clearing import Rules

    document = try_events(standing.running.state, standing.clearing, trial, Rules(standing.margin))
    if as_json:
        print_json(standing.dated(document))
    else:
        from .views.answers import what_if_view

        show(what_if_view(standing.dated(document), everything))
