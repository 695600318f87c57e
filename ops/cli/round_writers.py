"""What `replay` can make of its rounds. Each writer keeps only what it needs, however long the log."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol, TextIO

import orjson

from ...engine import render
from ...engine.clearing import Clearing
from ...schemas.fields import format_time
from ...streams.markets import Round
from ..files.csv_out import Value, csv_writer
from .terminal import show, table

_NOTHING = {"prices": [], "allocations": [], "flows": [], "conversions": []}


class Writer(Protocol):
    def add(self, round: Round) -> None: ...
    def close(self) -> None: ...


class JsonLines:
    def __init__(self) -> None:
        self._bodies: dict[str, tuple[Clearing | None, bytes]] = {}

    def add(self, round: Round) -> None:
        clearing = round.clearing
        if round.market not in self._bodies or self._bodies[round.market][0] is not clearing:
            self._bodies[round.market] = (
                clearing,
                orjson.dumps(render.tables(clearing) if clearing else _NOTHING)[1:],
            )
        seconds = render.solve_seconds(clearing) if clearing and round.is_fresh else 0.0
        head = {
            "v": 1,
            "market": round.market,
            "round": round.number,
            "time": format_time(round.time),
            "converged": round.converged,
            "certified": not round.error,
            "error": round.error,
            "moved": round.moved,
            "held": round.held.total,
            "stats": {"sweeps": round.sweeps, "residual": round.residual, "solve_seconds": seconds},
        }
        sys.stdout.buffer.write(b"%b,%b\n" % (orjson.dumps(head)[:-1], self._bodies[round.market][1]))

    def close(self) -> None:
        sys.stdout.buffer.flush()


class TidyCsv:
    """A row for each bid in each round."""

    _FIELDS = ("node", "resource", "amount", "granted", "price", "spend", "limited_by")

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._write = stream, csv_writer(stream, ("market", "round", "time", *self._FIELDS))

    def add(self, round: Round) -> None:
        if clearing := round.clearing:
            head = round.market, round.number, format_time(round.time)
            rows = render.allocations(clearing, clearing.layout.by_node)
            self._write((*head, *(row[name] for name in self._FIELDS)) for row in rows)

    def close(self) -> None:
        self._stream.flush()


@dataclass
class _Tally:
    first: Round
    last: Round
    counts: list[float] = field(default_factory=lambda: [0.0] * 6)
    standing: tuple[bool, float, float] = (False, 0.0, 0.0)


class Summary:
    def __init__(self) -> None:
        self._tallies: dict[str, _Tally] = {}

    def add(self, round: Round) -> None:
        tally = self._tallies.setdefault(round.market, _Tally(round, round))
        if round.clearing and (round.is_fresh or tally.first is round):
            clearing = round.clearing
            paid = bool(
                (clearing.equilibrium.price[clearing.layout.cell][clearing.grants.granted > 0] > 0).any()
            )
            tally.standing = paid, float(clearing.grants.granted.sum()), clearing.problem.total_supply
        tally.last = round
        for index, value in enumerate((1, not round.error, round.moved, *tally.standing)):
            tally.counts[index] += value

    def close(self) -> None:
        from .views import clearing_view

        for tally in self._tallies.values():
            if tally.last.clearing:
                show(f"Round {tally.last.number:,}, the last.", clearing_view(tally.last.clearing))
        header = "market", "from", "to", "rounds", "certified", "scarce", "% granted", "changed hands"
        show(table(header, self._rows()))

    def _rows(self) -> Iterator[list[Value]]:
        for market, tally in self._tallies.items():
            rounds, certified, moved, scarce, granted, supply = tally.counts
            times = format_time(tally.first.time), format_time(tally.last.time)
            yield [
                market,
                *times,
                rounds,
                certified,
                scarce,
                100 * granted / supply if supply else None,
                moved,
            ]
