"""`connect`: keeps a market and a scheduler in step."""

import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Option

from ...schemas.errors import InputError, shorten
from ...schemas.values import defaults
from .options import OptionalBootstrap, Prefix, between, http_address
from .views.terminal import say

if TYPE_CHECKING:
    from ..schedulers.connector.adapter import Adapter
from .views.help import Commands

app = typer.Typer()
connect = typer.Typer(cls=Commands, no_args_is_help=True, help="Keep a market and a scheduler in step.")
app.add_typer(connect, name="connect")

_HTTP = "127.0.0.1:6067"


def _seconds(help: str, least: float, **options: Any) -> Any:
    return Option(metavar="SECONDS", callback=between(least, 1e6), help=help, **options)


@dataclass(frozen=True)
class Connection:
    """Each field is an option of the commands that are marked `@with_connection`."""

    market: Annotated[str | None, Option(envvar="ORGMARKET_MARKET", help="The cluster's market.")] = None
    bootstrap: OptionalBootstrap = None
    prefix: Prefix = defaults.PREFIX
    apply: Annotated[bool, Option("--apply", help="Make the changes. Without it, only show them.")] = False
    snapshot: Annotated[
        bool, Option("--snapshot", help="Print the cluster as a market file, and end. Needs no broker.")
    ] = False
    restore: Annotated[
        bool, Option("--restore", help="Put back the limits that it found, and end. Needs no broker.")
    ] = False
    poll: Annotated[float, _seconds("Between reads of the cluster.", 0.1)] = 5.0
    stale_after: Annotated[
        float | None, _seconds("The age at which a round is no longer followed. [default: 3 rounds + 5]", 1)
    ] = None
    max_stops: Annotated[
        int, Option(min=0, help="The most running jobs to take chips from in one round. 0 takes none.")
    ] = 10
    session_timeout: Annotated[float, _seconds("Of silence before another copy takes over.", 1)] = 10.0
    http: Annotated[
        str | None,
        Option(
            envvar="ORGMARKET_HTTP",
            metavar="HOST:PORT",
            help=f"Where to serve the metrics and probes, or `off`. [default: {_HTTP}, if it is free]",
        ),
    ] = None
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"],
        Option(envvar="ORGMARKET_LOG_LEVEL", help="The least that is logged.", case_sensitive=False),
    ] = "info"
    log_format: Annotated[
        Literal["auto", "text", "json"],
        Option(envvar="ORGMARKET_LOG_FORMAT", help="auto: text on a terminal, else JSON."),
    ] = "auto"

    def __post_init__(self) -> None:
        from pydantic import TypeAdapter, ValidationError

        from ...schemas.errors import cause_of
        from ...schemas.values.fields import MarketName

        if self.snapshot and (self.apply or self.restore):
            raise InputError.at(
                "--snapshot", "changes nothing, so it goes with neither --apply nor --restore"
            )
        if not (self.snapshot or self.restore or (self.market and self.bootstrap)):
            raise InputError.at("", "give --market and --bootstrap, or --snapshot")
        try:
            TypeAdapter(MarketName | None).validate_python(self.market)
        except ValidationError as error:
            raise InputError.at("--market", cause_of(error.errors()[0])) from None

    def run(self, adapter: "Adapter") -> None:
        from contextlib import closing

        from ...streams.worker.logs import configure_logging

        is_service = not (self.snapshot or self.restore)
        is_json = self.log_format == "auto" and is_service and not sys.stderr.isatty()
        configure_logging(self.log_level, is_json or self.log_format == "json")
        with closing(adapter):
            (self._serve if is_service else self._print if self.snapshot else self._restore)(adapter)

    def _print(self, adapter: "Adapter") -> None:
        import json

        from ..schedulers.connector.report import market_file

        reading = adapter.read(None)
        for warning in reading.warnings:
            say(f"note: {warning}")
        print(json.dumps(market_file(self.market or adapter.scheduler, reading), indent=2))

    def _restore(self, adapter: "Adapter") -> None:
        from ..schedulers.connector.hands import Hands

        if not Hands(self.apply).carry_out(adapter.restore()):
            say("There is nothing to put back.")
        elif not self.apply:
            say("Nothing was changed: add --apply.")

    def _serve(self, adapter: "Adapter") -> None:
        import logging
        import signal

        from ...streams.kafka.cluster import Cluster
        from ..schedulers.connector.loop import Connector, Settings
        from ..schedulers.connector.monitor import serve

        assert self.market and self.bootstrap
        cluster = Cluster(self.bootstrap, self.prefix)
        timing = {"poll": self.poll, "stale_after": self.stale_after, "session": self.session_timeout}
        connector = Connector(
            adapter, Settings(cluster, self.market, self.apply, most_stops=self.max_stops, **timing)
        )
        if address := http_address(self.http or _HTTP):
            try:
                serve(connector, address)
            except OSError as error:
                cause = f"cannot listen on {self.http or _HTTP}: {error.strerror}"
                if self.http:
                    raise InputError.at("--http", cause) from None
                logging.getLogger("orgmarket").warning("no metrics or probes, as it %s; see --http", cause)

        def stop(number: int, _: object) -> None:
            connector.is_stopping = True
            signal.signal(number, signal.SIG_DFL)  # A second signal does not wait for the pass to end.

        for number in signal.SIGTERM, signal.SIGINT:
            signal.signal(number, stop)
        connector.run()


