"""The times of one table, in UTC."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cached_property, partial
from zoneinfo import ZoneInfo

from ...schemas.errors import InputError, shorten
from ...schemas.inputs.market_check import Unreadable
from ..files.ambiguity import Ambiguous
from ..files.cells import Cell, read_number
from ..files.numbers import readings
from ..files.table import Table
from ..files.times import EPOCH, DateOrder, date_orders, parse_spelling
from ..files.wording import counted
from ..files.xlsx import DAY_ZERO, from_days
from .settings import Settings

_NO_TIME = {"", "unknown", "none", "null", "nan", "nat", "n/a", "na", "-", "\\n", "running", "pending", "-1"}
_YEAR_LAST = re.compile(r"(?:[A-Za-z]+,? )?\d\d?[-/.]\d\d?[-/.]\d\d")
_COUNT = re.compile(r"\d+(?:[.,]\d+)?")
_NEGATIVE = re.compile(r"-[\d.,]+")
_FORMATS = ("dmy", "mdy", "seconds", "serial")
_FIRST_YEAR, _LAST_YEAR = 1971, 2099


def is_unset(cell: Cell) -> bool:
    """Whether the cell says that something has not happened yet."""
    return cell == -1 or (isinstance(cell, str) and cell.strip().lower() in _NO_TIME)


class Clock:
    def __init__(self, settings: Settings, table: Table, *columns: int) -> None:
        """`columns` hold every time in the table, to see whether its dates put the day first."""
        self._format = settings.time_format
        if self._format and self._format not in _FORMATS and "%" not in self._format:
            cause = (
                f"must be {', '.join(_FORMATS)} or a pattern such as %d/%m/%Y, not {shorten(self._format)}"
            )
            raise InputError.at("--time-format", cause)
        self._zone_name = settings.timezone
        self._zone = _zone_named(settings.timezone) if settings.timezone else UTC
        self._texts = partial(table.texts, *columns)
        self._numbers = table.numbers(columns[0], settings.decimal)
        self._saw_no_zone = False
        self._in_clock_change = 0
        self._in_doubt: str | None = None

    @property
    def zero(self) -> datetime | None:
        """Where the history starts, if its times count from there."""
        return EPOCH if self._format == "seconds" else None

    def is_before_history(self, cell: Cell) -> bool:
        """Whether the cell has what traces write for a time before their own start."""
        text = str(cell).strip()
        is_zero = text in ("0", "0.0") or text.startswith("1970-01-01")
        return is_unset(cell) or _NEGATIVE.fullmatch(text) is not None or (is_zero and not self.zero)

    def time_before(self, cell: Cell) -> timedelta:
        """How long before the history's start that is, if the cell tells."""
        text = str(cell).strip()
        if not self.zero or is_unset(cell) or not _NEGATIVE.fullmatch(text):
            return timedelta()
        with suppress(ValueError):
            return self._from_count(-cell if isinstance(cell, float) else text[1:]) - EPOCH
        return timedelta()

    def read(self, cell: Cell) -> datetime:
        time = self._in_utc(self._as_written(cell))
        if time.year > _LAST_YEAR or (time.year < _FIRST_YEAR and self._format != "seconds"):
            raise ValueError(f"{time.date()} is a placeholder, or a slip")
        return time

    def read_end(self, cell: Cell, begin: datetime) -> datetime | None:
        """None for a job that has not ended."""
        if is_unset(cell) or (cell in (0, "0") and self._format != "seconds"):
            return None
        written = self._as_written(cell)
        if written.year > _LAST_YEAR:
            return None
        time = self._in_utc(written)
        # In the hour that is repeated when clocks go back, an end may read earlier than its beginning.
        if time < begin and written.tzinfo is None:
            return written.replace(tzinfo=self._zone, fold=1).astimezone(UTC)
        return time

    def notes(self) -> Iterator[str]:
        if self._saw_no_zone and not self._zone_name:
            yield "times with no zone are read as UTC; --timezone gives another"
        if self._in_doubt:
            yield f"{self._in_doubt}; if its mark groups thousands, pass --decimal point or --decimal comma"
        if self._in_clock_change:
            times = counted(self._in_clock_change, "time")
            yield f"{times} in an hour that {self._zone_name} repeats or skips may be off by that hour"

    def _in_utc(self, time: datetime) -> datetime:
        if time.tzinfo is None:
            self._saw_no_zone = True
            time = time.replace(tzinfo=self._zone)
            if self._zone is not UTC and time.utcoffset() != time.replace(fold=1).utcoffset():
                self._in_clock_change += 1
        try:
            return time.astimezone(UTC)
        except OverflowError:
            raise ValueError(f"{time.date()} is out of range") from None

    def _as_written(self, cell: Cell) -> datetime:
        if isinstance(cell, datetime):
            return cell
        if isinstance(cell, Unreadable):
            raise ValueError(cell.cause)
        if isinstance(cell, timedelta):
            raise ValueError(f"{cell} is a time of day with no date")
        text = cell.strip() if isinstance(cell, str) else f"{cell:f}".rstrip("0").rstrip(".")
        if not text:
            raise ValueError("is empty")
        if self._format in ("seconds", "serial"):
            return self._from_count(cell)
        if self._format and "%" in self._format:
            try:
                return datetime.strptime(text, self._format)
            except (ValueError, re.error):
                raise ValueError(f"{shorten(text)} does not fit --time-format") from None
        try:
            return parse_spelling(text, self._order if _YEAR_LAST.match(text) else None)
        except Ambiguous as error:
            if _COUNT.fullmatch(text):
                if float(text) == 0:
                    raise ValueError(
                        "0 is no time; if times count from 0, pass --time-format seconds"
                    ) from None
                raise Ambiguous(f"{error}, or pass --time-format seconds or --time-format serial") from None
            if _YEAR_LAST.match(text) and "zone" not in str(error):
                raise Ambiguous(f"{error}, or pass --time-format dmy or --time-format mdy") from None
            raise

    def _from_count(self, cell: str | float) -> datetime:
        try:
            count = read_number(cell, self._numbers)
        except Ambiguous:  # Seconds to three places are common, so this is noted and not refused.
            count = min(readings(str(cell).strip()).values())
            self._in_doubt = self._in_doubt or f"the time {shorten(cell)} is read as {count:g}"
        if count < 0:
            raise ValueError(f"must not be negative with --time-format {self._format}, not {shorten(cell)}")
        try:
            return (
                EPOCH + timedelta(seconds=count) if self._format == "seconds" else DAY_ZERO + from_days(count)
            )
        except OverflowError:
            raise ValueError(f"{shorten(cell)} is out of range") from None

    @cached_property
    def _order(self) -> DateOrder | None:
        if self._format in ("dmy", "mdy"):
            return self._format
        orders = date_orders(self._texts())
        if len(orders) > 1:
            raise Ambiguous("some dates put the day first and some the month; write them all like 2026-03-04")
        return orders.pop() if orders else None


def _zone_named(name: str) -> tzinfo:
    try:
        if re.fullmatch(r"[+-]\d\d:?\d\d", name):
            return datetime.strptime(name, "%z").tzinfo or UTC
        return ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        cause = f"{shorten(name)} is not a known zone; give one like Europe/Berlin, or an offset like +01:00"
        raise InputError.at("--timezone", cause) from None
