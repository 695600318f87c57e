"""Options that several commands share."""

import math
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, BadParameter, Option

from ...schemas.errors import InputError


def between(least: float, most: float) -> Callable[[float | None], float | None]:
    """A check for a number, which unlike typer's own also refuses NaN."""

    def check(value: float | None) -> float | None:
        if value is not None and not (math.isfinite(value) and least <= value <= most):
            raise BadParameter(f"must be from {least:g} to {most:g}")
        return value

    return check


def time_option(*names: str, help: str, or_age: bool = False) -> Any:
    def parse(text: str) -> datetime:
        from ..files.durations import read_age
        from ..files.times import parse_when

        try:
            age = read_age(text) if or_age else None
            return parse_when(text) if age is None else datetime.now(UTC) - age
        except (ValueError, OverflowError) as error:
            raise BadParameter(str(error)) from None

    return Option(*names, parser=parse, metavar="TIME", help=help)


Inputs = Annotated[list[Path], Argument(metavar="FILE...", help="Market files or event logs.")]
LogOutput = Annotated[
    Path | None, Option("--output", "-o", help="The log to write, gzipped if it ends in .gz.")
]
Json = Annotated[bool, Option("--json", help="Print JSON, one document a line.")]
All = Annotated[bool, Option("--all", help="Show every row of a long table.")]
Encoding = Annotated[
    str | None, Option(help="The text encoding of files that are not UTF-8 or UTF-16, such as cp1252.")
]
Decimal = Annotated[
    Literal["point", "comma"] | None,
    Option(help="The decimal mark of tables, where a number could be read two ways."),
]

_BROKERS = Option(
    envvar="ORGMARKET_BOOTSTRAP", metavar="HOST:PORT", help="Kafka brokers, separated by commas."
)
Bootstrap = Annotated[str, _BROKERS]
OptionalBootstrap = Annotated[str | None, _BROKERS]
Prefix = Annotated[str, Option(envvar="ORGMARKET_PREFIX", help="Topics are named PREFIX.TOPIC.")]
Market = Annotated[str | None, Option(help="Only this market.")]
Margin = Annotated[
    float,
    Option(
        envvar="ORGMARKET_MARGIN",
        callback=between(0, 1),
        help="By what part of a chip a rival's claim must be better, to take a spare chip from its holder.",
    ),
]
Interval = Annotated[
    float, Option(envvar="ORGMARKET_INTERVAL", callback=between(0.01, 1e7), help="Seconds between rounds.")
]


def check_outputs(as_json: bool, csv: Path | None, report: Path | None) -> None:
    """Refuses two outputs that would go to one place."""
    if as_json and csv == Path("-"):
        raise InputError.at("--csv", "cannot share standard output with --json; name a file")
    if report == Path("-") or (report and csv and report.resolve() == csv.resolve()):
        raise InputError.at("--report", "needs a file of its own")


def http_address(text: str) -> tuple[str, int] | None:
    if text == "off":
        return None
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) < 65536):
        raise InputError.at("--http", "must be HOST:PORT or off")
    return host.strip("[]") or "127.0.0.1", int(port)
