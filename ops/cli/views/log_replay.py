"""Log files as rounds, with their progress and their bad lines on standard error."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

from ....engine.round.clearing import Rules
from ....schemas.errors import InputError, shorten
from ....streams.machine.log_times import Lines, merged_events
from ....streams.machine.markets import Round
from ....streams.machine.replay import Replay
from ...files.event_log import accents_of, log_lines
from ...files.sniff import MARKET_SUFFIXES, is_event_log, suffix_of
from ...files.wording import counted, listed
from .terminal import compile_kernels, progress, say

_MOST_WARNINGS = 1_000


class LogReplay(Replay):
    def __init__(
        self,
        logs: Path | Sequence[Path],
        interval: float,
        margin: float,
        market: str | None,
        strict: bool = False,
    ) -> None:
        super().__init__(interval, Rules(margin), self._report, market)
        paths = [logs] if isinstance(logs, Path) else logs
        self._paths = [Path("/dev/stdin") if path == Path("-") else path for path in paths]
        self._strict, self._warnings = strict, 0

    def run(self, until: datetime | None = None) -> Iterator[Round]:
        paths, accents = self._paths, accents_of(self._paths)
        for index, path in enumerate(paths):
            if path.is_dir() or (
                path.is_file() and suffix_of(path) in MARKET_SUFFIXES and not is_event_log(path)
            ):
                raise InputError.at(path, "is not an event log; a market file is for `orgmarket clear`")
            if path.resolve() in map(Path.resolve, paths[:index]):
                raise InputError.at(path, "is given twice, and would count twice")
        compile_kernels()
        size = sum(path.stat().st_size for path in paths) if all(map(Path.is_file, paths)) else None
        with progress("Replaying", size) as advance:

            def numbered(index: int) -> Lines:
                """So that one number tells both the log and the line."""
                lines = log_lines(paths[index], advance, accents)
                if len(paths) == 1:
                    return lines
                return ((line * len(paths) + index, message) for line, message in lines)

            yield from self.rounds_of(
                merged_events(list(map(numbered, range(len(paths)))), self._report, self._round_of), until
            )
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
            raise InputError.at(
                ", ".join(map(str, paths)),
                f"has no event that applies{which}{' by that time' if until else ''}",
            )

    def _report(self, number: int, message: str) -> None:
        line, index = divmod(number, len(self._paths))
        place = f"{self._paths[index]}, line {line}"
        if self._strict:
            raise InputError.at(place, message)
        self._warnings += 1
        if self._warnings <= _MOST_WARNINGS:
            say(f"warning: {place}: {message}")
        elif self._warnings == _MOST_WARNINGS + 1:
            say("warning: further warnings are only counted")
