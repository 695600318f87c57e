"""What `replay` can make of its rounds. Each writer keeps only what it needs, however long the log."""

import sys
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, Protocol, TextIO

import orjson

from ....engine.round import render
from ....engine.round.clearing import Clearing
from ....schemas.values.fields import format_time
from ....streams.machine.markets import Round
from ...files.csv_out import Value, csv_writer
from .clearing import CSV_FIELDS, clearing_view
from .terminal import show, table

_NOTHING = b',"prices":[],"allocations":[],"flows":[],"conversions":[]'


class Writer(Protocol):
    def add(self, round: Round) -> None: ...
    def close(self) -> None: ...


class JsonLines:
    def __init__(self) -> None:
        self._bodies: dict[str, tuple[Clearing | None, list[bytes]]] = {}

    def add(self, round: Round) -> None:
        clearing, known = round.clearing, self._bodies.get(round.market)
        if not known or known[0] is not clearing:
            body = [*(render.tables_json(clearing) if clearing else [_NOTHING]), b"}\n"]
            known = self._bodies[round.market] = clearing, body
        seconds = render.solve_seconds(clearing) if clearing and round.is_fresh else 0.0
        head = {
            "v": 1,
            "market": round.market,
            "round": round.number,
            "time": round.time,
            "converged": round.converged,
            "certified": not round.error,
            "error": round.error,
            "moved": round.moved,
            "held": round.held.total,
            "stats": {"sweeps": round.sweeps, "residual": round.residual, "solve_seconds": seconds},
        }
        line = [orjson.dumps(head, option=orjson.OPT_UTC_Z)[:-1], *known[1]]
        # A short line goes in one piece, since PYTHONUNBUFFERED makes a system call of each.
        sys.stdout.buffer.writelines(line if len(line) > 3 else [b"".join(line)])

    def close(self) -> None:
        sys.stdout.buffer.flush()


class TidyCsv:
    """A row for each bid in each round."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._write = stream, csv_writer(stream, ("market", "round", "time", *CSV_FIELDS))

    def add(self, round: Round) -> None:
        if clearing := round.clearing:
            head = round.market, round.number, format_time(round.time)
            rows = render.allocations(clearing, clearing.layout.by_node)
            self._write((*head, *(row[name] for name in CSV_FIELDS)) for row in rows)

    def close(self) -> None:
        self._stream.flush()


class _Use(NamedTuple):
    """Of one clearing."""

    is_scarce: bool = False
    granted: float = 0.0
    supply: float = 0.0


def _use_of(clearing: Clearing) -> _Use:
    price, granted = clearing.equilibrium.price[clearing.layout.cell], clearing.grants.granted
    return _Use(bool((price[granted > 0] > 0).any()), float(granted.sum()), clearing.problem.total_supply)


@dataclass
class _Tally:
    """Sums over one market's rounds."""

    start: datetime
    last: Round
    standing: _Use = _Use()  # noqa: RUF009 (immutable)
    rounds: int = 0
    certified: int = 0
    scarce: int = 0
    granted: float = 0.0
    supply: float = 0.0
    moved: float = 0.0

    def add(self, round: Round) -> None:
        if round.clearing and (round.is_fresh or not self.rounds):
            self.standing = _use_of(round.clearing)
        self.last = round
        self.rounds += 1
        self.certified += not round.error
        self.scarce += self.standing.is_scarce
        self.granted += self.standing.granted
        self.supply += self.standing.supply
        self.moved += round.moved

    def row(self) -> list[Value]:
        times = format_time(self.start), format_time(self.last.time)
        share = 100 * self.granted / self.supply if self.supply else None
        return [self.last.market, *times, self.rounds, self.certified, self.scarce, share, self.moved]


class Summary:
    def __init__(self) -> None:
        self._tallies: dict[str, _Tally] = {}

    def add(self, round: Round) -> None:
        self._tallies.setdefault(round.market, _Tally(round.time, round)).add(round)

    def close(self) -> None:
        for tally in self._tallies.values():
            if tally.last.clearing:
                show(f"Round {tally.last.number:,}, the last.", clearing_view(tally.last.clearing))
        header = "market", "from", "to", "rounds", "certified", "scarce", "% granted", "changed hands"
        show(table(header, [tally.row() for tally in self._tallies.values()]))
