"""Lengths of time, as schedulers and people write it."""

import re
from datetime import timedelta
from typing import Literal

from ...schemas.errors import shorten
from .ambiguity import Ambiguous
from .cells import Cell, read_number
from .numbers import NumberReader

DurationUnit = Literal["ms", "seconds", "minutes", "hours", "days"]

_SECONDS: dict[DurationUnit, float] = {"ms": 0.001, "seconds": 1, "minutes": 60, "hours": 3600, "days": 86400}
_WORDS: dict[str, DurationUnit] = {
    **dict.fromkeys(("ms", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), "seconds"),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), "minutes"),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), "hours"),
    **dict.fromkeys(("d", "day", "days"), "days"),
}
_SPANS = {word: _SECONDS[unit] for word, unit in _WORDS.items()} | dict.fromkeys(
    ("w", "week", "weeks"), 604_800
)
_CLOCK = re.compile(r"(?:(\d+)(?:-| days?,? ))?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_TERM = re.compile(r"(\d+(?:\.\d+)?) ?([a-z]+),? ?")
_ISO = re.compile(r"p(\d+d)?(?:t(.+))?")
_LONGEST = 100 * 365 * 86400


def unit_in(heading: str) -> DurationUnit | None:
    """The unit that a heading such as `duration_min` or `Runtime (hours)` names."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", re.sub(r"(?i)duration|elapsed|run_?time", " ", heading))
    return next((_WORDS[word.lower()] for word in reversed(words) if word.lower() in _WORDS), None)


def read_seconds(cell: Cell, numbers: NumberReader) -> float:
    """A duration in a market file, where no option gives a unit."""
    if isinstance(cell, str) and (clock := _CLOCK.fullmatch(cell.strip())) and not (clock[1] or clock[4]):
        raise ValueError(f"{shorten(cell)} could begin with hours or minutes; write it like 1h30m or 90s")
    try:
        return Durations(None, numbers).read(cell).total_seconds()
    except ValueError as error:
        if not str(error).startswith("must be a number"):
            raise
    raise ValueError(f"must be seconds, or a duration such as 30m, 12h or 7d, not {shorten(cell)}")


def read_age(text: str) -> timedelta | None:
    """As in `90m`, `2 days ago` or `yesterday`. None for anything else, such as a time of day."""
    text = text.strip().lower()[:100].removesuffix(" ago")
    seconds = _sum_of_terms("1d" if text == "yesterday" else text)
    return None if seconds is None else timedelta(seconds=seconds)


def _sum_of_terms(text: str) -> float | None:
    terms = _TERM.findall(text)
    if terms and not _TERM.sub("", text) and all(word in _SPANS for _, word in terms):
        return sum(float(number) * _SPANS[word] for number, word in terms)
    return None


class Durations:
    def __init__(self, unit: DurationUnit | None, numbers: NumberReader) -> None:
        self._unit: DurationUnit | None = unit
        self._numbers = numbers
        self.assumed_seconds = False

    def read(self, cell: Cell) -> timedelta:
        if isinstance(cell, timedelta):
            return cell
        seconds = self._spelt_out(cell.strip().lower()[:100]) if isinstance(cell, str) else None
        if seconds is None:
            seconds = read_number(cell, self._numbers) * _SECONDS[self._unit or "seconds"]
            self.assumed_seconds = self._unit is None
        if not 0 <= seconds <= _LONGEST:
            raise ValueError(f"must be from 0 to 100 years, not {shorten(cell)}")
        return timedelta(seconds=seconds)

    def _spelt_out(self, text: str) -> float | None:
        if clock := _CLOCK.fullmatch(text):
            days, first, second, third = (float(part or 0) for part in clock.groups())
            if clock[1] or clock[4] or self._unit == "hours":
                return days * 86400 + first * 3600 + second * 60 + third
            if self._unit in ("minutes", "seconds"):
                return first * 60 + second
            raise Ambiguous(
                f"{shorten(text)} could begin with hours or minutes; "
                "pass --duration-unit hours or --duration-unit minutes"
            )
        if iso := _ISO.fullmatch(text):
            text = (iso[1] or "") + (iso[2] or "")
        return _sum_of_terms(text)
