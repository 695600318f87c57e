"""Where the topics are, and the clients that reach them."""

import re
import time
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing, contextmanager
from typing import Any, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import (
    AuthorizationError,
    KafkaConnectionError,
    KafkaError,
    KafkaTimeoutError,
    RetriableError,  # pyright: ignore[reportAttributeAccessIssue]
    SaslAuthenticationFailedError,
)

from ...schemas.errors import InputError, ServiceError, shorten
from ...schemas.values import defaults
from . import timeouts
from .access import Access, Denied
from .empty_markers import allow_empty_markers
from .network import Network, Unconfirmed
from .stale_aborts import ignore_stale_aborts

MAX_RECORD_BYTES = 32 << 20
REFUSALS = (SaslAuthenticationFailedError, AuthorizationError, Denied)

_Result = TypeVar("_Result")
_ADDRESS = re.compile(r"(?:[\w.-]+|\[[0-9A-Fa-f:.]+\])(?::(\d{1,5}))?", re.ASCII)


class Cluster:
    def __init__(self, bootstrap: str, prefix: str = defaults.PREFIX) -> None:
        self.servers = [server.strip() for server in bootstrap.split(",")]
        for server in self.servers:
            # The address is not quoted back, since a URL may hold a password.
            if not (match := _ADDRESS.fullmatch(server)) or not 0 < int(match[1] or 9092) < 65536:
                raise InputError.at(
                    "--bootstrap", "must be HOST:PORT, or several of them with commas between"
                )
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", prefix):
            raise InputError.at(
                "--prefix", f"may hold only letters, digits, '.', '_' and '-', not {shorten(prefix)}"
            )
        self.prefix = prefix
        self._access = Access.from_environment()
        self.options: dict[str, Any] = {
            "bootstrap_servers": self.servers,
            "client_id": "orgmarket",
            **self._access.client_options,
        }

    def __str__(self) -> str:
        return ",".join(self.servers)

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"

    def admin(self) -> closing[Any]:
        """A KafkaAdminClient. The stubs that come with pyright describe an older one."""
        return closing(
            self._connect(KafkaAdminClient, request_timeout_ms=timeouts.ms(1.5 * timeouts.REQUEST))
        )

    def consumer(self) -> KafkaConsumer:
        """In no group, and never skipping input that is gone."""
        consumer = self._connect(
            KafkaConsumer,
            isolation_level="read_committed",
            enable_auto_commit=False,
            auto_offset_reset="none",  # pyright: ignore[reportArgumentType]
            request_timeout_ms=timeouts.ms(timeouts.REQUEST),
            allow_auto_create_topics=False,
            metrics_enabled=False,
            fetch_max_wait_ms=100,
            max_partition_fetch_bytes=4 << 20,
            max_poll_records=20_000,
        )
        ignore_stale_aborts(consumer)
        allow_empty_markers()
        return consumer

    def producer(self, **options: Any) -> KafkaProducer:
        return self._connect(
            KafkaProducer,
            **options,
            request_timeout_ms=timeouts.ms(timeouts.REQUEST),
            allow_auto_create_topics=False,
            metrics_enabled=False,
            max_request_size=MAX_RECORD_BYTES,
            batch_size=1_000_000,  # Just within what brokers and consumers take by default.
            linger_ms=100,
            # With more, a broker that restarts can be sent batches out of order.
            max_in_flight_requests_per_connection=1,
        )

    @contextmanager
    def reporting(self) -> Generator[None]:
        """Turns a client's complaints into one line that says what to look at."""
        try:
            yield
        except KafkaError as error:
            raise ServiceError(self.describe(error)) from None

    def describe(self, error: BaseException) -> str:
        if isinstance(error, Denied | Unconfirmed):
            return f"Kafka at {self}: {error}"
        advice = "the brokers' logs"
        if isinstance(error, REFUSALS):
            advice = "this user's ACLs" if isinstance(error, AuthorizationError) else "ORGMARKET_SASL_*"
        elif isinstance(error, KafkaTimeoutError | KafkaConnectionError):
            advice = f"that a broker is there and speaks {self.options['security_protocol']}"
        return f"Kafka at {self}: {str(error) or type(error).__name__}; check {advice}"

    def _connect(self, client: Callable[..., _Result], **options: Any) -> _Result:
        with ExitStack() as on_failure:
            try:
                connected = client(
                    **self.options,
                    **options,
                    # A client that fails to connect would leave its thread and sockets behind.
                    kafka_client=lambda **configs: on_failure.enter_context(closing(Network(**configs))),
                    bootstrap_timeout_ms=timeouts.ms(timeouts.CONNECT),
                    metadata_max_age_ms=timeouts.ms(timeouts.METADATA_AGE),
                    connections_max_idle_ms=timeouts.ms(timeouts.IDLE),
                    reconnect_backoff_max_ms=1_000,
                )
            except Unconfirmed:
                raise
            except KafkaTimeoutError as timeout:
                raise self._access.denial(self.servers[0]) or timeout from None
            on_failure.pop_all()
        return connected


def patiently(request: Callable[[], _Result]) -> _Result:
    """Tries again while a broker restarts, or a leader moves."""
    deadline = time.monotonic() + timeouts.READ
    while True:
        try:
            return request()
        except RetriableError:
            if time.monotonic() > deadline:
                raise
        time.sleep(0.2)
