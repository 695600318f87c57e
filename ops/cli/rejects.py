"""`rejects`: the events that the service refused, and why."""

from datetime import datetime
from typing import Annotated

import typer
from typer import Option

from ...schemas.values import defaults
from .options import All, Bootstrap, Json, Market, Prefix, time_option
from .views.terminal import print_json, say

app = typer.Typer()


@app.command()
def rejects(
    bootstrap: Bootstrap,
    market: Market = None,
    node: Annotated[str | None, Option(help="Only events that name this team or unit.")] = None,
    since: Annotated[datetime | None, time_option("--since", help="Only those from this time on.")] = None,
    as_json: Json = False,
    everything: All = False,
    prefix: Prefix = defaults.PREFIX,
) -> None:
    """Show the events that were rejected, with market, team and reason."""
    from ...streams.clients.rejects import all_rejects, time_of
    from ...streams.kafka.cluster import Cluster
    from ...streams.machine.rejects import market_of
    from .views.rejects import show_rejects

    found = (
        reject
        for reject in all_rejects(Cluster(bootstrap, prefix))
        if market in (None, market_of(reject))
        and node in (None, reject.get("node"))
        and not (since and time_of(reject) < since)
    )
    if as_json:
        for reject in found:
            print_json(reject)
    elif not show_rejects(found, everything):
        say("No such event was rejected." if market or node or since else "No event was rejected.")
