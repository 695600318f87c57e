"""`explain`: why a node got what it got."""

import os
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from ...schemas.errors import InputError, ServiceError
from .options import All, Json
from .source import File, Source, Standing, WhichMarket, with_source
from .views.terminal import print_json, show

if TYPE_CHECKING:
    from ...streams.machine.markets import Round

app = typer.Typer()


@app.command()
@with_source
def explain(
    source: Source,
    first: Annotated[str | None, Argument(metavar="NODE", help="A team, or any other node.")] = None,
    second: File = None,
    node: Annotated[str | None, Option(help="The node, if its name could be taken for a file's.")] = None,
    since: Annotated[
        str | None,
        Option(
            metavar="TIME", help="Say what has changed since then, and why. A time, or an age such as 24h."
        ),
    ] = None,
    market: WhichMarket = None,
    as_json: Json = False,
    everything: All = False,
) -> None:
    """Say why a node got what it got, and what would get it more."""
    node, path = _node_and_file(first, second, node, is_live=bool(source.bootstrap))
    standing = source.load(path, market, None if since is None else _time_or_age(since, source.at))
    from ...engine.explain.node import explain as explain_node

    document = standing.dated(explain_node(standing.clearing, node))
    if standing.earlier:
        document["since"] = _since(standing, standing.earlier, node)
    if as_json:
        print_json(document)
    else:
        from .views.answers import explanation_view

        show(explanation_view(document, everything))


def _time_or_age(text: str, at: datetime | None) -> datetime:
    """An age counts back from `--at`, or from now."""
    from ..files.durations import read_age
    from ..files.times import parse_when

    try:
        age = read_age(text)
        return parse_when(text) if age is None else (at or datetime.now(UTC)) - age
    except (ValueError, OverflowError) as error:
        raise InputError.at("--since", f"{error}, or give an age such as 24h") from None


def _since(standing: Standing, earlier: "Round", node: str) -> dict[str, Any]:
    from ...engine.explain.since import changes_of
    from ...schemas.values.fields import format_time

    if earlier.time >= standing.round.time:
        cause = f"must be before the round that is explained, at {format_time(standing.round.time)}"
        raise InputError.at("--since", f"{cause}; an age counts back from now, or from --at")
    if earlier.clearing is None:
        raise ServiceError(f"market {earlier.market} had not cleared by then: {earlier.error}")
    changes = changes_of(earlier.clearing, standing.clearing, node)
    return {"round": earlier.number, "time": format_time(earlier.time), **changes}


def _node_and_file(
    first: str | None, second: str | None, node: str | None, is_live: bool
) -> tuple[str, Path | None]:
    if node is not None:
        if second is not None:
            raise InputError.at("--node", "names the node, so give only a file beside it")
        return node, None if first is None else Path(first)
    if first is None or (second is None and not is_live):
        raise InputError.at(
            "", "name a node and a source: explain NODE FILE, or explain NODE --bootstrap H:P"
        )
    if second is None:
        return first, None
    if _likeness_to_a_file(first) > _likeness_to_a_file(second):
        return second, Path(first)
    return first, Path(second)


def _likeness_to_a_file(text: str) -> tuple[bool, ...]:
    """A team may well share its name with a folder nearby, and a file's name may be misspelt."""
    from ..files.sniff import LOG_SUFFIXES, MARKET_SUFFIXES, suffix_of

    is_folder, has_suffix = os.path.isdir(text), suffix_of(Path(text)) in MARKET_SUFFIXES + LOG_SUFFIXES
    return text == "-" or (os.path.exists(text) and not is_folder), is_folder, has_suffix
