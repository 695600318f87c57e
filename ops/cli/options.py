"""Options that several commands share."""

from typing import Annotated, Literal

from typer import Option

Json = Annotated[bool, Option("--json", help="Print JSON, one document a line.")]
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
        help="How much of a unit a rival's claim must be better by, to take a marginal unit from its holder.",
    ),
]
