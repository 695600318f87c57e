"""The demo's rounds, as a board that keeps up with them."""

import os
import signal
from collections import defaultdict, deque
from collections.abc import Iterator

from rich.console import Group
from rich.live import Live

from ....streams.clients.subscriber import Update
from ...demo.company import GENERATIONS
from ...demo.embedded import free_port
from ...demo.service import demo_service
from .terminal import Cell, compile_kernels, console, say, table

_BARS = "▁▂▃▄▅▆▇█"


def run_demo(rounds: int | None, interval: float, address: tuple[str, int] | None, seed: int) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # The demo talks to its own broker, whatever the environment says of another.
    for name in [name for name in os.environ if name.startswith("ORGMARKET_")]:
        del os.environ[name]
    http, board, out = _http_option(address), _Board(), console()
    say("Starting a broker, a worker and a simulated company.")
    compile_kernels()
    try:
        with (
            demo_service(interval, http, seed) as (bootstrap, updates),
            Live(console=out, auto_refresh=False) as live,
        ):
            if address:
                out.print(f"Live page: http://{http}/")
            out.print(f"Follow it: orgmarket watch --bootstrap {bootstrap}")
            out.print("Ctrl-C stops it.\n")
            for number in board.whole_rounds(updates):
                if out.is_terminal:
                    live.update(board.view(), refresh=True)
                else:
                    out.print(board.view())
                if rounds and number >= rounds:
                    break
    except KeyboardInterrupt:
        say("Stopped.")


def _http_option(address: tuple[str, int] | None) -> str:
    """With a port of our choosing for port 0, since the worker's own choice would show only in its log."""
    if address is None:
        return "off"
    host, port = address
    return f"{f'[{host}]' if ':' in host else host}:{port or free_port()}"


class _Board:
    def __init__(self) -> None:
        self._latest: dict[str, Update] = {}
        self._history: defaultdict[str, deque[float]] = defaultdict(lambda: deque(maxlen=20))

    def whole_rounds(self, updates: Iterator[Update]) -> Iterator[int]:
        """Yields a round's number once the chip generations seen so far have all had it."""
        for update in updates:
            if update.market not in self._latest or update.round > self._latest[update.market].round:
                self._latest[update.market] = update
                if len(self._latest) == len(GENERATIONS) and update.market == max(self._latest):
                    yield min(each.round for each in self._latest.values())

    def view(self) -> Group:
        updates = [self._latest[name] for name in sorted(self._latest)]
        moved = sum(update.record.moved for update in updates)
        heading = (
            f"Round {updates[0].round} at {updates[0].time:%H:%M:%S} UTC: {moved:,.0f} chips changed hands."
        )
        header = "resource", "price", "recent prices", "granted", "teams", "short of cap"
        return Group(
            heading, "", table(header, [row for update in updates for row in self._rows(update)]), ""
        )

    def _rows(self, update: Update) -> Iterator[list[Cell]]:
        # The root is the dearest zone.
        prices = max(
            update.prices.values(), key=lambda zone: sum(price or 0 for price in zone.values()), default={}
        )
        for resource, price in prices.items():
            history = self._history[resource]
            history.append(price or 0.0)
            low, span = min(history), max(history) - min(history)
            bars = "".join(_BARS[round((past - low) / span * 7) if span else 0] for past in history)
            grants = [
                grant
                for grants in update.allocations.values()
                for grant in grants
                if grant.resource == resource
            ]
            short = sum(grant.limited_by != "cap" for grant in grants)
            yield [resource, price, bars, sum(grant.granted for grant in grants), len(grants), short]
