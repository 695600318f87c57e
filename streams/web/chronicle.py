"""The timelines of the markets that people look at.

Nothing is recorded until somebody asks. Earlier rounds are then rebuilt from Kafka, so a restart loses none.
"""

import asyncio
import logging
import time
from collections.abc import Collection, Generator
from dataclasses import dataclass
from datetime import datetime, timedelta

from ...engine.state.names import Names
from ...schemas.errors import InputError, ServiceError
from ..machine.markets import Round
from .answers import Document
from .lane import Lane
from .source import Source
from .timeline import Timeline

MOST_MARKETS = 8
MOST_REBUILT_BIDS = 100_000
"""Rebuilding takes a second copy of the market, and the time of all its rounds."""
RETRY_SECONDS = 30.0
_SLICE_SECONDS = 0.1

log = logging.getLogger(__name__)


@dataclass
class _Kept:
    timeline: Timeline
    last_round: int
    wanted_from: datetime
    """Rebuilding has gone back to here, or as near as it could."""
    rebuilding: asyncio.Task[None] | None = None
    trouble: str | None = None
    retry_at: float = 0.0

    def drop(self) -> None:
        if self.rebuilding:
            self.rebuilding.cancel()


class Chronicle:
    """Its methods belong to the event loop, and its timelines to the thread of `_keeping`."""

    def __init__(self, worker: Source) -> None:
        self._worker = worker
        self._kept: dict[str, _Kept] = {}
        self._keeping, self._rebuilding = Lane("history", 16), Lane("earlier rounds", MOST_MARKETS)

    def record(self, round: Round) -> None:
        if (kept := self._kept.get(round.market)) is None or round.number == kept.last_round:
            return
        if round.number != kept.last_round + 1:  # It was made anew, or has been on another worker.
            self._kept.pop(round.market).drop()
            return
        kept.last_round = round.number
        self._keeping.start(lambda: kept.timeline.record(round))

    async def of(self, round: Round, nodes: Collection[str], seconds: int) -> Document:
        start, kept = round.time - timedelta(seconds=seconds), self._follow(round)
        if start < kept.wanted_from and not kept.rebuilding and time.monotonic() >= kept.retry_at:
            kept.rebuilding = asyncio.create_task(self._rebuild(round, kept, start))
        state = {"rebuilding": kept.rebuilding is not None, "trouble": kept.trouble}
        async with self._keeping.turn():
            return state | await self._keeping.run(lambda: kept.timeline.of(nodes, start))

    def keep_only(self, markets: Collection[str]) -> None:
        for name in self._kept.keys() - markets:
            self._kept.pop(name).drop()

    def close(self) -> None:
        self.keep_only(())
        self._keeping.close()
        self._rebuilding.close()

    def _follow(self, round: Round) -> _Kept:
        if (kept := self._kept.pop(round.market, None)) is None:
            kept = _Kept(Timeline(Names()), round.number, round.time)
            self._keeping.start(kept.timeline.record, round)
        self._kept[round.market] = kept
        if len(self._kept) > MOST_MARKETS:
            self._kept.pop(next(iter(self._kept))).drop()
        return kept

    async def _rebuild(self, round: Round, kept: _Kept, start: datetime) -> None:
        try:
            if round.clearing and len(round.clearing.layout.slot) > MOST_REBUILT_BIDS:
                cause = (
                    f"it has over {MOST_REBUILT_BIDS:,} bids, so only `orgmarket explain --since` goes back"
                )
                raise ServiceError(cause)
            async with self._rebuilding.turn():
                await self._go_back(kept, self._worker.rounds_between(round.market, start, kept.wanted_from))
            kept.wanted_from, kept.trouble = start, None
        except (InputError, ServiceError) as error:
            kept.trouble, kept.retry_at = str(error), time.monotonic() + RETRY_SECONDS
        except Exception as error:  # The page's fault must not stop the worker, nor pass in silence.
            log.exception("could not rebuild the history of market %s", round.market)
            kept.trouble, kept.retry_at = type(error).__name__, time.monotonic() + RETRY_SECONDS
        finally:
            kept.rebuilding = None

    async def _go_back(self, kept: _Kept, rounds: Generator[Round]) -> None:
        older = Timeline(kept.timeline.names)

        def record(some: list[Round]) -> None:
            for round in some:
                if (start := kept.timeline.start) is None or round.time < start:
                    older.record(round)

        def join() -> None:
            if not kept.timeline.is_cut:
                older.go_on_with(kept.timeline)
                kept.timeline = older

        try:
            while some := await self._rebuilding.run(_slice_of, rounds):
                await self._keeping.run(record, some)
                await asyncio.sleep(_SLICE_SECONDS)  # The market's own rounds come first.
        finally:
            self._rebuilding.start(rounds.close)
        await self._keeping.run(join)


def _slice_of(rounds: Generator[Round]) -> list[Round]:
    some, until = [], time.monotonic() + _SLICE_SECONDS
    for round in rounds:
        some.append(round)
        if time.monotonic() > until:
            break
    return some
