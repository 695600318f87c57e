"""A round as the records of the output topics."""

from collections.abc import Iterator, Mapping
from hashlib import sha256
from typing import Any

import orjson

from ...engine.kernels.framing import Packed
from ...engine.round import render
from ...engine.round.clearing import Rules
from ...schemas.values.fields import format_time
from .markets import Round

_MOST_SHORTFALLS = 20


class RoundRecords:
    def __init__(self, round: Round) -> None:
        self._round, self._digest = round, sha256()
        self._head = {"v": 1, "market": round.market, "round": round.number, "time": format_time(round.time)}

    def changes(self, topic: str) -> Iterator[tuple[bytes, bytes]]:
        """The keys and values for `prices` or for `allocations`."""
        for each in self.packed_changes(topic):
            yield from each.entries() if isinstance(each, Packed) else [each]

    def packed_changes(self, topic: str) -> Iterator[tuple[bytes, bytes] | Packed]:
        round, head = self._round, orjson.dumps(self._head)[:-1] + b","
        if not (round.clearing and round.is_fresh):
            return
        market = round.market
        if topic == "prices":
            for node, body in render.changed_prices(round.clearing):
                yield f"{market}/{node}".encode(), head + body[1:]
            return
        for nodes, text, start in render.allocation_batches(round.clearing):
            self._digest.update(text)
            yield Packed(
                [f"{market}/{node}".encode() for node in nodes], head, text, start[:-1] + 1, start[1:]
            )

    @property
    def digest(self) -> str:
        """Of the allocations that `changes` has given. It outlives their compaction."""
        return self._digest.hexdigest()

    def summary(
        self, offsets: Mapping[str, int], partition: int, rules: Rules, written: Mapping[str, Any]
    ) -> bytes:
        round = self._round
        fields = {
            "offsets": offsets,
            "partition": partition,
            "converged": round.converged,
            "certified": not round.error,
            "error": round.error,
            "sweeps": round.sweeps,
            "residual": round.residual,
            "margin": rules.margin,
            "revision": rules.revision,
            "moved": round.moved,
            "held": round.held.total,
            "held_entries": round.held.first,
            "written": written,
            "grants_digest": self.digest,
        }
        if clearing := round.clearing:
            if clearing.planning and (short := len(clearing.planning.shortfalls)):
                fields |= {
                    "short_guarantees": short,
                    "shortfalls": render.shortfalls(clearing, _MOST_SHORTFALLS),
                }
            if clearing.snapshot.controls.saves:
                fields["interval"] = rules.interval
        if round.is_frozen:
            fields["frozen"] = True
        if round.is_removed:
            fields["removed"] = True
        if round.controls_from:
            fields["controls_from"] = round.controls_from
        return orjson.dumps(self._head | fields)
