"""`explain` and `what-if`: questions about one market, from a file, a log or the service."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from .options import Json
from .source import Source, Standing, with_source
from .views.terminal import print_json, show

app = typer.Typer()

_File = Annotated[
    str | None, Argument(metavar="FILE", help="A market file or an event log. Without one, the service.")
]
_Market = Annotated[str | None, Option(help="Which market, where there are several.")]
_All = Annotated[bool, Option("--all", help="Show every row of a long table.")]


@app.command()
@with_source
def explain(
    source: Source,
    first: Annotated[str | None, Argument(metavar="NODE", help="A team, or any other node.")] = None,
    second: _File = None,
    node: Annotated[str | None, Option(help="The node, if its name could be taken for a file's.")] = None,
    market: _Market = None,
    as_json: Json = False,
    everything: _All = False,
) -> None:
    """Say why a node got what it got, and what would get it more."""
    from .explain_inputs import node_and_file

    node, path = node_and_file(first, second, node, is_live=bool(source.bootstrap))
    standing = source.load(path, market)
    from ...engine.explain.node import explain as explain_node

    document = _dated(explain_node(standing.clearing, node), standing)
    if as_json:
        print_json(document)
    else:
        from .views.answers import explanation_view

        show(explanation_view(document, everything))


@app.command("what-if")
@with_source
def what_if(
    source: Source,
    first: Annotated[str | None, Argument(metavar="EVENTS", help="The events to try, as JSON Lines.")] = None,
    second: _File = None,
    events: Annotated[Path | None, Option(help="The events to try, if FILE could be taken for them.")] = None,
    market: _Market = None,
    as_json: Json = False,
    everything: _All = False,
) -> None:
    """Show who would gain and lose by some events, and publish nothing."""
    from .explain_inputs import events_and_file, market_meant, read_events

    with ExitStack() as copies:
        events, path = events_and_file(first, second, events, copies)
        trial = read_events(events)
        standing = source.load(path, market or market_meant(trial, path))
    from ...engine.explain.what_if import what_if as try_events
    from ...engine.round.clearing import Rules

    document = try_events(standing.running.state, standing.clearing, trial, Rules(standing.margin))
    if as_json:
        print_json(_dated(document, standing))
    else:
        from .views.answers import what_if_view

        show(what_if_view(_dated(document, standing), everything))


def _dated(document: dict[str, Any], standing: Standing) -> dict[str, Any]:
    from ...schemas.values.fields import format_time

    number, time = (
        (standing.round.number, format_time(standing.round.time)) if standing.is_timed else (None, None)
    )
    return {"v": document["v"], "market": document["market"], "round": number, "time": time} | document
