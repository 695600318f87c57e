"""`clear`: market files in, results out."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from .options import Decimal, Encoding, Json
from .terminal import announce_compiling, print_json, progress, show

app = typer.Typer()


@app.command()
def clear(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="JSON, YAML, .xlsx or a folder of CSV.")],
    as_json: Json = False,
    everything: Annotated[bool, Option("--all", help="Show every row of a large market.")] = False,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Clear market files, with no broker."""
    from ..files.market import load_market

    with progress("Clearing", len(files)) as advance:
        for path in files:
            market = load_market(path, encoding=encoding, decimal=decimal)
            from ...engine import render
            from ..api import clear_file

            announce_compiling()
            clearing = clear_file(market, path)
            if as_json:
                print_json(render.result(clearing))
            else:
                from .views import clearing_view

                show(clearing_view(clearing, everything))
            advance(1)
