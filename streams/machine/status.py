"""What the metrics and the HTTP routes may see of a worker. They may look from another thread."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from .markets import Round

SEAT_STATES = "restoring", "running", "waiting", "halted"


class Hidden(NamedTuple):
    """Input behind a producer's open transaction."""

    offset: int
    messages: int
    seconds: float


class SeatStatus(Protocol):
    @property
    def state(self) -> str: ...
    @property
    def rounds(self) -> dict[str, Round]: ...
    @property
    def lag(self) -> dict[str, int]: ...
    @property
    def hidden(self) -> dict[str, Hidden]: ...


class Schedule(Protocol):
    @property
    def interval(self) -> float: ...


class Status(Protocol):
    @property
    def settings(self) -> Schedule: ...
    @property
    def seats(self) -> Mapping[int, SeatStatus]: ...
    def rounds(self) -> dict[str, Round]: ...
    def troubles(self) -> list[str]: ...
