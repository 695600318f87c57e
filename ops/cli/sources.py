"""The three places that a command can take one market from: a file, a log at some time, or the service."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from ...schemas import defaults
from ...schemas.errors import InputError, ServiceError, shorten
from ..files.wording import listed
from .terminal import announce_compiling

if TYPE_CHECKING:
    from ...engine.clearing import Clearing
    from ...streams.markets import Round, RunningMarket


@dataclass(frozen=True)
class Standing:
    """A market as of its latest round. `running` is a private copy, free to be changed and cleared again."""

    running: "RunningMarket"
    round: "Round"
    clearing: "Clearing"
    is_timed: bool
    """False for a market file, whose round number and time mean nothing."""
    margin: float


@dataclass(frozen=True)
class Source:
    path: Path | None = None
    bootstrap: str | None = None
    market: str | None = None
    at: datetime | None = None
    prefix: str = defaults.PREFIX
    interval: float = defaults.INTERVAL
    margin: float = defaults.MARGIN
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None

    def load(self) -> Standing:
        """A path comes before `bootstrap`, which may be set in the environment."""
        from ..files.market import is_event_log, rereadable

        announce_compiling()
        if self.path is None:
            return self._live()
        with rereadable(self.path) as path:
            return self._log(path) if is_event_log(path) else self._file(path)

    def _file(self, path: Path) -> Standing:
        from ...engine.clearing import Rules
        from ...engine.state.market import MarketState, snapshot_of
        from ...streams.markets import RunningMarket
        from ...streams.replay import EPOCH
        from ..files.market import load_market

        if self.at:
            raise InputError.at("--at", f"is for an event log, and {path} is a market file")
        file = load_market(path, encoding=self.encoding, decimal=self.decimal)
        self._choose([file.market])
        running = RunningMarket(MarketState(snapshot_of(file)))
        running.next_round(running.freeze(), EPOCH, Rules(self.margin))
        return _standing(running, False, self.margin)

    def _log(self, path: Path) -> Standing:
        from ...streams.markets import RunningMarket
        from .replaying import LogReplay

        replay = LogReplay(path, self.interval, self.margin, self.market)
        last = {round.market: round for round in replay.run(self.at)}
        running: RunningMarket = replay.markets.running[self._choose(list(last))]
        return _standing(running, True, self.margin)

    def _live(self) -> Standing:
        from ...streams.cluster import Cluster
        from ...streams.live import live_market, market_names

        if not self.bootstrap:
            raise InputError.at("", "give a market file, an event log or --bootstrap")
        if self.at:
            raise InputError.at("--at", "is for an event log; `orgmarket dump` writes one from the service")
        cluster = Cluster(self.bootstrap, self.prefix)
        running, margin = live_market(cluster, self.market or self._choose(market_names(cluster)))
        return _standing(running, True, margin)

    def _choose(self, names: list[str]) -> str:
        if self.market is None and len(names) == 1:
            return names[0]
        if self.market in names:
            return str(self.market)
        there = f"there is {listed(sorted(names))}" if names else "there is no market yet"
        raise InputError.at(
            "--market",
            f"{shorten(self.market)} is not there; {there}" if self.market else f"name one: {there}",
        )


def _standing(running: "RunningMarket", is_timed: bool, margin: float) -> Standing:
    last = running.last
    if last is None or last.clearing is None or last.error:
        raise ServiceError(f"market {running.state.name} does not clear: {last and last.error}")
    return Standing(running, last, last.clearing, is_timed, margin)
