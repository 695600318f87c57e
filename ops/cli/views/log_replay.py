"""A log file as rounds, with its progress and its bad lines on standard error."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from ....engine.round.clearing import Rules
from ....schemas.errors import InputError, shorten
from ....streams.machine.markets import Round
from ....streams.machine.replay import Replay
from ...files.event_log import log_lines
from ...files.sniff import MARKET_SUFFIXES, is_event_log, suffix_of
from ...files.wording import counted, listed
from .terminal import announce_compiling, progress, say

_MOST_WARNINGS = 1_000


class LogReplay(Replay):
    def __init__(
        self, path: Path, interval: float, margin: float, market: str | None, strict: bool = False
    ) -> None:
        super().__init__(interval, Rules(margin), self._report, market)
        self._path = Path("/dev/stdin") if path == Path("-") else path
        self._strict, self._warnings = strict, 0

    def run(self, until: datetime | None = None) -> Iterator[Round]:
        path = self._path
        if path.is_dir() or (
            path.is_file() and suffix_of(path) in MARKET_SUFFIXES and not is_event_log(path)
        ):
            raise InputError.at(path, "is not an event log; a market file is for `orgmarket clear`")
        announce_compiling()
        with progress("Replaying", path.stat().st_size if path.is_file() else None) as advance:
            yield from self.rounds(log_lines(path, advance), until)
        if self.late:
            say(f"note: {counted(self.late, 'event')} came after their time, and counted in the next round")
        if self.rejected:
            say(f"note: {counted(self.rejected, 'event')} rejected, {self.accepted:,} accepted")
        for name, market in self.markets.running.items():
            if market.last and (held := market.last.held).total:
                missing = listed(dict.fromkeys(entry["missing"] for entry in held.first))
                say(f"note: market {name} ends with {held.total:,} held, for lack of {missing}")
        if not self.accepted:
            which = f" for market {shorten(self._only)}" if self._only else ""
            raise InputError.at(path, f"has no event that applies{which}{' by that time' if until else ''}")

    def _report(self, line: int, message: str) -> None:
        if self._strict:
            raise InputError.at(f"{self._path}, line {line}", message)
        self._warnings += 1
        if self._warnings <= _MOST_WARNINGS:
            say(f"warning: {self._path}, line {line}: {message}")
        elif self._warnings == _MOST_WARNINGS + 1:
            say("warning: further warnings are only counted")
