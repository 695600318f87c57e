"""The events that `what-if` is to try, told apart from the market to try them on."""

from contextlib import ExitStack
from pathlib import Path

from ...schemas.errors import InputError
from ...schemas.inputs.decode import Refused
from ...schemas.inputs.events import Event, NodeEvent
from .event_log import log_events
from .sniff import is_event_log, rereadable

Numbered = tuple[int, Event | Refused]


def events_and_file(
    first: str | None, second: str | None, events: Path | None, copies: ExitStack
) -> tuple[Path, Path | None]:
    """Pipes are copied, since they must be looked at first. The copies last as long as `copies`."""
    given = [Path(path) for path in (events, first, second) if path is not None]
    if len(given) > 2:
        raise InputError.at("--events", "names the events, so give only one file beside it")
    if not given:
        raise InputError.at(
            "",
            "name a file of events: what-if EVENTS FILE, or what-if EVENTS --bootstrap H:P. "
            "Or name two market files: what-if BEFORE AFTER",
        )
    one, *others = (copies.enter_context(rereadable(path)) for path in given)
    if others and events is None and not _is_a_market(others[0]) and _is_a_market(one):
        return others[0], one
    return one, others[0] if others else None


def _is_a_market(path: Path) -> bool:
    """Whether it holds a whole market, and not just changes to one. A log that does has a root."""
    if not is_event_log(path):
        return is_market_file(path)
    return any(isinstance(e, NodeEvent) and e.parent is None and not e.remove for _, e in log_events(path))


def is_market_file(path: Path) -> bool:
    """Anything but an event log, which may be empty. A missing file is left for its reader to report."""
    return path.is_dir() or (path.is_file() and path.stat().st_size > 0 and not is_event_log(path))


def read_events(path: Path) -> list[Numbered]:
    """Bad lines are kept, to be reported with the rest."""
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
