"""`init`: an example market to edit."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument

app = typer.Typer()


@app.command()
def init(
    path: Annotated[
        Path, Argument(help="A folder for CSV files, or a file ending in .xlsx, .yaml or .json.")
    ] = Path("market"),
) -> None:
    """Write a small example market to edit."""
    from ..files.example import write_example

    for file in write_example(path):
        print(file)
    quoted = shlex.quote(str(path))
    print(f"Edit it, then run `orgmarket check {quoted}` and `orgmarket clear {quoted}`.", file=sys.stderr)
