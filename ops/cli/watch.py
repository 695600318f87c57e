"""`watch`: whole rounds, as they are published."""

from typing import Annotated

import typer
from typer import Option

from ...schemas.values import defaults
from .options import Bootstrap, Json, Market, Prefix, between

app = typer.Typer()


@app.command()
def watch(
    bootstrap: Bootstrap,
    market: Market = None,
    node: Annotated[str | None, Option(help="Only this node's prices and grants.")] = None,
    as_json: Json = False,
    prefix: Prefix = defaults.PREFIX,
    rounds: Annotated[int | None, Option(min=1, help="Stop after this many rounds.")] = None,
    from_start: Annotated[bool, Option("--from-start", help="Begin at round 1, not at the latest.")] = False,
    timeout: Annotated[
        float | None, Option(callback=between(0, 1e9), help="Stop after this many seconds without a round.")
    ] = None,
) -> None:
    """Follow whole rounds."""
    import sys
    from contextlib import closing
    from itertools import islice

    from ...streams.clients.subscriber import subscribe
    from .views.terminal import print_json, say, say_if_old, show
    from .views.updates import update_document, update_view

    updates = subscribe(bootstrap, market, prefix=prefix, from_start=from_start, timeout=timeout)
    say("Waiting for a round.")
    seen: set[str] = set()
    with closing(updates):
        for update in islice(updates, rounds):
            if not (from_start or update.market in seen):
                say_if_old(update.market, update.time)
            seen.add(update.market)
            if as_json:
                print_json(update_document(update, node))
            else:
                show(update_view(update, node))
            sys.stdout.flush()
    if market and not seen:
        say(f"No round of market {market} came. Without --market, all markets are shown.")
