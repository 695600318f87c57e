"""Events that did not count: those that were rejected, and those that are held."""

from collections import deque
from collections.abc import Iterable

from ....schemas.outputs.rounds import RoundRecord
from ....streams.clients.rejects import time_of
from ....streams.machine.rejects import Reject, market_of, named
from ...files.wording import counted
from .terminal import say, show, table

_MOST_ROWS = 50


def show_rejects(rejects: Iterable[Reject], everything: bool = False) -> int:
    """Returns how many there were."""
    latest = deque(enumerate(rejects, 1), None if everything else _MOST_ROWS)
    if not latest:
        return 0
    show(
        table(
            ("time (UTC)", "market", "node", "event", "reason", "detail"), (_row(each) for _, each in latest)
        )
    )
    if (count := latest[-1][0]) > len(latest):
        say(f"These are the last {len(latest)} of {count:,}; `orgmarket rejects --all` has them all.")
    return count


def say_held(round: RoundRecord) -> None:
    say(f"warning: market {round.market} has entries that are held until these names exist:")
    for entry in round.held_entries:
        what = " ".join(filter(None, (entry.kind, entry.node, entry.resource)))
        say(f"  {what}: there is no {entry.missing!r}")
    if more := round.held - len(round.held_entries):
        say(f"  and {counted(more, 'other')}")


def _row(reject: Reject) -> list[str]:
    text = reject["text"]
    event = " ".join(filter(None, (named(text, "type"), named(text, "resource"))))
    cells = market_of(reject), reject.get("node"), event or text[:40], reject["reason"], reject["detail"]
    return [f"{time_of(reject):%Y-%m-%d %H:%M:%S}", *(_harmless(cell or "") for cell in cells)]


def _harmless(text: str) -> str:
    """It comes from any producer, and must not drive the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
