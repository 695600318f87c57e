"""What `send` would send, beside what the live markets state."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

from ....engine.state.difference import stated_values, subject_of
from ....engine.state.market import MarketState
from ....engine.state.recent_ids import RecentIds, fingerprint
from ....schemas.inputs.events import Event
from ...files.event_log import write_log
from ...files.parcels import Parcel
from ...files.sync import left_alone
from ...files.wording import counted, listed
from .terminal import console, say, show, table

_MOST_SHOWN = 1_000
_MOST_REPLACED = 20
_OF_PLANS = {"plan", "shares", "limit", "guarantee", "notice"}
_HEADER = "market", "type", "node", "resource", "now", "change"


class Live:
    """Each market is read once. `read` gives None if that cannot be done."""

    def __init__(self, read: Callable[[str], MarketState | None]) -> None:
        self._read, self._values, self.is_known = read, {}, True
        self._ids: dict[str, dict[str, RecentIds]] = {}

    def of(self, market: str) -> dict[tuple[str, ...], Any]:
        if market not in self._values:
            state = self._read(market) if self.is_known else None
            self.is_known = bool(state)
            self._values[market] = stated_values(state.snapshot()) if state and state.topics else {}
            self._ids[market] = state.recent_ids if state else {}
        return self._values[market]

    def has_taken(self, event: Event) -> bool:
        """By its id."""
        if event.id is None or not self.of(event.market):
            return False
        return fingerprint(event.id) in self._ids[event.market][event.topic]


def preview(parcels: list[Parcel], live: Live | None) -> None:
    """As a log, without `live`."""
    for parcel in parcels:
        summary = f"{parcel.path}: would send {counted(parcel.count, 'event')}"
        if not live:
            write_log((event for event, _ in parcel.entries()), None)
            say(summary)
            continue
        rows, same = {False: [], True: []}, 0
        for index, (event, is_same) in enumerate(_compared(parcel, live)):
            same += is_same
            if len(rows[is_same]) < _MOST_SHOWN:
                rows[is_same].append((index, _row(event, live, is_same)))
        # In their order, but where there is no room for all, changes go first.
        if shown := sorted([*chain(rows[False], rows[True])][:_MOST_SHOWN]):
            show(table(_HEADER, (row for _, row in shown)))
        summary += f", of which {parcel.count - same:,} would change something" if same else ""
        say(summary + "; --json shows them all" * (parcel.count > _MOST_SHOWN))


def say_replaced(parcel: Parcel, live: Live) -> None:
    """A file may be older than what its teams and machines have said since."""
    rows, count = [], 0
    for event, is_same in _compared(parcel, live):
        if not is_same and live.of(event.market).get(subject_of(event)) is not None:
            count += 1
            rows += [_row(event, live, False)] if count <= _MOST_REPLACED else []
    if rows:
        say(f"note: {parcel.path} replaces {counted(count, 'live value')}; --dry-run shows that beforehand:")
        console(stderr=True).print(table(_HEADER, rows))


def say_repeated(parcel: Parcel, live: Live) -> None:
    """The worker drops these in silence, so that a producer may send again."""
    ids, seen = list[str](), set[tuple[str, str, str]]()
    for event, _ in () if parcel.market else parcel.entries():
        if event.id is not None:
            key = event.market, event.topic, str(event.id)
            ids += [str(event.id)] if key in seen or live.has_taken(event) else []
            seen.add(key)
    if ids:
        which = f"{counted(len(ids), 'event')} with an id that came before, which will not count"
        say(f"warning: {parcel.path} has {which}: {listed(dict.fromkeys(ids))}")


def say_left(parcel: Parcel, live: Live) -> None:
    """Clearing a cell in a spreadsheet sends nothing, so the value would stand unnoticed."""
    if not parcel.market:
        return
    types = _OF_PLANS - left_alone(parcel.market)
    sent = {subject_of(event) for event, _ in parcel.entries() if event.type in types}
    left = [
        " ".join(subject)
        for subject, value in live.of(parcel.market.market).items()
        if subject[0] in types and value is not None and subject not in sent
    ]
    if left:
        which = f"{counted(len(left), 'live value')} standing that it does not have: {listed(left)}"
        say(f"note: {parcel.path} leaves {which}; --sync removes those")


def _compared(parcel: Parcel, live: Live) -> Iterator[tuple[Event, bool]]:
    """With whether it only says what stands."""
    changed = set()
    for event, _ in parcel.entries():
        values, subject = live.of(event.market), subject_of(event)
        is_same = (
            subject in values and values[subject] == _value(event) and (event.market, subject) not in changed
        )
        if not (is_same or parcel.market):
            changed.add((event.market, subject))
        yield event, is_same


def _value(event: Event) -> Any:
    """As `stated_values` would have it afterwards, if it sets one."""
    fields = vars(event)
    if fields.get("remove") or fields.get("add") is not None:
        return ...
    match event.type:
        case "market":
            return event.unit
        case "node":
            return event.parent
        case "resource":
            return tuple(sorted(set(event.converts_to) - {event.resource}))
        case "plan":
            return {name: fields[name] for name in ("credits", "save_for", "leverage")}
        case "notice":
            return event.set or None
        case "freeze":
            return str(event.set)
        case _:
            return {name: fields[name] for name in ("set", "curve") if name in fields}


def _row(event: Event, live: Live, is_same: bool) -> list[str]:
    fields = event.model_dump(exclude_defaults=True, exclude={"market", "time", "id"})
    names = [fields.pop(name, "") for name in ("node", "resource")]
    now = _words(live.of(event.market).get(subject_of(event))).removeprefix("set ") if live.is_known else "?"
    change = (
        "remove"
        if fields.get("remove")
        else _words(fields) or ("no unit" if event.type == "market" else "declare")
    )
    return [event.market, event.type, *names, now, change + " (same)" * is_same]


def _words(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {_words(each)}" for name, each in value.items() if each is not None)
    if isinstance(value, tuple):
        return f"[{', '.join(map(_words, value))}]"
    return f"{value:.15g}" if isinstance(value, float) else "" if value is None else str(value)
