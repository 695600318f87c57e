"""What a market file would change in a market that stands."""

from typing import TYPE_CHECKING

from ...schemas.inputs.events import Event
from ...schemas.inputs.market import MarketFile

if TYPE_CHECKING:
    from ...engine.state.snapshot import Snapshot


def sync_events(have: "Snapshot", file: MarketFile) -> list[Event]:
    from ...engine.state.difference import difference  # Slow to import, and a plain `send` does without.
    from ...engine.state.market import snapshot_of

    others, bids = left_alone(file), {(row.node, row.resource) for row in file.demand}
    return [
        event
        for event, _ in difference(have, snapshot_of(file)._replace(market=have.market))
        if event.type not in others and not (event.type == "usage" and (event.node, event.resource) in bids)
    ]


def left_alone(file: MarketFile) -> set[str]:
    """The types of the events that a file has no say in. What a plan leaves out, a connector reports."""
    given, types = file.model_fields_set, {"freeze"}
    is_weighted = any(row.shares is not None or row.limit is not None for row in file.nodes)
    if not (file.plan or file.notice or file.guarantees or is_weighted):
        return types
    for is_absent, more in (
        ("supply" not in given, "supply"),
        ("demand" not in given, "demand budget usage"),
        (given.isdisjoint(("supply", "demand", "unit")), "market"),
        (not file.resources, "resource guarantee"),
        (not file.nodes, "node shares limit guarantee"),
        (not file.nodes and file.notice is None, "notice"),
    ):
        types.update(more.split() if is_absent else ())
    return types
