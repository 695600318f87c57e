"""What commands print. Results go to standard output, and all else to standard error."""

import sys
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import cache
from typing import TYPE_CHECKING, Any

from ....engine.explain.words import duration

if TYPE_CHECKING:
    from rich.console import Console, RenderableType
    from rich.table import Table

Cell = str | float | None

_OLD_SECONDS = 150
"""Two of the usual intervals, and some slack."""


def console(stderr: bool = False) -> "Console":
    """One that takes users' text as text, and does not wrap what goes to a file."""
    from rich.console import Console

    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 4096
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def show(*items: "RenderableType") -> None:
    out = console()
    for item in items:
        out.print(item)


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def print_json(document: Any) -> None:
    import orjson

    print_pieces([orjson.dumps(document)])


def print_pieces(line: Iterable[bytes]) -> None:
    sys.stdout.buffer.writelines(line)
    sys.stdout.buffer.write(b"\n")
    sys.stdout.buffer.flush()


def table(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> "Table":
    """A column of numbers is set to the right. None is a dash."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    from ....engine.explain.words import number

    rows = list(rows)
    result = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, title in enumerate(header):
        is_text = any(isinstance(row[index], str) for row in rows)
        result.add_column(Text(title), justify="left" if is_text else "right", overflow="fold")
    for row in rows:
        result.add_row(*(Text(cell if isinstance(cell, str) else number(cell)) for cell in row))
    return result


@contextmanager
def progress(description: str, total: float | None) -> Generator[Callable[[float], object]]:
    """A bar on a terminal, and nothing elsewhere. Call what it gives with each step's size."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.progress import Progress

    with Progress(console=console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda step: bar.advance(task, step)


def compile_kernels() -> None:
    """A new install compiles them all at once, so that no later command has to wait."""
    from ....engine.round.warm_up import is_cache_unfilled, warm_up

    announce_compiling()
    if is_cache_unfilled():
        warm_up()


@cache
def announce_compiling(say: Callable[[str], object] = say) -> None:
    """Explains the one long wait that a new install has."""
    from numba.core import event

    class Announcer(event.Listener):
        said = False

        def on_start(self, event: Any) -> None:
            if not Announcer.said:
                Announcer.said = True
                say("Compiling kernels. This takes about a minute, once; they are cached afterwards.")

        def on_end(self, event: Any) -> None:
            pass

    event.register("numba:compile", Announcer())


def say_if_old(market: str, time: datetime) -> None:
    """Of a service's latest round. The last grants stand when rounds stop, and look as good as new."""
    if (seconds := (datetime.now(UTC) - time).total_seconds()) > _OLD_SECONDS:
        say(f"warning: the latest round of market {market} is {duration(seconds)} old")
