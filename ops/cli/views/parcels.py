"""What `send --dry-run` would send."""

from itertools import islice
from typing import Any

from ....schemas.inputs.events import Event
from ...files.event_log import write_log
from ...files.parcels import Parcel
from ...files.wording import counted
from .terminal import say, show, table

_MOST_SHOWN = 1_000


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
