"""Results as tables."""

from collections.abc import Iterable, Mapping
from typing import Any

from rich.console import Group

from ....engine.explain.words import number
from ....engine.round import render
from ....engine.round.clearing import Clearing
from ...files.wording import counted
from .terminal import table

MOST_ROWS = 200


def placement_text(placement: Iterable[Mapping[str, Any]]) -> str:
    return ", ".join(
        f"{number(piece['quantity'])} {piece['resource']} at {piece['node']}" for piece in placement
    )


def clearing_view(clearing: Clearing, everything: bool = False) -> Group:
    found, layout, most = clearing.equilibrium, clearing.layout, None if everything else MOST_ROWS
    outcome = "cleared" if found.converged else "NOT converged"
    heading = (
        f"Market {clearing.snapshot.market}: {outcome} in {counted(found.sweeps, 'sweep')}; "
        f"{number(clearing.grants.granted.sum())} of {number(clearing.problem.total_supply)} granted."
    )
    resources = len(layout.graph)
    zones = range(len(layout.zones))[: most and max(most // max(resources, 1), 1)]
    prices = [
        (render.zone_name(clearing, zone), layout.graph.names[index], clearing.problem.supply[cell], price)
        for zone in zones
        for index in layout.graph.by_name
        for cell in [zone * resources + index]
        for price in [render.on_offer(found.price[cell])]
    ]
    fields = ["node", "resource", "amount", "granted", "price", "spend", "limited_by"]
    if clearing.planning:
        fields[4:4] = ["guaranteed"] * render.has_guarantees(clearing) + ["budget"]
    rows = [
        (*(row[field] for field in fields), placement_text(row["placement"]))
        for row in render.allocations(clearing, layout.by_node[:most])
    ]
    short = [
        f"\nSupply covers only {number(row['covered'])} of the {number(row['claimed'])} "
        f"{row['resource']} guaranteed to {row['node']}."
        for row in render.shortfalls(clearing, most)
    ]
    hidden = len(layout.slot) - len(rows) + layout.zones.cells - len(prices)
    return Group(
        heading + "".join(short),
        "",
        table(("at", "resource", "supply", "price"), prices),
        "",
        table((*fields[:-1], "limited by", "placement"), rows),
        f"\n{counted(hidden, 'row')} not shown; `clear --all` and `--json` have them." if hidden else "",
    )
