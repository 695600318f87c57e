"""`check`: what is wrong with market files or event logs."""

import typer

from ...schemas.errors import InputError, Problem
from .options import Decimal, Encoding, Inputs

app = typer.Typer()


@app.command()
def check(
    files: Inputs,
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
