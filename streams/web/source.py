"""What the HTTP port may see of a worker."""

from collections.abc import Callable, Generator
from datetime import datetime
from typing import Protocol

from prometheus_client import CollectorRegistry

from ..machine.markets import Round
from ..machine.rejects import Reject


class _Settings(Protocol):
    @property
    def http(self) -> tuple[str, int] | None: ...
    @property
    def interval(self) -> float: ...


class _Metrics(Protocol):
    @property
    def registry(self) -> CollectorRegistry: ...


class Source(Protocol):
    """Its methods are called on the event loop only."""

    @property
    def settings(self) -> _Settings: ...
    @property
    def metrics(self) -> _Metrics: ...
    @property
    def round_listeners(self) -> list[Callable[[Round], None]]: ...
    def rounds(self) -> dict[str, Round]: ...
    def rejects(self) -> list[Reject]: ...
    def troubles(self) -> list[str]: ...
    def rounds_between(self, market: str, start: datetime, end: datetime) -> Generator[Round]:
        """Rebuilt from Kafka, by whichever thread reads them."""
        ...
