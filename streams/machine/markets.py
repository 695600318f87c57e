"""The state machine that the worker, `replay` and `audit` share: events in, rounds out."""

import logging
import math
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from types import MappingProxyType
from typing import NamedTuple

from ...engine.layout.layout import Layout
from ...engine.plan.savings import NO_SAVINGS
from ...engine.round.clearing import Clearing, Rules, clear
from ...engine.round.held import NOTHING_HELD, Held, held_entries
from ...engine.round.memory import NO_MEMORY, Memory, recall
from ...engine.state.market import MarketState
from ...engine.state.renumbering import keep_stated, nothing_of, renumbered, size_after, size_of
from ...engine.state.run import TOPIC_OF, Run
from ...engine.state.snapshot import Snapshot
from ...schemas.errors import InputError, Reason, Rejection
from ...schemas.inputs.events import Event, Fields
from ...schemas.values import limits

UNCERTIFIED = "the certificate failed"
"""How the error of such a round begins."""
_LAST_DIGITS = 1e-9
"""Of the supply: how far two solves of one market may differ."""
_MOST_SPARE, _FEWEST_SPARE = 1 / 8, 16
"""Names and slots that nothing needs are dropped once they are this part of all, and this many."""

log = logging.getLogger(__name__)


class Round(NamedTuple):
    market: str
    number: int
    time: datetime
    clearing: Clearing | None
    """The last good one, whose grants stand."""
    is_fresh: bool
    """Whether `clearing` is this round's own. If not, the market was unchanged or frozen, or it failed."""
    error: str | None
    held: Held
    errors: dict[str, float]
    """The certificate's, for the latest result, good or not."""
    is_frozen: bool = False
    controls_from: Mapping[str, int] = MappingProxyType({})
    """As Markets.controls_from, when the round was cut."""
    is_removed: bool = False

    @property
    def converged(self) -> bool:
        """A frozen round has no solve that could fall short."""
        return self.is_frozen or (
            not self.error and bool(self.clearing and self.clearing.equilibrium.converged)
        )

    @property
    def sweeps(self) -> int:
        return self.clearing.equilibrium.sweeps if self.clearing and self.is_fresh else 0

    @property
    def residual(self) -> float:
        return self.clearing.equilibrium.residual if self.clearing else 0.0

    @property
    def moved(self) -> float:
        return self.clearing.changes.moved if self.clearing and self.is_fresh else 0.0


_Outcome = tuple[Clearing | None, bool, str | None, Held, dict[str, float]]
"""The fields of a Round from `clearing` to `errors`."""


class Basis(NamedTuple):
    """What the grants that stand were cleared from."""

    snapshot: Snapshot
    time: float


