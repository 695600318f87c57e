"""What `send` does with its files."""

import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any, Self

from ...schemas.errors import InputError, Problem
from ...schemas.inputs.decode import Refused
from ...schemas.inputs.events import INPUT_TOPICS, Event
from ...schemas.inputs.market import MarketFile
from ...schemas.inputs.market_check import MAX_PROBLEMS
from ...streams.clients.sender import Sender
from ...streams.kafka.cluster import Cluster
from ...streams.machine.log_times import timed_events
from ..files.event_log import log_events, log_lines, write_log
from ..files.market import load_market
from ..files.numbers import Mark
from ..files.sniff import is_event_log, rereadable
from ..files.wording import counted
from .views.terminal import progress, say, show, table

_MOST_SHOWN = 1_000
_Entry = tuple[Event, datetime | None, Any]
"""An event, when to send it, and what it replaces."""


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
        count = 1 + len(market.nodes) + len(market.resources) + len(market.supply) + 2 * len(market.demand)
        return cls(
            path,
            count,
            frozenset(INPUT_TOPICS),
            lambda: ((event, None, None) for event in market.events()),
            market,
        )

    @classmethod
    def of_log(cls, path: Path, copy: Path, skip_bad: bool) -> Self:
        count, topics, problems = 0, set(), []
        with progress("Checking", copy.stat().st_size) as advance:
            for number, event in log_events(copy, advance):
                if not isinstance(event, Refused):
                    count += 1
                    topics.add(event.topic)
                elif skip_bad:
                    say(f"warning: {path}, line {number}: left out: {event.rejection}")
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
            return ((event, when, None) for _, event, when in timed if not isinstance(event, Refused))

        return cls(path, count, frozenset(topics), entries)

    @classmethod
    def synced(cls, parcels: list[Self], cluster: Cluster) -> list[Self]:
        from ...engine.state.difference import difference
        from ...engine.state.market import snapshot_of
        from ...streams.clients.live import current_state

        result, seen = [], set()
        for parcel in parcels:
            if parcel.market is None or parcel.market.market in seen:
                raise InputError.at(
                    parcel.path, "--sync takes one market file for each market, and no event log"
                )
            seen.add(parcel.market.market)
            changes = difference(
                current_state(cluster, parcel.market.market).snapshot(), snapshot_of(parcel.market)
            )
            entries = [(event, None, before) for event, before in changes]
            result.append(
                cls(
                    parcel.path,
                    len(entries),
                    frozenset(event.topic for event, _, _ in entries),
                    entries.__iter__,
                )
            )
        return result


@contextmanager
def checked(
    files: list[Path], encoding: str | None, decimal: Mark | None, skip_bad: bool
) -> Generator[list[Parcel]]:
    with ExitStack() as copies:
        yield [
            Parcel.of_log(path, copy, skip_bad)
            if is_event_log(copy := copies.enter_context(rereadable(path)))
            else Parcel.of_market(path, load_market(copy, encoding=encoding, decimal=decimal))
            for path in files
        ]


def deliver(parcels: list[Parcel], cluster: Cluster, speed: float | None) -> None:
    topics = [topic for topic in INPUT_TOPICS if any(topic in parcel.topics for parcel in parcels)]
    if not topics:
        return say("The live market already equals the file.")
    with (
        Sender(cluster, topics) as sender,
        progress("Sending", sum(parcel.count for parcel in parcels)) as advance,
    ):
        for parcel in parcels:
            origin: tuple[datetime, float] | None = None
            for event, when, _ in parcel.entries():
                if speed and when:
                    origin = origin or (when, time.monotonic())
                    due = origin[1] + (when - origin[0]).total_seconds() / speed
                    if due - time.monotonic() > 0.01:
                        sender.flush()
                        time.sleep(min(max(due - time.monotonic(), 0), 1e9))
                sender.send(event)
                advance(1)
            sender.flush()
            say(f"{parcel.path}: sent {counted(parcel.count, 'event')}")


def preview(parcels: list[Parcel], as_json: bool) -> None:
    for parcel in parcels:
        if as_json:
            write_log((event for event, _, _ in parcel.entries()), None)
        elif rows := [_row(event, before) for event, _, before in islice(parcel.entries(), _MOST_SHOWN)]:
            show(table(("market", "type", "node", "resource", "now", "change"), rows))
        hidden = "" if as_json or parcel.count <= _MOST_SHOWN else "; --json shows them all"
        say(f"{parcel.path}: would send {counted(parcel.count, 'event')}{hidden}")


def _row(event: Event, before: Any) -> list[str]:
    fields = event.model_dump(exclude_defaults=True, exclude={"market", "time", "id"})
    names = [fields.pop(name, "") for name in ("node", "resource")]
    return [
        event.market,
        event.type,
        *names,
        _words(before).removeprefix("set "),
        "remove" if fields.get("remove") else _words(fields) or "declare",
    ]


def _words(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {_words(each)}" for name, each in value.items() if each is not None)
    if isinstance(value, tuple):
        return f"[{', '.join(map(_words, value))}]"
    return f"{value:.15g}" if isinstance(value, float) else value or ""
