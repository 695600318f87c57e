"""The three places that a command can take one market from: a file, a log at some time, or the service."""

import inspect
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ...schemas.errors import InputError, ServiceError, shorten
from ...schemas.values import defaults
from ..files.wording import listed
from .options import Decimal, Encoding, Interval, Margin, OptionalBootstrap, Prefix, time_option
from .views.terminal import compile_kernels, say, say_if_old

if TYPE_CHECKING:
    from ...engine.round.clearing import Clearing
    from ...engine.state.snapshot import Snapshot
    from ...streams.machine.markets import Round, RunningMarket

File = Annotated[
    str | None, Argument(metavar="FILE", help="A market file or an event log. Without one, the service.")
]
WhichMarket = Annotated[str | None, Option(help="Which market, where there are several.")]
_At = Annotated[datetime | None, time_option("--at", help="Take the last round at or before this time.")]


@dataclass(frozen=True)
class Standing:
    """A market as of its latest round. `running` is a private copy, free to be changed and cleared again."""

    running: "RunningMarket"
    round: "Round"
    clearing: "Clearing"
    is_timed: bool
    """False for a market file, whose round number and time mean nothing."""
    margin: float
    earlier: "Round | None" = None
    """The round that stood at `since`."""

    def dated(self, document: dict[str, Any]) -> dict[str, Any]:
        from ...schemas.values.fields import format_time

        number, time = (self.round.number, format_time(self.round.time)) if self.is_timed else (None, None)
        return {"v": document["v"], "market": document["market"], "round": number, "time": time} | document


@dataclass(frozen=True)
class Source:
    """Each field is an option of the commands that are marked `@with_source`."""

    bootstrap: OptionalBootstrap = None
    at: _At = None
    prefix: Prefix = defaults.PREFIX
    interval: Interval = defaults.INTERVAL
    margin: Margin = defaults.MARGIN
    encoding: Encoding = None
    decimal: Decimal = None

    def load(self, path: Path | None, market: str | None, since: datetime | None = None) -> Standing:
        (standing,) = self.load_each(path, [market], since)
        return standing

    def load_each(
        self, path: Path | None, markets: Iterable[str | None], since: datetime | None = None
    ) -> Iterator[Standing]:
        """A path comes before `bootstrap`, which may be set in the environment. A pipe is read once."""
        from ..files.sniff import is_event_log, rereadable

        if path is None:
            compile_kernels()
            yield from (self._live(market, since) for market in markets)
            return
        with rereadable(path) as copy:
            load = self._log if is_event_log(copy) else self._file
            yield from (load(copy, market, since) for market in markets)

    def _file(self, path: Path, market: str | None, since: datetime | None) -> Standing:
        from ..files.market import load_snapshot

        if self.at or since:
            cause = f"is for an event log or the service, and {path} is a market file"
            raise InputError.at("--since" if since else "--at", cause)
        file = load_snapshot(path, encoding=self.encoding, decimal=self.decimal)
        _choose(market, [file.market])
        return self.cleared(file)

    def cleared(self, file: "Snapshot") -> Standing:
        from ...engine.round.clearing import Rules
        from ...engine.state.market import MarketState
        from ...streams.machine.markets import RunningMarket
        from ...streams.machine.replay import EPOCH

        compile_kernels()
        running = RunningMarket(MarketState(file))
        running.next_round(running.freeze(), EPOCH, Rules(self.margin))
        return _standing(running, False, self.margin)

    def _log(self, path: Path, market: str | None, since: datetime | None) -> Standing:
        from ...schemas.values.fields import format_time
        from .views.log_replay import LogReplay

        replay = LogReplay(path, self.interval, self.margin, market)
        first: dict[str, datetime] = {}
        earlier: dict[str, Round] = {}
        for round in replay.run(self.at):
            first.setdefault(round.market, round.time)
            if since and round.time <= since:
                earlier[round.market] = round
            if round.is_removed:
                del first[round.market]
                earlier.pop(round.market, None)
        name = _choose(market, list(first))
        if since and name not in earlier:
            raise InputError.at("--since", f"is before the first round, at {format_time(first[name])}")
        return _standing(replay.markets.running[name], True, self.margin, earlier.get(name))

    def _live(self, market: str | None, since: datetime | None) -> Standing:
        from ...streams.clients.live import live_market, market_names
        from ...streams.clients.past import market_at
        from ...streams.kafka.cluster import Cluster

        if not self.bootstrap:
            raise InputError.at("", "give a market file, an event log or --bootstrap")
        cluster = Cluster(self.bootstrap, self.prefix)
        if not (names := [market] if market else market_names(cluster)):
            raise InputError.at("--bootstrap", "no market has had a round there; is a worker running?")
        name = _choose(market, names)
        running, margin = market_at(cluster, name, self.at) if self.at else live_market(cluster, name)
        if running.last and not self.at:
            say_if_old(name, running.last.time)
        return _standing(running, True, margin, market_at(cluster, name, since)[0].last if since else None)


def with_source(command: Callable[..., None]) -> Callable[..., None]:
    """Shows typer the fields of Source in place of the command's first parameter, which gets them as one."""
    _, *own = inspect.signature(command).parameters.values()
    shared = inspect.signature(Source).parameters

    @wraps(command)
    def run(**given: Any) -> None:
        source = Source(**{name: given.pop(name) for name in shared})
        command(source, **given)

    run.__signature__ = inspect.Signature([*own, *shared.values()])  # pyright: ignore[reportAttributeAccessIssue]
    return run


def _choose(wanted: str | None, names: list[str]) -> str:
    if wanted is None and len(names) == 1:
        return names[0]
    if wanted in names:
        return str(wanted)
    there = f"there is {listed(sorted(names))}" if names else "there is no market yet"
    cause = f"{shorten(wanted)} is not there; {there}" if wanted else f"name one: {there}"
    raise InputError.at("--market", cause)


def _standing(
    running: "RunningMarket", is_timed: bool, margin: float, earlier: "Round | None" = None
) -> Standing:
    last = running.last
    if last is None or last.clearing is None or last.error:
        raise ServiceError(f"market {running.state.name} does not clear: {last and last.error}")
    if last.is_frozen:
        say(f"note: market {last.market} is frozen, so these are the grants that it holds")
    return Standing(running, last, last.clearing, is_timed, margin, earlier)