def with_connection(command: Callable[..., "Adapter"]) -> Callable[..., None]:
    """For a command that takes a Connection and its scheduler's own options, and returns the adapter."""
    _, *own = inspect.signature(command).parameters.values()
    shared = inspect.signature(Connection).parameters

    @wraps(command)
    def run(**given: Any) -> None:
        connection = Connection(**{name: given.pop(name) for name in shared})
        connection.run(command(connection, **given))

    run.__annotations__ = {}  # The signature has them, and the adapter's class is not imported yet.
    run.__signature__ = inspect.Signature([*shared.values(), *own])  # pyright: ignore[reportAttributeAccessIssue]
    return run


@connect.command()
@with_connection
def slurm(
    connection: Connection,
    planner_tree: Annotated[
        bool, Option("--planner-tree", help="Take the org chart and shares from the market, not from Slurm.")
    ] = False,
    own: Annotated[
        list[str] | None,
        Option(metavar="PARTITION=ACCOUNT", help="Make a partition an account's own supply. Repeatable."),
    ] = None,
    requeue: Annotated[bool, Option(help="Take chips back by requeueing jobs.")] = True,
    signal: Annotated[
        Literal["USR1", "USR2", "URG", "WINCH"] | None,
        Option(help="Send this to the jobs that a notice puts at risk."),
    ] = None,
    state_dir: Annotated[
        Path | None,
        Option(
            envvar="ORGMARKET_STATE_DIR",
            file_okay=False,
            help="Where it keeps the limits that it found. [default: ~/.local/state/orgmarket]",
        ),
    ] = None,
) -> "Adapter":
    """Report the cluster of SLURM_CONF to a market, and follow its rounds by account limits and requeues."""
    from ..schedulers.slurm.adapter import Settings, SlurmAdapter
    from ..schedulers.slurm.found import default_folder

    owners: dict[str, str] = {}
    for pair in own or ():
        partition, _, account = pair.partition("=")
        if not partition or not account:
            raise InputError.at("--own", f"must be PARTITION=ACCOUNT, not {shorten(pair)}")
        if owners.setdefault(partition, account.lower()) != account.lower():
            raise InputError.at("--own", f"partition {shorten(partition)} is given to two accounts")
    folder = state_dir or default_folder()
    return SlurmAdapter(Settings(connection.apply, folder, owners, planner_tree, requeue, signal))
