"""What the loop asks of a scheduler. An adapter reads and proposes, and the loop decides what is done."""

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from ....schemas.errors import ServiceError
from ....schemas.outputs.rounds import Grant
from ..cluster import Pool
from .stated import Cell, Stated


@dataclass(frozen=True)
class Reading:
    """The whole cluster at one moment. The market's entry for a cell that is left out goes to 0."""

    supply: Mapping[Cell, float]
    demand: Mapping[Cell, float]
    usage: Mapping[Cell, float]
    parents: Mapping[str, str | None] | None = None
    """Parents first. None leaves the tree and the shares to the planner."""
    shares: Mapping[str, float] = field(default_factory=dict)
    resources: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Each with what it converts to. The planner's own resources and conversions stay."""
    warnings: Sequence[str] = ()
    """Each is logged when it first appears."""


class Unplanned(ServiceError):
    """The scheduler is well, but cannot be read in the market's terms until the planner has stated them."""


class Kind(StrEnum):
    """Within a batch, all actions of one kind end before any of the next begins."""

    PROMOTE = "promote"
    """Moves waiting jobs up the queue. It frees and takes no chips, so it alone runs beside the next kind."""
    LOWER = "lower"
    RAISE = "raise"
    SIGNAL = "signal"
    STOP = "stop"
    """Takes chips from one running job. These are what the loop bounds."""
    START = "start"
    RESTORE = "restore"
    BLOCKED = "blocked"
    """No change: a report of a job that is owed chips, and cannot be given them."""


class Action(NamedTuple):
    kind: Kind
    text: str
    """In the imperative, as in "requeue job 7 of vision"."""
    reason: str
    run: Callable[[], object] = lambda: None
    """Raises ServiceError if it fails. Those of one kind and batch run on several threads."""


Batches = Iterable[Sequence[Action]]
"""Drawn one at a time, each once the last is done. After a failure, no more are drawn."""


@dataclass(frozen=True)
class Turn:
    """A whole, certified and current round, and what may be done about it in this pass."""

    round: int
    allocations: Mapping[str, Sequence[Grant]]
    stated: Stated
    stops_left: int
    """The loop cuts the pass short at a stop beyond these."""
    applying: bool
    """False while actions are only shown. There is then nothing to wait for between batches."""

    def placements(self) -> dict[str, Counter[Pool]]:
        """Each team's whole chips."""
        placed: defaultdict[str, defaultdict[Pool, float]] = defaultdict(lambda: defaultdict(float))
        for team, grants in self.allocations.items():
            for piece in (piece for grant in grants for piece in grant.placement):
                placed[team][Pool(piece.node, piece.resource)] += piece.quantity
        return {
            team: Counter({pool: int(chips + 1e-6) for pool, chips in pools.items()})
            for team, pools in placed.items()
        }


class Adapter(ABC):
    """Only an Action's `run` may change the scheduler. Every method is called from the loop's thread."""

    scheduler: str
    """Its name in metrics, and the market's in a snapshot that is given none."""

    @abstractmethod
    def read(self, stated: Stated | None) -> Reading:
        """Raises ServiceError unless it saw everything. A snapshot has no market, and needs a tree."""

    @abstractmethod
    def follow(self, turn: Turn) -> Batches:
        """What makes the cluster, as last read, follow the round. Lowering must come before raising."""

    @abstractmethod
    def restore(self) -> Batches:
        """What puts back all that was there before the first change."""

    def tidy(self) -> Batches:
        """What undoes half-made changes. Asked for in every pass and at the end, with or without rounds."""
        return ()

    def close(self) -> None:  # noqa: B027 (most have nothing to close)
        pass
