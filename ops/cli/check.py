"""`check`: what is wrong with market files or event logs."""

import typer

from ...schemas.errors import InputError, Problem
from ..files.wording import counted
from .options import Decimal, Encoding, Inputs
from .views.terminal import say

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
            summary, warnings = check_file(path, encoding, decimal)
        except InputError as error:
            problems += error.problems
            continue
        for warning in warnings:
            say(f"warning: {path}: {warning}")
        print(f"{path}: ok: {summary}" + f"; {counted(len(warnings), 'warning')}" * bool(warnings))
    if problems:
        raise InputError(*problems)
