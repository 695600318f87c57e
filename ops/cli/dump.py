"""`dump`: the service's input as an event log."""

import typer

from ...schemas.errors import ServiceError
from ...schemas.values import defaults
from .options import Bootstrap, LogOutput, Market, Prefix
from .views.terminal import progress, say

app = typer.Typer()


@app.command()
def dump(
    bootstrap: Bootstrap,
    output: LogOutput = None,
    market: Market = None,
    prefix: Prefix = defaults.PREFIX,
) -> None:
    """Write the input topics as an event log that `replay` reads."""
    from ...schemas.values.fields import format_time
    from ...streams.checkpoint.baselines import NO_BASELINE
    from ...streams.clients.dump import Dump
    from ...streams.kafka.cluster import Cluster
    from ..files.event_log import write_log
    from ..files.wording import counted

    source = Dump(Cluster(bootstrap, prefix), market)
    with progress("Dumping", None):
        write_log(source.events(), output)
    for reason, count in source.left_out.items():
        say(f"note: left out {counted(count, 'event')} that a worker rejects as {reason}")
    if source.begins_at:
        say(f"note: the log begins with the markets as they stood at {format_time(source.begins_at)}")
    if source.shortened:
        places = "; ".join(source.shortened)
        raise ServiceError(
            f"the log is not whole: retention has deleted the start of {places}, {NO_BASELINE}"
        )
