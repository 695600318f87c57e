"""A connector's metrics and probes."""

import socket
import threading
import time
from collections import Counter
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from ....streams.metrics.families import Rows, counter, gauge
from .adapter import Kind
from .loop import Connector
from .rounds import Hold

_HUNG_SECONDS = 600


class Metrics(Collector):
    def __init__(self, connector: Connector) -> None:
        self._connector = connector

    def collect(self) -> Iterator[Metric]:
        it = self._connector
        own = it.settings.market, it.adapter.scheduler

        def family(make: Any, name: str, help: str, rows: Rows | float, *labels: str) -> Metric:
            series = [((), rows)] if isinstance(rows, int | float) else rows
            labelled = [((*own, *values), value) for values, value in series]
            return make(f"connector_{name}", help, ("market", "scheduler", *labels), labelled)

        outcomes = "done", "failed", "shown"
        actions = [((kind, outcome), it.hands.counts[kind, outcome]) for kind in Kind for outcome in outcomes]
        standing = Counter(kind for kind, _ in it.hands.standing)
        holds = [((why.name,), it.hold is why) for why in Hold]
        age = it.rounds.age
        yield family(gauge, "applying", "1 with --apply.", it.settings.applying)
        yield family(gauge, "following", "1 if this copy's last pass followed a round.", it.hold is None)
        yield family(gauge, "holding", "1 for the reason why the limits stand.", holds, "why")
        yield family(gauge, "round", "The last round that it followed.", it.round)
        yield family(gauge, "round_age_seconds", "Of the latest round.", [] if age is None else age)
        yield family(gauge, "read_timestamp_seconds", "Of the last whole read.", it.read_at)
        yield family(gauge, "followed_timestamp_seconds", "Of the last pass that did all.", it.followed_at)
        yield family(gauge, "pass_seconds", "What the last pass took.", it.pass_seconds)
        yield family(
            gauge,
            "open_actions",
            "What the last pass only showed, and the jobs that it reported as blocked.",
            [((kind,), standing[kind]) for kind in Kind],
            "kind",
        )
        yield family(counter, "passes", "Passes of the loop.", it.passes)
        yield family(counter, "failures", "Passes in which a change failed.", it.failures)
        yield family(counter, "events", "Events sent to the market.", it.events)
        yield family(counter, "actions", "Changes to the scheduler.", actions, "kind", "outcome")


def serve(connector: Connector, address: tuple[str, int]) -> ThreadingHTTPServer:
    """Raises OSError if the address cannot be had."""
    registry = CollectorRegistry()
    registry.register(Metrics(connector))
    ProcessCollector(registry=registry)

    def answer(path: str) -> tuple[int, str]:
        if path == "/metrics":
            return 200, generate_latest(registry).decode()
        if path == "/healthz":
            is_hung = time.monotonic() - connector.alive_at > _HUNG_SECONDS + connector.settings.poll
            return (503, "a pass hangs\n") if is_hung else (200, "ok\n")
        if path == "/readyz":
            hold = connector.hold
            return 503 if hold in (Hold.joining, Hold.scheduler, Hold.kafka) else 200, f"{hold or 'ok'}\n"
        return 404, "there are /metrics, /healthz and /readyz\n"

    class Handler(BaseHTTPRequestHandler):
        timeout = 30

        def do_GET(self) -> None:
            status, text = answer(path := self.path.partition("?")[0])
            self.send_response(status)
            self.send_header("Content-Type", CONTENT_TYPE_LATEST if path == "/metrics" else "text/plain")
            self.end_headers()
            self.wfile.write(text.encode())

        def log_message(self, format: str, *args: Any) -> None:
            pass

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET

    server = Server(address, Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server
