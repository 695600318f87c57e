"""The demo's processes: a broker, a worker and a simulated company, on loopback."""

import sys
import tempfile
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from ...schemas.errors import ServiceError
from ...streams.clients.subscriber import Update, subscribe
from ...streams.kafka.cluster import Cluster
from .embedded import HOST, broker_command, free_port, running, wait_for_port
from .simulation import run_company


@contextmanager
def demo_service(interval: float, http: str, seed: int) -> Generator[tuple[str, Iterator[Update]]]:
    from ...engine.round.warm_up import warm_up

    port, stop = free_port(), threading.Event()
    bootstrap = f"{HOST}:{port}"
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="orgmarket-demo-")))
        broker = stack.enter_context(running(broker_command(port, folder / "data"), folder / "broker.log"))
        warm_up()
        wait_for_port(port, broker)
        company = stack.enter_context(ThreadPoolExecutor(1)).submit(
            run_company, Cluster(bootstrap), seed, interval, None, stop
        )
        stack.callback(stop.set)
        options = (
            "--bootstrap",
            bootstrap,
            "--interval",
            str(interval),
            "--http",
            http,
            "--log-format",
            "text",
        )
        worker = stack.enter_context(
            running([sys.executable, "-m", "orgmarket", "worker", *options], folder / "worker.log")
        )

        def updates() -> Iterator[Update]:
            while worker.poll() is None and not company.done():
                with closing(subscribe(bootstrap, from_start=True, timeout=interval + 5)) as rounds:
                    yield from rounds
            last_words = (folder / "worker.log").read_text().strip().rpartition("\n")[2]
            raise ServiceError(
                f"the demo has stopped: {company.exception() if company.done() else last_words}"
            )

        yield bootstrap, stack.enter_context(closing(updates()))  # pyright: ignore[reportArgumentType]
