"""How a worker is set up."""

from dataclasses import dataclass

from ...engine.round.clearing import Rules
from ..kafka.cluster import Cluster
from ..kafka.topics import History


@dataclass(frozen=True)
class Settings:
    cluster: Cluster
    interval: float
    rules: Rules
    http: tuple[str, int] | None
    partitions: int | None
    replication: int | None
    instance_id: str | None
    session_timeout: float
    accept_data_loss: bool
    history: History | None = None
