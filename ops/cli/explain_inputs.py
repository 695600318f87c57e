"""The arguments of `explain` and `what-if`, which people give in either order."""

import os
from contextlib import ExitStack
from pathlib import Path

from ...schemas.errors import InputError
from ...schemas.inputs.decode import Refused
from ...schemas.inputs.events import Event, NodeEvent
from ..files.event_log import log_events
from ..files.sniff import LOG_SUFFIXES, MARKET_SUFFIXES, is_event_log, rereadable, suffix_of

Numbered = tuple[int, Event | Refused]


def node_and_file(
    first: str | None, second: str | None, node: str | None, is_live: bool
) -> tuple[str, Path | None]:
    if node is not None:
        if second is not None:
            raise InputError.at("--node", "names the node, so give only a file beside it")
        return node, None if first is None else Path(first)
    if first is None or (second is None and not is_live):
        raise InputError.at(
            "", "name a node and a source: explain NODE FILE, or explain NODE --bootstrap H:P"
        )
    if second is None:
        return first, None
    if _likeness_to_a_file(first) > _likeness_to_a_file(second):
        return second, Path(first)
    return first, Path(second)


def _likeness_to_a_file(text: str) -> tuple[bool, ...]:
    """A team may well share its name with a folder nearby, and a file's name may be misspelt."""
    is_folder, has_suffix = os.path.isdir(text), suffix_of(Path(text)) in MARKET_SUFFIXES + LOG_SUFFIXES
    return os.path.exists(text) and not is_folder, is_folder, has_suffix


def events_and_file(
    first: str | None, second: str | None, events: Path | None, copies: ExitStack
) -> tuple[Path, Path | None]:
    """Pipes are copied, since they must be looked at first. The copies last as long as `copies`."""
    given = [Path(path) for path in (events, first, second) if path is not None]
    if len(given) > 2:
        raise InputError.at("--events", "names the events, so give only one file beside it")
    if not given:
        raise InputError.at(
            "", "name a file of events: what-if EVENTS FILE, or what-if EVENTS --bootstrap H:P"
        )
    one, *others = (copies.enter_context(rereadable(path)) for path in given)
    if others and events is None and not _is_a_market(others[0]) and _is_a_market(one):
        return others[0], one
    return one, others[0] if others else None


def _is_a_market(path: Path) -> bool:
    """Whether it holds a whole market, and not just changes to one. A log that does has a root."""
    if not is_event_log(path):
        return _is_something_else(path)
    return any(isinstance(e, NodeEvent) and e.parent is None and not e.remove for _, e in log_events(path))


def _is_something_else(path: Path) -> bool:
    """Than an event log, which may be empty. A missing file is left for its reader to report."""
    return path.is_dir() or (path.is_file() and path.stat().st_size > 0 and not is_event_log(path))


def read_events(path: Path) -> list[Numbered]:
    """Bad lines are kept, to be reported with the rest, unless the file is no event log at all."""
    if _is_something_else(path):
        raise InputError.at(
            path, 'is not a file of events, with one {"type": ..., "market": ...} on each line'
        )
    events = list(log_events(path))
    if not events:
        raise InputError.at(path, "has no event")
    line, head = events[0]
    if isinstance(head, Refused) and head.text.strip() in ("[", "{"):
        raise InputError.at(f"{path}, line {line}", "an event, or an array of them, must stand on one line")
    return events


def market_meant(events: list[Numbered], source: Path | None) -> str | None:
    """A log or the service may have several markets. Events that name just one have chosen it."""
    names = {event.market for _, event in events if not isinstance(event, Refused)}
    return names.pop() if len(names) == 1 and (source is None or is_event_log(source)) else None
