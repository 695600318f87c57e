"""A clearing as whole devices per node and physical resource, whatever the scheduler."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple, cast

from ...engine.explain.words import number
from ...engine.kernels.arrays import owners
from ...engine.round.clearing import Clearing
from ..files.wording import listed

Note = Callable[[str], None]

# A divisible grant of 3.9999999999 is 4, but for the solver's own error.
_SOLVER_ERROR = 1e-6


class Quotas(NamedTuple):
    market: str
    origin: str
    """Which market and round this is, for a comment."""
    parent: dict[str, str | None]
    """Every node, parents first."""
    resources: list[str]
    """The physical ones."""
    teams: dict[str, dict[str, int]]
    """Each leaf or bidder's own devices by resource, without the zeros."""
    usable: Callable[[str], set[str]]
    """The resources that could serve a team's bids."""
    supply: dict[tuple[str, str], int]
    """Whole devices by holder and resource."""
    sources: dict[tuple[str, str, str], int]
    """Whole devices by team, holder and resource, without the zeros."""


def quotas_of(clearing: Clearing, origin: str, scale: float, note: Note) -> Quotas:
    """`scale` is the devices that a quantity of 1 stands for."""
    snapshot, layout = clearing.snapshot, clearing.layout
    names, graph = snapshot.node_names, layout.graph
    resources = cast(list[str], graph.names)
    above: list[int] = layout.tree.parent.tolist()
    preorder: list[int] = layout.tree.preorder.tolist()
    parent = {names[node]: names[above[node]] if above[node] >= 0 else None for node in preorder}

    # A unit's withdrawn bids keep their slots, so one that stops bidding is still told its zero.
    asked: defaultdict[str, list[int]] = defaultdict(list)
    bid_nodes: list[int] = snapshot.bid_node.tolist()
    for node, resource in zip(bid_nodes, layout.resource_index[snapshot.bid_resource].tolist(), strict=True):
        asked[names[node]] += [resource] if resource >= 0 else []
    inner = set(parent.values())
    teams: dict[str, dict[str, int]] = {node: {} for node in parent if node in asked or node not in inner}

    def whole(quantity: float) -> int:
        """Down, since rounding up would promise devices that do not exist."""
        return math.floor(quantity * scale + _SOLVER_ERROR)

    sources: dict[tuple[str, str, str], int] = {}
    totals: defaultdict[tuple[str, str], float] = defaultdict(float)
    for (node, holder, resource), quantity in _placed(clearing).items():
        totals[names[node], resources[resource]] += quantity
        if whole(quantity):
            sources[names[node], names[holder], resources[resource]] = whole(quantity)
    lost = sum(quantity * scale - whole(quantity) for quantity in totals.values())
    for (team, kind), quantity in totals.items():
        if whole(quantity):
            teams[team][kind] = whole(quantity)

    held = zip(snapshot.supply_node.tolist(), snapshot.supply_resource.tolist(), strict=True)
    supply = {
        (names[node], snapshot.resource_names[resource]): whole(quantity)
        for (node, resource), quantity in zip(held, snapshot.supply.tolist(), strict=True)
        if names[node] in parent and layout.resource_index[resource] >= 0 and not math.isnan(quantity)
    }

    market = f"market {snapshot.market}"
    if lost > 0.001:
        note(f"{market}: rounding down leaves out {number(lost)} devices; a whole `unit` would grant them")
    if absent := sorted(asked.keys() - parent.keys()):
        note(f"{market}: not in the org chart, so any quota they have stays as it is: {listed(absent)}")
    if not clearing.equilibrium.converged:
        note(f"{market} did not converge: its grants fit the supply, but are not final")

    def usable(team: str) -> set[str]:
        return {name for index, name in enumerate(resources) if graph.serves[index, asked[team]].any()}

    return Quotas(snapshot.market, origin, parent, _physical(clearing), teams, usable, supply, sources)


def _placed(clearing: Clearing) -> dict[tuple[int, int, int], float]:
    """By node, holder and resource."""
    layout, pieces = clearing.layout, clearing.grants.pieces
    zones, resources = divmod(pieces.source, max(len(layout.graph), 1))
    columns = layout.node[owners(pieces.start)], layout.zones.node[zones], resources
    placed: defaultdict[tuple[int, int, int], float] = defaultdict(float)
    for index, source in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
        placed[source] += float(pieces.quantity[index])
    return placed


def _physical(clearing: Clearing) -> list[str]:
    """What has or had supply, and what nothing converts into: a site that is empty now still needs its 0."""
    graph = clearing.layout.graph
    supplied = set(clearing.layout.resource_index[clearing.snapshot.supply_resource].tolist())
    downstream = (graph.serves & ~graph.serves.T).sum(axis=0)
    return [str(graph.names[index]) for index in graph.by_name if index in supplied or not downstream[index]]
