"""`send`: market files and event logs onto the topics."""

import time
from contextlib import suppress
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from ...schemas.errors import InputError, ServiceError
from ...schemas.values import defaults
from ..files.wording import counted, listed
from .options import Bootstrap, Decimal, Encoding, Inputs, Prefix, between
from .views.terminal import progress, say

if TYPE_CHECKING:
    from ...engine.state.market import MarketState
    from ...streams.clients.sender import Sent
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
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show the live values beside the new, and send nothing.")
    ] = False,
    wait: Annotated[
        bool, Option("--wait", help="Wait for the next round, and report what was rejected or is held.")
    ] = False,
    timeout: Annotated[float, Option(callback=between(0, 1e9), help="The most seconds for --wait.")] = 180,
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
    from .views.parcels import Live, preview, say_left, say_repeated, say_replaced

    if as_json and not dry_run:
        raise InputError.at("--json", "goes with --dry-run")
    if wait and dry_run:
        raise InputError.at("--wait", "has nothing to wait for with --dry-run")
    cluster = Cluster(bootstrap, prefix)
    with (
        cluster.reporting(),
        checked(files, encoding, decimal, say if skip_bad else None, progress) as parcels,
    ):
        if sync:
            parcels = Parcel.synced(parcels, cluster)
        live = Live(lambda market: _read(cluster, market, must_tell=dry_run))
        if dry_run:
            preview(parcels, None if as_json else live)
        for parcel in () if as_json else parcels:
            say_left(parcel, live)
            if wait or dry_run:
                say_repeated(parcel, live)
            if parcel.market and not live.of(parcel.market.market) and live.is_known:
                _say_new(cluster, parcel.market.market)
        if dry_run:
            return
        for parcel in parcels:
            if parcel.market:
                say_replaced(parcel, live)
        if wait:
            _deliver_and_wait(parcels, cluster, speed, timeout)
        else:
            _deliver(parcels, cluster, speed)


def _read(cluster: "Cluster", market: str, must_tell: bool) -> "MarketState | None":
    """Sending needs no right to read, and a dry run needs no broker."""
    from ...streams.clients.live import current_state

    try:
        return current_state(cluster, market)
    except ServiceError as error:
        if must_tell:
            say(f"warning: the live values are not known: {error}")
        return None


def _say_new(cluster: "Cluster", market: str) -> None:
    """Its name may be a slip."""
    from ...streams.clients.live import market_names

    with suppress(ServiceError):
        if others := sorted(set(market_names(cluster)) - {market}):
            say(f"note: {market} is a new market, beside {listed(others)}; `orgmarket remove` ends one")


def _deliver_and_wait(
    parcels: list["Parcel"], cluster: "Cluster", speed: float | None, seconds: float
) -> None:
    from ...streams.clients.receipts import Receipt
    from ...streams.kafka.reader import Reader
    from .views.rejects import say_held, show_rejects

    with Reader(cluster) as reader:
        receipt = Receipt(reader)
        markets = _deliver(parcels, cluster, speed, receipt.sent)
        if markets:
            say("Waiting for the next round.")
        receipt.wait(seconds)
    for round in filter(None, map(receipt.rounds.get, sorted(markets))):
        state = "; it is frozen, so no grant moves" if round.frozen else ""
        state += f"; it failed, so the last grants stand: {round.error}" if round.error else ""
        say(f"Market {round.market}, round {round.round:,}, has the events{state}.")
        if round.held:
            say_held(round)
    if count := show_rejects(receipt.rejects):
        raise InputError.at("", f"{counted(count, 'event')} rejected; any others count")


def _deliver(
    parcels: list["Parcel"], cluster: "Cluster", speed: float | None, noted: "Sent | None" = None
) -> set[str]:
    """Returns the markets that it sent to."""
    from ...schemas.inputs.events import INPUT_TOPICS
    from ...streams.clients.sender import Sender

    topics = [topic for topic in INPUT_TOPICS if any(topic in parcel.topics for parcel in parcels)]
    markets: set[str] = set()
    if not topics:
        say("The live market already equals the file.")
        return markets
    with (
        Sender(cluster, topics, noted) as sender,
        progress("Sending", sum(parcel.count for parcel in parcels)) as advance,
    ):
        for parcel in parcels:
            origin: tuple[datetime, float] | None = None
            for event, when in parcel.entries():
                if speed and when:
                    origin = origin or (when, time.monotonic())
                    due = origin[1] + (when - origin[0]).total_seconds() / speed
                    if due - time.monotonic() > 0.01:
                        sender.flush()
                        time.sleep(min(max(due - time.monotonic(), 0), 1e9))
                sender.send(event)
                markets.add(event.market)
                advance(1)
            sender.flush()
            say(f"{parcel.path}: sent {counted(parcel.count, 'event')}")
    return markets
