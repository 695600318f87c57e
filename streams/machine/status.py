"""What the metrics and the HTTP routes may see of a worker. They may look from another thread."""

from collections.abc import Mapping
from typing import Protocol

from .markets import Round

SEAT_STATES = "restoring", "running", "waiting", "halted"


class SeatStatus(Protocol):
    @property
    def state(self) -> str: ...
    @property
    def lag(self) -> dict[str, int]: ...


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
