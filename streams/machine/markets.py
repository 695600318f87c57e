"""The state machine that the worker, `replay` and `audit` share: events in, rounds out."""

import logging
import time
from collections import Counter
from collections.abc import Mapping
from datetime import datetime
from types import MappingProxyType
from typing import NamedTuple

from ...engine.round.clearing import Clearing, Rules, clear
from ...engine.round.held import Held, held_entries
from ...engine.round.memory import NO_MEMORY, Memory
from ...engine.state.market import MarketState
from ...engine.state.snapshot import Snapshot
from ...schemas.errors import InputError, Reason, Rejection
from ...schemas.inputs.deltas import TOPIC_OF, Run
from ...schemas.inputs.events import Event, Fields
from ...schemas.values import limits

UNCERTIFIED = "the certificate failed"
"""How the error of such a round begins."""

log = logging.getLogger(__name__)


class Round(NamedTuple):
    market: str
    number: int
    time: datetime
    clearing: Clearing | None
    """The last good one, whose grants stand."""
    is_fresh: bool
    """Whether `clearing` is this round's own. If not, the market was unchanged or the round failed."""
    error: str | None
    held: Held
    errors: dict[str, float]
    """The certificate's, for the latest result, good or not."""
    is_frozen: bool = False
    controls_from: Mapping[str, int] = MappingProxyType({})
    """As Markets.controls_from, when the round was cut."""

    @property
    def converged(self) -> bool:
        return not self.error and bool(self.clearing and self.clearing.equilibrium.converged)

    @property
    def sweeps(self) -> int:
        return self.clearing.equilibrium.sweeps if self.clearing and self.is_fresh else 0

    @property
    def residual(self) -> float:
        return self.clearing.equilibrium.residual if self.clearing else 0.0

    @property
    def moved(self) -> float:
        return self.clearing.changes.moved if self.clearing and self.is_fresh else 0.0


class RunningMarket:
    """`freeze` is called between events. `next_round` may then run in another thread."""

    def __init__(self, state: MarketState, rounds: int = 0, memory: Memory = NO_MEMORY) -> None:
        self.state, self.rounds, self.memory = state, rounds, memory
        self.last: Round | None = None
        self.controls_from: dict[str, int] = {}
        self._frozen_at, self._controls_at_cut = -1, {}

    @property
    def is_moving(self) -> bool:
        """Whether time alone can change the next round."""
        return bool(len(self.memory.notices.step_slot)) or self.memory.savings.is_moving

    def freeze(self) -> Snapshot | None:
        """None if the last round still stands as it is."""
        self._controls_at_cut = dict(self.controls_from)
        if self._frozen_at == self.state.changes and self.last and self.last.converged and not self.is_moving:
            return None
        self._frozen_at = self.state.changes
        return self.state.snapshot()

    def next_round(self, snapshot: Snapshot | None, when: datetime, rules: Rules) -> Round:
        self.rounds += 1
        last = self.last or Round(self.state.name, 0, when, None, False, None, Held(0, []), {})
        self.last = last._replace(
            number=self.rounds, time=when, is_fresh=False, error=None, controls_from=self._controls_at_cut
        )
        if snapshot:
            self.last = self._clear(self.last, snapshot, rules)
        return self.last

    def _clear(self, standing: Round, snapshot: Snapshot, rules: Rules) -> Round:
        layout = standing.clearing.layout if standing.clearing else None
        try:
            clearing = clear(
                snapshot, self.memory, layout, rules, time.perf_counter, standing.time.timestamp()
            )
        except InputError as error:
            return standing._replace(error=str(error))
        except Exception as error:  # One market's fault must not stop the others.
            log.exception("market %s could not be cleared", standing.market)
            return standing._replace(error=f"{type(error).__name__}: {error}"[:500])
        standing = standing._replace(
            held=held_entries(snapshot, clearing.layout), errors=clearing.verdict.errors
        )
        if clearing.verdict.failure:
            return standing._replace(error=f"{UNCERTIFIED}: {clearing.verdict.failure}")
        self.memory = clearing.memory
        return standing._replace(clearing=clearing, is_fresh=True)


class Markets:
    """Markets side by side. One exists from its first accepted event."""

    def __init__(self) -> None:
        self.running: dict[str, RunningMarket] = {}
        self.controls_from: dict[str, int] = {}
        """By topic, the first offset at which any of them took an event that the first release rejected."""
        self._counts: Counter[str] = Counter()

    def add(self, market: RunningMarket) -> None:
        self.running[market.state.name] = market
        self._counts.update(market.state.topics)
        market.controls_from = self.controls_from
        for topic, offset in market.state.controls_from.items():
            self.note_control(market.state.name, topic, offset)

    def note_control(self, market: str, topic: str, offset: int) -> None:
        self.running[market].state.controls_from.setdefault(topic, offset)
        self.controls_from[topic] = min(self.controls_from.get(topic, offset), offset)

    def apply(self, event: Event) -> bool:
        """As MarketState.apply."""
        return self.apply_fields(event.topic, vars(event))

    def apply_run(self, run: Run) -> bool:
        """As MarketState.apply_run. A market's first event on a topic must come singly."""
        market, topics = self.running.get(run.market), {TOPIC_OF[kind] for kind in run.kinds()}
        return bool(market and topics <= market.state.topics and market.state.apply_run(run))

    def apply_fields(self, topic: str, event: Fields) -> bool:
        market = self.running.get(event["market"])
        if market and topic in market.state.topics:
            return market.state.apply_fields(topic, event)
        # Counted topic by topic, so that no event's fate depends on another topic.
        if self._counts[topic] >= limits.MAX_MARKETS:
            raise Rejection(
                Reason.market_must_fit_limits, f"there may be at most {limits.MAX_MARKETS:,} markets"
            )
        market = market or RunningMarket(MarketState(event["market"]))
        market.state.apply_fields(topic, event)
        market.state.topics.add(topic)
        self.running[event["market"]], market.controls_from = market, self.controls_from
        self._counts[topic] += 1
        return True
