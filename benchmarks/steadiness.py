"""Chips that change hands under our grants, against largest-remainder rounding with no memory.

    python benchmarks/steadiness.py [LOG]

Every method gets the same amounts in each round, and is counted by the same measures, which are taken
here from its grants and placements. A log, such as the Helios trace, is measured beside the company.
"""

import argparse
import random
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from orgmarket.engine.kernels.arrays import owners
from orgmarket.engine.round.clearing import Clearing, Rules, clear
from orgmarket.engine.round.memory import NO_MEMORY, Memory
from orgmarket.ops.cli.views.log_replay import LogReplay
from orgmarket.ops.cli.views.terminal import progress, show, table
from orgmarket.ops.demo.company import Company
from orgmarket.schemas.errors import InputError
from orgmarket.schemas.inputs.events import DemandEvent, Event, SharesEvent
from orgmarket.schemas.values import defaults
from orgmarket.streams.machine.markets import Markets, Round
from orgmarket.streams.machine.replay import EPOCH

MARGINS = 0.0, 0.1, defaults.MARGIN, 0.5, 1.0
Pieces = dict[tuple[int, tuple[int, int]], float]
"""By the bid's slot, and the holder and resource of the supply."""


class Change(NamedTuple):
    moved: float
    """Chips of one supply that one bid gave up and another took: the `moved` of a round."""
    regranted: float
    """The same from the grants alone, whatever their placement."""
    preempted: float
    """Chips that a bid no longer has where it had them, less those that its cap no longer asks for."""
    off: float
    """Half the distance from amounts to grants: the chips that rounding puts with another bid."""


@dataclass
class Method:
    """One way to round one market, from round to round."""

    margin: float | None
    """None has no memory."""
    memory: Memory = NO_MEMORY
    pieces: Pieces = field(default_factory=dict)
    off: float = 0.0

    def follow(self, round: Round) -> Change:
        if not round.is_fresh or round.clearing is None:
            # The same market gives the same grants again, with or without memory.
            return Change(0, 0, 0, self.off)
        clearing = clear(round.clearing.snapshot, self.memory, round.clearing.layout, Rules(self.margin or 0))
        assert not clearing.verdict.failure, clearing.verdict.failure
        before, self.pieces = self.pieces, pieces_of(clearing)
        self.off = float(np.abs(clearing.grants.granted - clearing.equilibrium.amount).sum() / 2)
        caps = dict(zip(clearing.layout.slot.tolist(), clearing.problem.bids.cap.tolist(), strict=True))
        change = Change(*compare(before, self.pieces, caps), self.off)
        if self.margin is not None:
            self.memory = clearing.memory
            assert np.isclose(change.moved, clearing.changes.moved), "the engine counts otherwise"
        return change


def pieces_of(clearing: Clearing) -> Pieces:
    layout, pieces = clearing.layout, clearing.grants.pieces
    zone, resource = np.divmod(pieces.source, len(layout.graph) or 1)
    supplies = zip(layout.zones.node[zone].tolist(), layout.graph.ids[resource].tolist(), strict=True)
    keys = zip(layout.slot[owners(pieces.start)].tolist(), supplies, strict=True)
    return dict(zip(keys, pieces.quantity.tolist(), strict=True))


def compare(before: Pieces, after: Pieces, caps: dict[int, float]) -> tuple[float, float, float]:
    gained, lost, net, had, kept = (defaultdict(float) for _ in range(5))
    for key in before.keys() | after.keys():
        (slot, supply), change = key, after.get(key, 0) - before.get(key, 0)
        (gained if change > 0 else lost)[supply] += abs(change)
        net[slot] += change
        had[slot] += before.get(key, 0)
        kept[slot] += min(before.get(key, 0), after.get(key, 0))
    preempted = sum(min(quantity, caps.get(slot, 0)) - kept[slot] for slot, quantity in had.items())
    moved = sum(min(quantity, lost[supply]) for supply, quantity in gained.items())
    regranted = min(sum(max(sign * change, 0) for change in net.values()) for sign in (1, -1))
    return moved, regranted, preempted


def trembling(opening: list[Event], seed: int) -> Callable[[], list[Event]]:
    """A step in which nothing changes but every team's shares, by a hair around 1."""
    rng = random.Random(seed)
    teams = dict.fromkeys((event.market, event.node) for event in opening if isinstance(event, DemandEvent))
    return lambda: [
        SharesEvent(market=market, node=team, set=rng.uniform(0.99, 1.01)) for market, team in teams
    ]


def simulated(opening: list[Event], step: Callable[[], list[Event]], ticks: int) -> Iterator[Round]:
    markets = Markets()
    with progress("Simulating", ticks + 1) as advance:
        for tick in range(ticks + 1):
            for event in step() if tick else opening:
                markets.apply(event)
            for market in markets.running.values():
                yield market.next_round(market.freeze(), EPOCH, Rules())
            advance(1)


def measure(title: str, rounds: Iterator[Round]) -> None:
    """A market's first round has nothing to differ from, and is left out."""
    margins = [None, *MARGINS]
    methods = defaultdict(lambda: [Method(margin) for margin in margins])
    totals, counts = np.zeros((2, len(margins), len(Change._fields))), [0, 0]
    for round in rounds:
        changes = np.array([method.follow(round) for method in methods[round.market]])
        if round.number > 1 and round.clearing:
            price = round.clearing.equilibrium.price
            for part in range(1 + bool(((price > 0) & (price < np.inf)).any())):
                totals[part] += changes
                counts[part] += 1
    names = ["no memory" if margin is None else f"margin {margin:g}" for margin in margins]
    header = "method", "moved", "a round", "fewer", "regranted", "preempted", "off a round"
    for part, total, count in zip(("all", "scarce"), totals, counts, strict=True):
        if part == "scarce" and count in (0, counts[0]):
            show(f"{'All' if count else 'None'} of them are scarce.\n")
        elif count:
            rows = [
                (
                    name,
                    moved,
                    moved / count,
                    f"{1 - moved / total[0, 0]:.1%}" if total[0, 0] else None,
                    *rest,
                    off / count,
                )
                for name, (moved, *rest, off) in zip(names, total, strict=True)
            ]
            show(f"{title}, {part} rounds: {count:,}", table(header, rows), "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("log", nargs="?", type=Path, help="an event log of markets with a unit")
    parser.add_argument("--ticks", type=int, default=1_000, help="of the simulated company")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.log and not args.log.exists():
        parser.error(f"there is no file {args.log}")
    company = Company(args.seed)
    opening = company.opening()
    measure("Simulated company", simulated(opening, company.step, args.ticks))
    measure("Only shares move, within 1%", simulated(opening, trembling(opening, args.seed), args.ticks))
    if args.log:
        measure(args.log.name, LogReplay(args.log, defaults.INTERVAL, defaults.MARGIN, None).run())


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
