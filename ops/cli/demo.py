"""`demo`, and its parts on their own: `broker` and `simulate`."""

import os
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from ...schemas.values import defaults
from .options import Bootstrap, Prefix, between, http_address
from .views.terminal import say

app = typer.Typer()

Rounds = Annotated[int | None, Option(min=1, help="Stop after this many rounds.")]
Seed = Annotated[int, Option(help="Of the simulated company.")]


@app.command()
def demo(
    rounds: Rounds = None,
    interval: Annotated[float, Option(callback=between(0.2, 3600), help="Seconds between rounds.")] = 2.0,
    http: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Default: port 6066, or any free one.")
    ] = None,
    seed: Seed = 0,
) -> None:
    """Run an embedded broker, a worker and a simulated company, and show them live."""
    from ..demo.embedded import HOST, free_port
    from .views.board import run_demo

    run_demo(rounds, interval, http_address(http) if http else (HOST, free_port(6066)), seed)


@app.command()
def broker(
    port: Annotated[int, Option(min=1, max=65535)] = 9092,
    data: Annotated[Path, Option(help="The folder that keeps the topics.")] = Path("orgmarket-data"),
) -> None:
    """Run the embedded broker alone, on loopback. It is for development only."""
    from ..demo.embedded import HOST, broker_command

    command = broker_command(port, data)
    say(f"Starting the embedded broker at {HOST}:{port}.")
    os.execv(command[0], command)


@app.command()
def simulate(
    bootstrap: Bootstrap,
    interval: Annotated[float, Option(callback=between(0.01, 1e7), help="Seconds between changes.")] = 2.0,
    prefix: Prefix = defaults.PREFIX,
    steps: Annotated[int | None, Option(min=0, help="Stop after this many changes.")] = None,
    seed: Seed = 0,
) -> None:
    """Send the demo's simulated company to a service."""
    from ...streams.kafka.cluster import Cluster
    from ..demo.simulation import run_company

    cluster = Cluster(bootstrap, prefix)
    with cluster.reporting():
        run_company(cluster, seed, interval, steps)
