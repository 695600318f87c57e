"""Results as tables."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, TextIO

from ....engine.explain.words import number, shortfall_text
from ....engine.round import render
from ....engine.round.clearing import Clearing
from ....schemas.values.fields import UNLIMITED
from ...files.csv_out import csv_writer
from ...files.wording import counted
from .terminal import table

if TYPE_CHECKING:
    from rich.console import Group

MOST_ROWS = 200
CSV_FIELDS = "node", "resource", "amount", "granted", "price", "spend", "limited_by"
_CSV_BATCH = 10_000


def placement_text(placement: Iterable[Mapping[str, Any]]) -> str:
    return ", ".join(
        f"{number(piece['quantity'])} {piece['resource']} at {piece['node']}" for piece in placement
    )


def limit_word(bid: Mapping[str, Any], is_planned: bool) -> str:
    """A budget that the plan gave is the planner's shares."""
    return "shares" if is_planned and bid["limited_by"].endswith("budget") else bid["limited_by"]


def clearing_view(clearing: Clearing, everything: bool = False) -> "Group":
    from rich.console import Group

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
    bids, fields = layout.by_node[:most], list(CSV_FIELDS)
    rows = render.allocations(clearing, bids)
    if planning := clearing.planning:
        guaranteed = ["guaranteed"] * render.has_guarantees(clearing)
        fields = ["node", "resource", "asked", "granted", *guaranteed, "amount", "budget", "limited_by"]
        is_planned = planning.terms.frame.is_planned[bids] & bool(clearing.snapshot.controls.plan)
        for row, cap, by_plan in zip(rows, clearing.problem.bids.cap[bids].tolist(), is_planned, strict=True):
            row |= {"asked": cap if cap < math.inf else UNLIMITED, "limited_by": limit_word(row, by_plan)}
    cells = [(*(row[field] for field in fields), placement_text(row["placement"])) for row in rows]
    short = [f"\n{shortfall_text(row)}" for row in render.shortfalls(clearing, most)]
    hidden = len(layout.slot) - len(rows) + layout.zones.cells - len(prices)
    return Group(
        heading + "".join(short),
        "",
        table((*fields[:-1], "limited by", "placement"), cells),
        "",
        table(("at", "resource", "supply", "price"), prices),
        f"\n{counted(hidden, 'row')} not shown; `clear --all` and `--json` have them." if hidden else "",
    )


def clearing_csv(stream: TextIO) -> Callable[[Clearing], None]:
    """Writes the header, and returns what writes a row for each bid of a clearing."""
    write = csv_writer(stream, ("market", *CSV_FIELDS, "cap", "budget", "guaranteed", "placement"))

    def add(clearing: Clearing) -> None:
        order, stated = clearing.layout.by_node, clearing.problem.bids
        for bids in (order[start : start + _CSV_BATCH] for start in range(0, len(order), _CSV_BATCH)):
            columns = (
                render.allocations(clearing, bids),
                stated.cap[bids].tolist(),
                stated.budget[bids].tolist(),
            )
            write(
                (
                    clearing.snapshot.market,
                    *(row[name] for name in CSV_FIELDS),
                    cap if cap < math.inf else UNLIMITED,
                    budget,
                    row.get("guaranteed", 0),
                    placement_text(row["placement"]),
                )
                for row, cap, budget in zip(*columns, strict=True)
            )

    return add
