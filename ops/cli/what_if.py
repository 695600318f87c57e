"""`what-if`: what some events, or another market file, would change."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from ..files.wording import counted
from .options import All, Json
from .source import File, Source, WhichMarket, with_source
from .views.terminal import print_json, show

app = typer.Typer()


@app.command("what-if")
@with_source
def what_if(
    source: Source,
    first: Annotated[
        str | None,
        Argument(
            metavar="EVENTS", help="The events to try, as JSON Lines; or a market file, to compare FILE with."
        ),
    ] = None,
    second: File = None,
    events: Annotated[Path | None, Option(help="The events to try, if FILE could be taken for them.")] = None,
    market: WhichMarket = None,
    as_json: Json = False,
    everything: All = False,
) -> None:
    """Show who would gain and lose by some events, or by another market file."""
    from ..files.proposals import are_market_files, events_and_file, market_meant, read_events

    with ExitStack() as copies:
        tried, path = events_and_file(first, second, events, copies)
        if are_market_files(tried, path):
            # --events names what is tried. Otherwise the files come in the order of `diff`.
            old, new = (path, tried) if events else (tried, path)
            standing, instead = source.load(old, market), source.load(new, None)
            from ...engine.explain.what_if import what_if_instead

            document = what_if_instead(standing.clearing, instead.clearing)
            subject = f"From {first} to {events or second}: {counted(document['applied'], 'change')}."
        else:
            trial, subject = read_events(tried), None
            standing = source.load(path, market or market_meant(trial, path))
            from ...engine.explain.what_if import what_if as try_events
            from ...engine.round.clearing import Rules

            document = try_events(standing.running.state, standing.clearing, trial, Rules(standing.margin))
    if as_json:
        print_json(standing.dated(document))
    else:
        from .views.answers import what_if_view

        show(what_if_view(standing.dated(document), everything, subject, standing.clearing.is_all_planned))