class RunningMarket:
    """`freeze` is called between events. `next_round` may then run in another thread."""

    def __init__(self, state: MarketState, rounds: int = 0, memory: Memory = NO_MEMORY) -> None:
        self.state, self.rounds, self.memory = state, rounds, memory
        self.last: Round | None = None
        self.controls_from: dict[str, int] = {}
        self.basis: Basis | None = None
        self.is_removed = False
        self._cut_at, self._controls_at_cut = -1, {}
        self._reclaim_at = -math.inf

    @property
    def is_moving(self) -> bool:
        """Whether time alone can change the next round."""
        memory = self.memory
        return not self.state.is_frozen and (bool(len(memory.notices.step_slot)) or memory.savings.is_moving)

    def reclaim(self) -> bool:
        """Between rounds, gives back the memory of what was removed, if there is enough of it.

        If so, ids and slots are no longer those of earlier clearings. Nothing that is published changes.
        """
        state, basis = self.state, self.basis
        if state.turnover < self._reclaim_at:
            return False
        kept, size = nothing_of(snapshot := state.snapshot()), size_of(snapshot)
        enough = max(size * _MOST_SPARE, _FEWEST_SPARE)
        keep_stated(snapshot, kept)
        needed = size_after(snapshot, kept)
        is_due = size - needed >= enough
        if is_due:  # But what was removed since the last good round must wait for another.
            self.memory.keep(snapshot, kept)
            if basis:
                keep_stated(basis.snapshot, kept)
            is_due = size - size_after(snapshot, kept) >= enough
        if is_due:
            state.load(snapshot := renumbered(snapshot, kept))
            self.memory, size = self.memory.renumbered(kept), size_of(snapshot)
            self.basis = basis and basis._replace(snapshot=renumbered(basis.snapshot, kept))
        self._reclaim_at = state.turnover + max(size * _MOST_SPARE, _FEWEST_SPARE) - (size - needed)
        return is_due

    def freeze(self) -> Snapshot | None:
        """None if the last round still stands as it is."""
        self._controls_at_cut = dict(self.controls_from)
        if self._cut_at == self.state.changes and self.last and self.last.converged and not self.is_moving:
            return None
        self._cut_at = self.state.changes
        return self.state.snapshot()

    def next_round(self, snapshot: Snapshot | None, when: datetime, rules: Rules) -> Round:
        self.rounds += 1
        last = self.last or Round(self.state.name, 0, when, None, False, None, NOTHING_HELD, {})
        is_frozen = snapshot.controls.frozen if snapshot else last.is_frozen
        stands = last.clearing, False, None, last.held, last.errors
        number, facts = (last.market, self.rounds, when), (is_frozen, self._controls_at_cut, self.is_removed)
        if snapshot and not is_frozen:
            stands = self._clear(last, snapshot, when, rules)
        self.last = Round(*number, *stands, *facts)
        if snapshot and is_frozen:
            self.last = self._hold(self.last, snapshot, rules)
        return self.last

    def _hold(self, standing: Round, snapshot: Snapshot, rules: Rules) -> Round:
        """The memory stays as it is, so no grant moves, no notice runs out and no balance changes."""
        standing = standing._replace(clearing=standing.clearing or self.recovered(rules))
        with suppress(Exception):  # A market may be frozen because it cannot be cleared.
            layout = standing.clearing.layout.updated(snapshot) if standing.clearing else Layout(snapshot)
            standing = standing._replace(held=held_entries(snapshot, layout))
        return standing

    def recovered(self, rules: Rules) -> Clearing | None:
        """After a restore: the clearing whose grants stand, for whoever asks about them.

        An unchanged market gives the same grants. One whose solve was cut short does so in a single sweep.
        """
        if not self.basis:
            return None
        snapshot, when = self.basis
        for sweeps in rules.max_sweeps, 1:
            with suppress(Exception):
                again = clear(snapshot, self.memory, None, rules._replace(max_sweeps=sweeps), now=when)
                held = recall(self.memory, again.layout)
                slack = _LAST_DIGITS * again.problem.total_supply
                if (
                    not len(held.gone_slots)
                    and (abs(again.grants.granted - held.grants.granted) <= slack).all()
                ):
                    return again._replace(grants=held.grants, notices=self.memory.notices)
        return None

    def _clear(self, last: Round, snapshot: Snapshot, when: datetime, rules: Rules) -> _Outcome:
        layout = last.clearing.layout if last.clearing else None
        try:
            clearing = clear(snapshot, self.memory, layout, rules, time.perf_counter, when.timestamp())
        except InputError as error:
            return last.clearing, False, str(error), last.held, last.errors
        except Exception as error:  # One market's fault must not stop the others.
            log.exception("market %s could not be cleared", last.market)
            return last.clearing, False, f"{type(error).__name__}: {error}"[:500], last.held, last.errors
        held, (errors, failure) = held_entries(snapshot, clearing.layout), clearing.verdict
        if failure:
            return last.clearing, False, f"{UNCERTIFIED}: {failure}", held, errors
        self.memory, self.basis = clearing.memory, Basis(snapshot, clearing.time)
        return clearing, True, None, held, errors


class Markets:
    """Markets side by side. One exists from its first accepted event, until it has ended on each topic."""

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
        if market in self.running:
            self.running[market].state.controls_from.setdefault(topic, offset)
            self.controls_from[topic] = min(self.controls_from.get(topic, offset), offset)

    def due(self, name: str) -> RunningMarket:
        """The market, for a round that begins now. If that is its last, later events make a new one."""
        market = self.running[name]
        if not (ended := market.state.ended):
            return market
        market.state.ended = set()
        if "budget" in ended:
            market.memory = market.memory._replace(savings=NO_SAVINGS)
        if not market.state.topics:
            market.is_removed = True
            del self.running[name]
        return market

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
            self._counts[topic] -= event["type"] == "end"
            return market.state.apply_fields(topic, event)
        if event["type"] == "end":
            return True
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
