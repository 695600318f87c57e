"""`send`: market files and event logs onto the topics."""

import time
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from ...schemas.errors import InputError
from ...schemas.values import defaults
from ..files.wording import counted
from .options import Bootstrap, Decimal, Encoding, Inputs, Prefix, between
from .views.terminal import progress, say

if TYPE_CHECKING:
    from ...streams.kafka.cluster import Cluster
    from ..files.parcels import Parcel

app = typer.Typer()


@app.command()
def send(
    files: Inputs,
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
    from ..files.parcels import Parcel, checked
    from .views.parcels import preview

    if as_json and not dry_run:
        raise InputError.at("--json", "goes with --dry-run")
    cluster = Cluster(bootstrap, prefix)
    with (
        cluster.reporting(),
        checked(files, encoding, decimal, say if skip_bad else None, progress) as parcels,
    ):
        if sync:
            parcels = Parcel.synced(parcels, cluster)
        if dry_run:
            preview(parcels, as_json)
        else:
            _deliver(parcels, cluster, speed)


def _deliver(parcels: list["Parcel"], cluster: "Cluster", speed: float | None) -> None:
    from ...schemas.inputs.events import INPUT_TOPICS
    from ...streams.clients.sender import Sender

    topics = [topic for topic in INPUT_TOPICS if any(topic in parcel.topics for parcel in parcels)]
    if not topics:
        return say("The live market already equals the file.")
    with (
        Sender(cluster, topics) as sender,
        progress("Sending", sum(parcel.count for parcel in parcels)) as advance,
    ):
        for parcel in parcels:
            origin: tuple[datetime, float] | None = None
            for event, when, _ in parcel.entries():
                if speed and when:
                    origin = origin or (when, time.monotonic())
                    due = origin[1] + (when - origin[0]).total_seconds() / speed
                    if due - time.monotonic() > 0.01:
                        sender.flush()
                        time.sleep(min(max(due - time.monotonic(), 0), 1e9))
                sender.send(event)
                advance(1)
            sender.flush()
            say(f"{parcel.path}: sent {counted(parcel.count, 'event')}")
