"""`rejects`: the events that the service refused, and why."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated

import typer
from typer import Option

from ...schemas.values import defaults
from ..files.wording import listed
from .options import All, Bootstrap, Json, Market, Prefix, time_option
from .views.terminal import print_json, say

app = typer.Typer()


@app.command()
def rejects(
    bootstrap: Bootstrap,
    market: Market = None,
    node: Annotated[str | None, Option(help="Only events that name this team or unit.")] = None,
    since: Annotated[
        datetime | None,
        time_option(
            "--since", help="Only those from this time on, or of this age, such as 15m.", or_age=True
        ),
    ] = None,
    as_json: Json = False,
    everything: All = False,
    prefix: Prefix = defaults.PREFIX,
) -> None:
    """Show the events that were rejected, with market, team and reason."""
    from ...streams.clients.rejects import all_rejects, time_of
    from ...streams.kafka.cluster import Cluster
    from ...streams.machine.rejects import Reject, market_of
    from .views.rejects import show_rejects

    passed_over = Counter[str]()

    def found() -> Iterator[Reject]:
        for reject in all_rejects(Cluster(bootstrap, prefix)):
            if node in (None, reject.get("node")) and not (since and time_of(reject) < since):
                if market in (None, market_of(reject)):
                    yield reject
                else:
                    passed_over[market_of(reject) or "no market"] += 1

    if as_json:
        for reject in found():
            print_json(reject)
    elif not show_rejects(found(), everything):
        say("No such event was rejected." if market or node or since else "No event was rejected.")
        if passed_over:
            say(f"Without --market there would be {passed_over.total():,}, of {listed(passed_over)}.")
