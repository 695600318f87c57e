"""`check`: what is wrong with market files or event logs."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument

from ...schemas.errors import InputError, Problem
from .options import Decimal, Encoding

app = typer.Typer()


@app.command()
def check(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Market files or event logs.")],
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """List every problem in market files or event logs."""
    from ..files.check import check_file

    problems: list[Problem] = []
    for path in files:
        try:
            print(f"{path}: ok: {check_file(path, encoding, decimal)}")
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
