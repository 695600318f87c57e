"""`export`: grants as a scheduler's quotas. It prints them and never applies them."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from ...schemas.errors import InputError
from .options import between
from .source import Source, with_source
from .views.terminal import say

if TYPE_CHECKING:
    from ..schedulers.names import Naming
    from ..schedulers.quotas import Quotas
from .views.help import Commands

app = typer.Typer()
export = typer.Typer(cls=Commands, no_args_is_help=True, help="Print the grants as a scheduler's quotas.")
app.add_typer(export, name="export")

Files = Annotated[
    list[Path] | None, Argument(metavar="FILE", help="Market files or event logs; else --bootstrap.")
]
Markets = Annotated[
    list[str] | None, Option("--market", metavar="NAME", help="Which market of a log or service. Repeatable.")
]
Qualify = Annotated[bool, Option(help="Put the market's name in front, as in h100.us.")]
Renames = Annotated[
    list[str] | None,
    Option("--rename", metavar="OLD=NEW", help="The scheduler's name for a node or resource. Repeatable."),
]
Scale = Annotated[float, Option(callback=between(1e-6, 1e6), help="The devices that a quantity of 1 means.")]


@export.command()
@with_source
def slurm(
    source: Source,
    files: Files = None,
    markets: Markets = None,
    gres: Annotated[str, Option(help="What jobs ask for.")] = "gpu",
    cluster: Annotated[str | None, Option(help="Change only this cluster's accounts.")] = None,
    total: Annotated[bool, Option(help="Also limit the untyped total.")] = True,
    flat: Annotated[bool, Option("--flat", help="Accounts are not nested as the nodes are.")] = False,
    qualify: Qualify = False,
    renames: Renames = None,
    scale: Scale = 1,
) -> None:
    """Print a sacctmgr command for each account, with a limit for each physical resource."""
    from ..schedulers.slurm.export import Settings, script

    settings = Settings(gres, cluster, total, nested=not flat)
    quotas = load(source, files, markets, scale)
    print_all(script(quotas, naming(quotas, qualify, renames), settings, note))


def load(source: Source, files: list[Path] | None, names: list[str] | None, scale: float) -> list["Quotas"]:
    from ...schemas.values.fields import format_time
    from ..schedulers.quotas import quotas_of

    if files and names and len(files) > 1:
        raise InputError.at("--market", "chooses within one log or the service; each FILE gives one market")
    markets: dict[str, Quotas] = {}
    for path in files or [None]:
        for standing in source.load_each(path, dict.fromkeys(names or [None])):
            round = standing.round
            if round.market in markets:
                raise InputError.at(path, f"market {round.market} is given twice")
            when = f", round {round.number} at {format_time(round.time)}" if standing.is_timed else ""
            markets[round.market] = quotas_of(standing.clearing, f"market {round.market}{when}", scale, note)
    return [markets[name] for name in sorted(markets)]


def naming(markets: list["Quotas"], qualify: bool, renames: list[str] | None) -> "Naming":
    from ..schedulers.names import Naming, parse_renames

    known = ((market.market, name) for market in markets for name in (*market.parent, *market.resources))
    return Naming(qualify, parse_renames(renames or (), known))


def note(message: str) -> None:
    say(f"note: {message}")


def print_all(texts: Iterable[str]) -> None:
    from ..files.output import writing

    with writing(None) as out:
        out.writelines(texts)
