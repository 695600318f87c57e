"""From the leaves up: what each node claims from above, and what else it needs.

Every table has a row for each node and a column for each resource that is *asked for*. A guarantee
goes first to the bids on its own resource, and what is left of it to those that the resource converts to.
"""

from typing import NamedTuple

from ..flow.max_flow import Flow, Network, route
from ..kernels.arrays import Flags, Floats, Ints, kernel, part
from .chart import Chart


class Promises(NamedTuple):
    guarantee: Floats
    convertible: Floats
    """The same, but no more than the supply that could honour it."""
    is_named: Flags
    """Whether a guarantee of this node serves the column."""
    is_covered: Flags
    """Whether one here or above does."""
    limit: Floats
    """By node."""


class Claims(NamedTuple):
    claim: Floats
    rest: Floats
    """What the node needs from above beyond its claim."""
    below: Floats
    """Its children's claims."""
    absorbed: Floats
    """The part of those that its own supply can meet."""
    self_served: Floats
    """What more of its need that supply meets."""
    direct: Floats
    """The part of its claim that its guarantee of this very resource stands behind."""
    converted: Floats
    """The part that its other guarantees do."""
    lent: Floats
    """What this guarantee does for other columns."""


@kernel
def gather_claims(
    chart: Chart,
    want: Floats,
    supply: Floats,
    most_absorbed: Floats,
    promises: Promises,
    network: Network,
    flow: Flow,
    scratch: Floats,
    out: Claims,
) -> None:
    """`supply` has a row for each zone. `network` is that of the conversions, and `out` starts as zeros."""
    for node in range(len(chart.node) - 1, -1, -1):
        claim, rest = out.claim[node], out.rest[node]
        for column in range(len(claim)):
            out.below[node, column] = claim[column]
            rest[column] += want[node, column]
        if chart.zone[node] >= 0:
            _offer(flow, supply[chart.zone[node]])
            _use_own_supply(node, most_absorbed[node], promises.is_covered[node], network, flow, scratch, out)
        if node:
            _use_guarantees(node, promises, network, flow, scratch, out)
            _keep_within(promises.limit[node], claim, rest)
            for column in range(len(claim)):
                out.claim[chart.parent[node], column] += claim[column]
                out.rest[chart.parent[node], column] += rest[column]


@part
def _use_own_supply(
    node: int, most: Floats, is_covered: Flags, network: Network, flow: Flow, scratch: Floats, out: Claims
) -> None:
    """Claims first. Then the needs that no guarantee would meet, so that guarantees come on top."""
    asked, claim, rest = scratch[0], out.claim[node], out.rest[node]
    for column in range(len(asked)):
        asked[column] = min(claim[column], most[column])
    _take(network, flow, asked, scratch[1], out.absorbed[node])
    for covered in False, True:
        for column in range(len(asked)):
            asked[column] = rest[column] if is_covered[column] == covered else 0.0
        _take(network, flow, asked, scratch[1], out.self_served[node])
    for column in range(len(asked)):
        claim[column] = max(claim[column] - out.absorbed[node, column], 0.0)
        rest[column] = max(rest[column] - out.self_served[node, column], 0.0)


@part
def _use_guarantees(
    node: int, promises: Promises, network: Network, flow: Flow, scratch: Floats, out: Claims
) -> None:
    """A guarantee first stands behind the claims from below, and only then adds to them."""
    asked, claim, rest, direct, lent = (
        scratch[0],
        out.claim[node],
        out.rest[node],
        out.direct[node],
        out.lent[node],
    )
    converted, converts = out.converted[node], False
    for column in range(len(asked)):
        direct[column] = min(promises.guarantee[node, column], claim[column] + rest[column])
        lent[column] = max(promises.convertible[node, column] - direct[column], 0.0)
        converts |= lent[column] > 0
    if converts:
        _offer(flow, lent)
        for beyond_claims in 0.0, 1.0:
            for column in range(len(asked)):
                open_need = claim[column] + beyond_claims * rest[column] - direct[column] - converted[column]
                asked[column] = max(open_need, 0.0)
            _take(network, flow, asked, scratch[1], converted)
        for column in range(len(asked)):
            lent[column] -= flow.spare[column]
    for column in range(len(asked)):
        backed = direct[column] + converted[column]
        if backed > claim[column]:
            rest[column] = max(claim[column] + rest[column] - backed, 0.0)
            claim[column] = backed


@part
def _keep_within(limit: float, claim: Floats, rest: Floats) -> None:
    """Any one column may need all the room that is left. Who gets it is settled on the way down."""
    total = 0.0
    for quantity in claim:
        total += quantity
    for column in range(len(claim)):
        claim[column] = limit * (claim[column] / total) if total > limit else claim[column]
        rest[column] = min(rest[column], max(limit - total, 0.0))


@part
def _offer(flow: Flow, quantities: Floats) -> None:
    for edge in range(len(flow.is_open)):
        flow.room[2 * edge + 1] = 0.0
    for column in range(len(quantities)):
        flow.spare[column] = quantities[column]


@part
def _take(network: Network, flow: Flow, asked: Floats, left: Floats, taken: Floats) -> None:
    """Adds to `taken` what each column gets. They ask for no more than there is, which keeps sums exact."""
    offered = 0.0
    for quantity in flow.spare:
        offered += quantity
    for column in range(len(asked)):
        asked[column] = left[column] = min(asked[column], offered)
    columns: Ints = network.vertices
    route(network, flow, columns, columns, left)
    for column in range(len(asked)):
        taken[column] += asked[column] - left[column]
