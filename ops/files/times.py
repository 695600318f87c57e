"""Times, as people and programs spell them."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Literal

from ...schemas.errors import shorten
from .ambiguity import Ambiguous

DateOrder = Literal["dmy", "mdy"]
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, 9)
}
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:[0-5]\d)?", re.ASCII)
_NUMBER = re.compile(r"\d+(?:\.\d+)?", re.ASCII)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[t _-]?(\d\d)(\d\d)(\d\d)?(z|[+-]\d{4})?)?", re.ASCII)
_CLOCK = re.compile(
    r"(?:t|_|,? (?:at )?)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?"
    r"(?: ?(?P<zone>[a-z]{1,5}))?(?: ?(?P<offset>[+-]\d\d?(?::?[0-5]\d)?)(?: [a-z]{3,5})?)?"
    r"(?P<year> \d{4})?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?![\d/.-])")
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_NAMED_MONTH = (
    re.compile(_DAY + r"[ /-]?(?P<month>[a-z]{3,9})\.?,?[ /-]?(?P<year>\d{4})"),
    re.compile(r"(?P<month>[a-z]{3,9})\.?[ /-]" + _DAY + r",?[ /-](?P<year>\d{4})"),
    re.compile(r"(?P<year>\d{4})[ /-](?P<month>[a-z]{3,9})[ /-]" + _DAY),
)


def parse_when(text: str) -> datetime:
    """A time in UTC. One without a zone is taken to be in UTC."""
    time = parse_spelling(text)
    try:
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except OverflowError:
        raise ValueError(f"{shorten(text)} is out of range") from None


def parse_spelling(text: str, order: DateOrder | None = None) -> datetime:
    """A time, with a zone only if the text gives one."""
    try:
        if _ISO.fullmatch(text):
            return datetime.fromisoformat(text)
        if len(text) <= 100 and (time := _parse(_tidy(text), order)):
            return time
    except Ambiguous as error:
        raise Ambiguous(f"{shorten(text)} {error}") from None
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{shorten(text)} is not a time: {error}") from None
    raise ValueError(f"{shorten(text)} is not a time; write it like 2026-03-04 09:30")


def date_orders(texts: Iterable[str]) -> set[DateOrder]:
    """The orders that these dates prove, by a day above 12."""
    orders: set[DateOrder] = set()
    for text in texts:
        # A short year proves nothing: 26/03/14 may begin with it.
        if (date := _YEAR_LAST.match(_tidy(text[:100]))) and len(date[4]) == 4:
            first, second = int(date[1]), int(date[3])
            if min(first, second) <= 12 < max(first, second) <= 31:
                orders.add("dmy" if first > 12 else "mdy")
    return orders


def _tidy(text: str) -> str:
    return _WEEKDAY.sub("", " ".join(unicodedata.normalize("NFKC", text).lower().split()))


def _parse(text: str, order: DateOrder | None) -> datetime | None:
    if (compact := _COMPACT.fullmatch(text)) and text.startswith(("19", "20")):
        year, month, day, hour, minute, second, zone = compact.groups()
        text = f"{year}-{month}-{day} {hour or 0}:{minute or '00'}:{second or '00'}{zone or ''}"
    if _NUMBER.fullmatch(text):
        return _from_unix(float(text))
    clock = _CLOCK.search(text)
    date = _parse_date(text[: clock.start()] + (clock["year"] or "") if clock else text, order)
    return _with_clock(date, clock) if date and clock else date


def _from_unix(number: float) -> datetime:
    # From 2001 to 2096, so that no two units, and no other kind of number, can be confused.
    for per_second in 1, 1e3, 1e6, 1e9:
        if 1e9 <= number / per_second < 4e9:
            return EPOCH + timedelta(seconds=number / per_second)
    raise Ambiguous("could count seconds or a spreadsheet's days; write it like 2026-03-04 09:30")


def _parse_date(text: str, order: DateOrder | None) -> datetime | None:
    if date := _YEAR_FIRST.fullmatch(text):
        return datetime(int(date[1]), int(date[3]), int(date[4]))
    if date := _YEAR_LAST.fullmatch(text):
        first, second, year = int(date[1]), int(date[3]), int(date[4])
        if len(date[4]) == 2:
            if order is None:
                raise Ambiguous("does not show which part is the year; write it like 2026-03-04")
            year += 2000 if year < 69 else 1900
        if order is None and date[2] != "." and first != second and max(first, second) <= 12:
            one, other = datetime(year, second, first), datetime(year, first, second)
            raise Ambiguous(
                f"could be {first} {one:%B} or {second} {other:%B}; write {one.date()} or {other.date()}"
            )
        day_first = order == "dmy" if order else second <= 12
        return datetime(year, second, first) if day_first else datetime(year, first, second)
    for pattern in _NAMED_MONTH:
        if (date := pattern.fullmatch(text)) and date["month"] in _MONTHS:
            return datetime(int(date["year"]), _MONTHS[date["month"]], int(date["day"]))
    return None


def _with_clock(date: datetime, clock: re.Match[str]) -> datetime:
    hour, minute, second = int(clock["hour"]), int(clock["minute"]), int(clock["second"] or 0)
    if clock["half"]:
        if not 1 <= hour <= 12:
            raise ValueError("with AM or PM the hour must be from 1 to 12")
        hour = hour % 12 + 12 * (clock["half"] == "p")
    if (hour, minute, second) == (24, 0, 0):
        date, hour = date + timedelta(days=1), 0
    microsecond = int((clock["fraction"] or "").ljust(6, "0")[:6])
    zone = _zone(clock["zone"], clock["offset"])
    return date.replace(hour=hour, minute=minute, second=second, microsecond=microsecond, tzinfo=zone)


def _zone(name: str | None, offset: str | None) -> tzinfo | None:
    if name not in (None, "z", "utc", "gmt"):
        raise Ambiguous("gives its zone by letters, which differ by country; write an offset such as -05:00")
    if not offset:
        return UTC if name else None
    digits = offset[1:].replace(":", "")
    hours, minutes = (digits, 0) if len(digits) <= 2 else (digits[:-2], digits[-2:])
    if int(hours) > 23:
        raise ValueError("its offset is a day or more")
    span = timedelta(hours=int(hours), minutes=int(minutes))
    return timezone(-span if offset[0] == "-" else span)
