"""`explain` and `what-if`: questions about one market, from a file, a log or the service."""

from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from ...schemas import defaults
from .options import Decimal, Encoding, Interval, Json, Margin, OptionalBootstrap, Prefix, time_option
from .terminal import print_json, show

if TYPE_CHECKING:
    from .sources import Standing

app = typer.Typer()

_File = Annotated[
    str | None, Argument(metavar="FILE", help="A market file or an event log. Without one, the service.")
]
_At = Annotated[datetime | None, time_option("--at", help="In a log, the last round at or before this time.")]
_Market = Annotated[str | None, Option(help="Which market, where there are several.")]
_All = Annotated[bool, Option("--all", help="Show every row of a long table.")]


@app.command()
def explain(
    first: Annotated[str | None, Argument(metavar="NODE", help="A team, or any other node.")] = None,
    second: _File = None,
    node: Annotated[str | None, Option(help="The node, if its name could be taken for a file's.")] = None,
    at: _At = None,
    bootstrap: OptionalBootstrap = None,
    market: _Market = None,
    as_json: Json = False,
    everything: _All = False,
    prefix: Prefix = defaults.PREFIX,
    interval: Interval = defaults.INTERVAL,
    margin: Margin = defaults.MARGIN,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Say why a node got what it got, and what would get it more."""
    from .explain_inputs import node_and_file
    from .sources import Source

    node, path = node_and_file(first, second, node, is_live=bool(bootstrap))
    standing = Source(path, bootstrap, market, at, prefix, interval, margin, encoding, decimal).load()
    from ...engine.explain import explain as explain_node

    document = _dated(explain_node(standing.clearing, node), standing)
    if as_json:
        print_json(document)
    else:
        from .explain_views import explanation_view

        show(explanation_view(document, everything))


@app.command("what-if")
def what_if(
    first: Annotated[str | None, Argument(metavar="EVENTS", help="The events to try, as JSON Lines.")] = None,
    second: _File = None,
    events: Annotated[Path | None, Option(help="The events to try, if FILE could be taken for them.")] = None,
    at: _At = None,
    bootstrap: OptionalBootstrap = None,
    market: _Market = None,
    as_json: Json = False,
    everything: _All = False,
    prefix: Prefix = defaults.PREFIX,
    interval: Interval = defaults.INTERVAL,
    margin: Margin = defaults.MARGIN,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Show who would gain and lose by some events, and publish nothing."""
    from .explain_inputs import events_and_file, market_meant, read_events
    from .sources import Source

    with ExitStack() as copies:
        events, path = events_and_file(first, second, events, copies)
        trial = read_events(events)
        market = market or market_meant(trial, path)
        standing = Source(path, bootstrap, market, at, prefix, interval, margin, encoding, decimal).load()
    from ...engine.clearing import Rules
    from ...engine.what_if import what_if as try_events

    document = try_events(standing.running.state, standing.clearing, trial, Rules(standing.margin))
    if as_json:
        print_json(_dated(document, standing))
    else:
        from .explain_views import what_if_view

        show(what_if_view(_dated(document, standing), everything))


def _dated(document: dict[str, Any], standing: "Standing") -> dict[str, Any]:
    from ...schemas.fields import format_time

    number, time = (
        (standing.round.number, format_time(standing.round.time)) if standing.is_timed else (None, None)
    )
    return {"v": document["v"], "market": document["market"], "round": number, "time": time} | document
