"""`what-if`: what some events, or another market file, would change."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from ...schemas.errors import InputError
from ..files.wording import counted
from .options import All, Json
from .source import File, Source, Standing, WhichMarket, with_source
from .views.terminal import print_json, show

if TYPE_CHECKING:
    from ...schemas.inputs.market import MarketFile
    from ..files.proposals import Numbered

app = typer.Typer()


@app.command("what-if")
@with_source
def what_if(
    source: Source,
    first: Annotated[
        str | None,
        Argument(
            metavar="EVENTS", help="The events to try, as JSON Lines; or a market file, such as a new plan."
        ),
    ] = None,
    second: File = None,
    events: Annotated[Path | None, Option(help="The events to try, if FILE could be taken for them.")] = None,
    market: WhichMarket = None,
    as_json: Json = False,
    everything: All = False,
) -> None:
    """Show who would gain and lose by some events, or by another market file."""
    from ..files.proposals import events_and_file, is_market_file, market_meant, read_events

    with ExitStack() as copies:
        tried, path = events_and_file(first, second, events, copies)
        if not is_market_file(tried):
            trial, subject = read_events(tried), None
            standing = source.load(path, market or market_meant(trial, path))
            document = _with_events(standing, trial)
        elif path and is_market_file(path):
            # --events names what is tried. Otherwise the files come in the order of `diff`.
            old, new = (path, tried) if events else (tried, path)
            standing = source.load(old, market)
            document = _instead(source, standing, _read(source, new))
            subject = f"From {first} to {events or second}: {counted(document['applied'], 'change')}."
        elif path or source.bootstrap:
            file, subject = _read(source, tried), None
            standing = source.load(path, market or file.market)
            document = _synced(standing, file)
        else:
            cause = 'is not a file of events, with one {"type": ..., "market": ...} on each line'
            raise InputError.at(tried, f"{cause}. A market file needs a second one, a log or --bootstrap")
    if as_json:
        print_json(standing.dated(document))
    else:
        from .views.answers import what_if_view

        show(what_if_view(standing.dated(document), everything, subject, standing.clearing.is_all_planned))


def _read(source: Source, path: Path) -> "MarketFile":
    from ..files.market import load_market

    return load_market(path, encoding=source.encoding, decimal=source.decimal)


def _instead(source: Source, standing: Standing, file: "MarketFile") -> dict[str, Any]:
    """A plan that leaves supply or demand out is tried on those that stand."""
    from ...engine.explain.what_if import what_if_instead
    from ...engine.state.market import snapshot_of
    from ..files.sync import left_alone

    if left_alone(file) & {"supply", "demand"}:
        return _synced(standing, file)
    return what_if_instead(standing.clearing, source.cleared(snapshot_of(file)).clearing)


def _synced(standing: Standing, file: "MarketFile") -> dict[str, Any]:
    from ..files.sync import sync_events

    return _with_events(standing, enumerate(sync_events(standing.running.state.snapshot(), file), 1))


def _with_events(standing: Standing, events: Iterable["Numbered"]) -> dict[str, Any]:
    from ...engine.explain.what_if import what_if as try_events
    from ...engine.round.clearing import Rules

    return try_events(standing.running.state, standing.clearing, events, Rules(standing.margin))
