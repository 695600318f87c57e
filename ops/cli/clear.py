"""`clear`: market files in, results out."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from .options import Decimal, Encoding, Json, check_outputs
from .views.terminal import compile_kernels, print_pieces, progress, show

app = typer.Typer()


@app.command()
def clear(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="JSON, YAML, .xlsx or a folder of CSV.")],
    as_json: Json = False,
    everything: Annotated[bool, Option("--all", help="Show every row of a large market.")] = False,
    csv: Annotated[Path | None, Option(help="Write a row for each bid; - for stdout.")] = None,
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Write a page of charts, with a section for each file.")
    ] = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Clear market files, with no broker."""
    from ..files.market import load_snapshot
    from ..files.output import writing

    check_outputs(as_json, csv, report)
    with ExitStack() as stack, progress("Clearing", len(files)) as advance:
        add_to_csv = add_to_report = None
        if csv:
            from .views.clearing import clearing_csv

            add_to_csv = clearing_csv(stack.enter_context(writing(csv, *files)))
        if report:
            from ..reports.clear_report import clear_report

            add_to_report = stack.enter_context(clear_report(stack.enter_context(writing(report, *files))))
        for path in files:
            market = load_snapshot(path, encoding=encoding, decimal=decimal)
            from ...engine.round import render
            from ..api import clear_file

            compile_kernels()
            clearing = clear_file(market, path)
            if as_json:
                print_pieces(render.result_json(clearing))
            elif csv != Path("-"):
                from .views.clearing import clearing_view

                show(clearing_view(clearing, everything))
            if add_to_csv:
                add_to_csv(clearing)
            if add_to_report:
                add_to_report(clearing, path.name or str(path))
            advance(1)
