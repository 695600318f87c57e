"""Commands that talk to a running service: `send` and `watch`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from ...schemas.errors import InputError
from ...schemas.values import defaults
from .options import Bootstrap, Decimal, Encoding, Json, Market, Prefix, between

app = typer.Typer()


@app.command()
def send(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Market files or event logs.")],
    bootstrap: Bootstrap,
    prefix: Prefix = defaults.PREFIX,
    sync: Annotated[
        bool, Option("--sync", help="Make the live market equal the file, removals included.")
    ] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Show what would be sent, and send nothing.")] = False,
    speed: Annotated[
        float | None,
        Option(callback=between(1e-6, 1e12), help="Pace a log by its times: 60 sends a minute in a second."),
    ] = None,
    skip_bad: Annotated[
        bool, Option("--skip-bad", help="Send a log's good lines although it has bad ones.")
    ] = False,
    as_json: Annotated[bool, Option("--json", help="With --dry-run, print the events as a log.")] = False,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Put market files or event logs on the topics. All are checked before any is sent."""
    from ...streams.kafka.cluster import Cluster
    from .sending import Parcel, checked, deliver, preview

    if as_json and not dry_run:
        raise InputError.at("--json", "goes with --dry-run")
    cluster = Cluster(bootstrap, prefix)
    with cluster.reporting(), checked(files, encoding, decimal, skip_bad) as parcels:
        if sync:
            parcels = Parcel.synced(parcels, cluster)
        if dry_run:
            preview(parcels, as_json)
        else:
            deliver(parcels, cluster, speed)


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
    from .views.terminal import print_json, say, show
    from .views.updates import update_document, update_view

    updates = subscribe(bootstrap, market, prefix=prefix, from_start=from_start, timeout=timeout)
    say("Waiting for a round.")
    with closing(updates):
        for update in islice(updates, rounds):
            if as_json:
                print_json(update_document(update, node))
            else:
                show(update_view(update, node))
            sys.stdout.flush()
