"""The `orgmarket` command: a file for each command or family of them.

Commands import what they need when they run, so that `--help` is instant.
"""

import atexit
import gc
import os
import sys
from importlib import import_module
from pkgutil import iter_modules
from typing import Annotated

import typer

from ...schemas.errors import InputError, ServiceError
from .views.help import Commands

app = typer.Typer(
    cls=Commands,
    context_settings={"help_option_names": ["-h", "--help"]},
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for _file in iter_modules(__path__):
    if _commands := getattr(import_module(f".{_file.name}", __name__), "app", None):
        app.add_typer(_commands)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"orgmarket {version('orgmarket')}")
        raise typer.Exit


@app.callback()
def _orgmarket(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Share GPUs along the org chart. New here? Run `orgmarket init plan`, then `orgmarket clear plan`."""


def main() -> None:
    # Events and rows make objects by the thousand and few cycles, so collecting often is wasted. So is
    # collecting at all before the imports are done.
    gc.set_threshold(300_000)
    gc.callbacks.append(lambda *_: gc.set_threshold(50_000))
    atexit.register(gc.freeze)
    # Nothing here multiplies large matrices, and numpy's idle threads would spin for a tenth of a second.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app()
    except (InputError, ServiceError) as error:
        for line in str(error).splitlines():
            print(f"error: {line}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
