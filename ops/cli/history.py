"""Commands on a service's past: `dump` and `audit`."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from ...schemas.errors import ServiceError
from ...schemas.values import defaults
from .options import Bootstrap, Market, Prefix
from .views.terminal import announce_compiling, progress, say

app = typer.Typer()


@app.command()
def dump(
    bootstrap: Bootstrap,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The log to write, gzipped if it ends in .gz.")
    ] = None,
    market: Market = None,
    prefix: Prefix = defaults.PREFIX,
) -> None:
    """Write the input topics as an event log that `replay` reads."""
    from ...streams.clients.dump import Dump
    from ...streams.kafka.cluster import Cluster
    from ..files.event_log import write_log
    from ..files.wording import counted

    source = Dump(Cluster(bootstrap, prefix), market)
    with progress("Dumping", None):
        write_log(source.events(), output)
    for reason, count in source.left_out.items():
        say(f"note: left out {counted(count, 'event')} that a worker rejects as {reason}")
    if source.shortened:
        raise ServiceError(
            f"the log is not whole: retention has deleted the start of {'; '.join(source.shortened)}"
        )


@app.command()
def audit(bootstrap: Bootstrap, market: Market = None, prefix: Prefix = defaults.PREFIX) -> None:
    """Rebuild the published rounds from the input topics, and stop at the first difference."""
    from ...schemas.outputs.rounds import RoundRecord
    from ...streams.clients.audit import audit
    from ...streams.kafka.cluster import Cluster
    from ..files.wording import counted

    announce_compiling()
    rounds, failed = Counter[str](), Counter[str]()
    with progress("Auditing", None) as advance:

        def count(record: RoundRecord) -> None:
            rounds[record.market] += 1
            failed[record.market] += not record.certified
            advance(1)

        audit(Cluster(bootstrap, prefix), market, count)
    if not rounds:
        raise ServiceError(f"there is no round to audit{f' for market {market}' if market else ''}")
    for name in sorted(rounds):
        failures = f" ({failed[name]:,} had failed, and changed nothing)" if failed[name] else ""
        print(f"{name}: no difference in {counted(rounds[name], 'round')}{failures}")
