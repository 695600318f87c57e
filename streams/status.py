"""What the metrics and the HTTP routes may see of a worker."""

from collections.abc import Mapping
from typing import Protocol

from .markets import Round


class SeatStatus(Protocol):
    @property
    def state(self) -> str: ...
    @property
    def lag(self) -> dict[str, int]: ...


class Status(Protocol):
    @property
    def seats(self) -> Mapping[int, SeatStatus]: ...
    def rounds(self) -> dict[str, Round]: ...
    def troubles(self) -> list[str]: ...
