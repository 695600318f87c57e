"""`audit`: the service's rounds, rebuilt and compared."""

from collections import Counter

import typer

from ...schemas.errors import ServiceError
from ...schemas.values import defaults
from .options import Bootstrap, Market, Prefix
from .views.terminal import compile_kernels, progress

app = typer.Typer()


@app.command()
def audit(bootstrap: Bootstrap, market: Market = None, prefix: Prefix = defaults.PREFIX) -> None:
    """Rebuild the published rounds from the input topics, and stop at the first difference."""
    from ...schemas.outputs.rounds import RoundRecord
    from ...schemas.values.fields import format_time
    from ...streams.clients.audit import audit
    from ...streams.kafka.cluster import Cluster
    from ..files.wording import counted

    compile_kernels()
    rounds, failed = Counter[str](), Counter[str]()
    first: dict[str, RoundRecord] = {}
    with progress("Auditing", None) as advance:

        def count(record: RoundRecord) -> None:
            first.setdefault(record.market, record)
            rounds[record.market] += 1
            failed[record.market] += not record.certified
            advance(1)

        audit(Cluster(bootstrap, prefix), market, count)
    if not rounds:
        raise ServiceError(f"there is no round to audit{f' for market {market}' if market else ''}")
    for name in sorted(rounds):
        failures = f" ({failed[name]:,} had failed, and changed nothing)" if failed[name] else ""
        start = first[name]
        since = f", from round {start.round} at {format_time(start.time)}" if start.round > 1 else ""
        print(f"{name}: no difference in {counted(rounds[name], 'round')}{since}{failures}")
