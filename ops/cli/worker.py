"""`worker`: the service."""

import os
import re
import sys
from typing import Annotated, Any, Literal

import typer
from typer import Option

from ...schemas.errors import InputError, ServiceError
from ...schemas.values import defaults
from .options import Bootstrap, Interval, Margin, Prefix, between, http_address
from .views.terminal import announce_compiling

app = typer.Typer()


def _setting(name: str, help: str, **options: Any) -> Any:
    return Option(f"--{name}", envvar=f"ORGMARKET_{name.upper().replace('-', '_')}", help=help, **options)


Http = Annotated[
    str, _setting("http", "Where to serve the live page and the metrics, or `off`.", metavar="HOST:PORT")
]


def _seconds(history: str) -> int:
    """What is deleted cannot be had back, so there is no default unit, and no `m` to be taken for months."""
    if not (match := re.fullmatch(r"([1-9][0-9]{0,4})([dhs])", history)):
        raise InputError.at("--history", "must be whole days, hours or seconds, such as 90d, 12h or 600s")
    return int(match[1]) * {"d": 86_400, "h": 3_600, "s": 1}[match[2]]


@app.command()
def worker(
    bootstrap: Bootstrap,
    interval: Interval = defaults.INTERVAL,
    prefix: Prefix = defaults.PREFIX,
    http: Http = defaults.HTTP,
    margin: Margin = defaults.MARGIN,
    partitions: Annotated[
        int | None, _setting("partitions", "Of the topics that it creates. Default: 1.", min=1, max=1000)
    ] = None,
    replication: Annotated[
        int | None, _setting("replication", "Of the same. Default: the broker's.", min=1, max=100)
    ] = None,
    max_sweeps: Annotated[
        int, _setting("max-sweeps", "The most for one solve.", min=2)
    ] = defaults.MAX_SWEEPS,
    time_limit: Annotated[
        float, _setting("time-limit", "The most seconds for one solve.", callback=between(0, 1e6))
    ] = 30.0,
    session_timeout: Annotated[
        float,
        _setting(
            "session-timeout",
            "Seconds of silence before another worker takes over.",
            callback=between(1, 1800),
        ),
    ] = 10.0,
    instance_id: Annotated[
        str | None,
        _setting("instance-id", "A name of its own, to get its partitions back at once after a restart."),
    ] = None,
    accept_data_loss: Annotated[
        bool, _setting("accept-data-loss", "Go on although unread input has been deleted.")
    ] = False,
    history: Annotated[
        str | None,
        _setting(
            "history",
            "Delete input and rounds older than this, such as 90d. Default: keep all.",
            metavar="DURATION",
        ),
    ] = None,
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"],
        _setting("log-level", "The least that is logged.", case_sensitive=False),
    ] = "info",
    log_format: Annotated[
        Literal["auto", "text", "json"], _setting("log-format", "auto: text on a terminal, else JSON.")
    ] = "auto",
) -> None:
    """Run the service. It creates missing topics. TLS and SASL are set in the environment."""
    kept = None if history is None else _seconds(history)

    import asyncio
    import logging
    import signal

    # Until the worker's own handlers are in place, there is nothing to finish.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))

    from ...engine.round.clearing import Rules
    from ...streams.kafka.cluster import Cluster
    from ...streams.kafka.topics import History
    from ...streams.worker.logs import configure_logging
    from ...streams.worker.service import Worker
    from ...streams.worker.settings import Settings

    if instance_id is not None and not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", instance_id):
        raise InputError.at("--instance-id", "may hold only letters, digits, '.', '_' and '-'")
    settings = Settings(
        cluster=Cluster(bootstrap, prefix),
        interval=interval,
        rules=Rules(margin, max_sweeps, time_limit, interval=interval),
        http=http_address(http),
        partitions=partitions,
        replication=replication,
        instance_id=instance_id,
        session_timeout=session_timeout,
        accept_data_loss=accept_data_loss,
        history=History(kept) if kept else None,
    )
    configure_logging(log_level, log_format == "json" or (log_format == "auto" and not sys.stderr.isatty()))
    log = logging.getLogger("orgmarket")
    announce_compiling(log.info)

    async def serve() -> None:
        status = 1
        try:
            await Worker(settings).run()
            status = 0
        except Exception as error:
            log.critical("%s", error, exc_info=not isinstance(error, ServiceError))
        # Threads that still wait for a broker would keep the process alive.
        logging.shutdown()
        os._exit(status)

    asyncio.run(serve())
