"""The files given to `send`, checked whole before any of their events is sent."""

from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Self

from ...schemas.errors import InputError, Problem
from ...schemas.inputs.decode import Refused
from ...schemas.inputs.events import INPUT_TOPICS, Event
from ...schemas.inputs.market import MarketFile
from ...schemas.inputs.market_check import MAX_PROBLEMS
from ...streams.kafka.cluster import Cluster
from ...streams.machine.log_times import timed_events
from .event_log import log_events, log_lines
from .market import load_market
from .numbers import Mark
from .sniff import is_event_log, rereadable
from .sync import left_alone, sync_events

_Entry = tuple[Event, datetime | None]
"""An event, and when to send it."""
Progress = Callable[[str, float], AbstractContextManager[Callable[[int], object]]]


@dataclass(frozen=True)
class Parcel:
    """One file's events."""

    path: Path
    count: int
    topics: frozenset[str]
    entries: Callable[[], Iterable[_Entry]]
    market: MarketFile | None = None

    @classmethod
    def of_market(cls, path: Path, market: MarketFile) -> Self:
        others = left_alone(market)

        def entries() -> Iterator[_Entry]:
            return ((event, None) for event in market.events() if event.type not in others)

        topics = Counter(event.topic for event, _ in entries())
        return cls(
            path, topics.total(), frozenset(topics if "demand" in others else INPUT_TOPICS), entries, market
        )

    @classmethod
    def of_log(cls, path: Path, copy: Path, warn: Callable[[str], object] | None, progress: Progress) -> Self:
        """Bad lines are left out if there is a way to warn of them."""
        count, topics, problems = 0, set(), []
        with progress("Checking", copy.stat().st_size) as advance:
            for number, event in log_events(copy, advance):
                if not isinstance(event, Refused):
                    count += 1
                    topics.add(event.topic)
                elif warn:
                    warn(f"warning: {path}, line {number}: left out: {event.rejection}")
                elif len(problems) < MAX_PROBLEMS:
                    problems.append(Problem(f"{path}, line {number}", str(event.rejection)))
        if problems:
            raise InputError(
                *problems, Problem(str(path), "nothing was sent; --skip-bad sends the good lines")
            )
        if not count:
            raise InputError.at(path, "holds no events")

        def entries() -> Iterator[_Entry]:
            timed = timed_events(log_lines(copy), lambda *_: None)
            return ((event, when) for _, event, when in timed if not isinstance(event, Refused))

        return cls(path, count, frozenset(topics), entries)

    @classmethod
    def synced(cls, parcels: list[Self], cluster: Cluster) -> list[Self]:
        from ...streams.clients.live import current_state

        result, seen = [], set()
        for parcel in parcels:
            if parcel.market is None or parcel.market.market in seen:
                raise InputError.at(
                    parcel.path, "--sync takes one market file for each market, and no event log"
                )
            seen.add(parcel.market.market)
            have = current_state(cluster, parcel.market.market).snapshot()
            entries: list[_Entry] = [(event, None) for event in sync_events(have, parcel.market)]
            topics = frozenset(event.topic for event, _ in entries)
            result.append(cls(parcel.path, len(entries), topics, entries.__iter__))
        return result


@contextmanager
def checked(
    files: list[Path],
    encoding: str | None,
    decimal: Mark | None,
    warn: Callable[[str], object] | None,
    progress: Progress,
) -> Generator[list[Parcel]]:
    with ExitStack() as copies:
        yield [
            Parcel.of_log(path, copy, warn, progress)
            if is_event_log(copy := copies.enter_context(rereadable(path)))
            else Parcel.of_market(path, load_market(copy, encoding=encoding, decimal=decimal))
            for path in files
        ]
