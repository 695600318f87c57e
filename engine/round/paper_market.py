"""The market that a plan gave the solver, as a market file with a budget on every bid."""

import math

from ...schemas.inputs.market import DemandRow, MarketFile, SupplyRow
from ..kernels.arrays import owners
from .clearing import Clearing
from .render import zone_name


def paper_market(file: MarketFile, clearing: Clearing) -> MarketFile:
    """Guaranteed chips have left it. Where several sites could give them, a vast budget stands in."""
    if not clearing.planning:
        return file
    solved, layout, resources = clearing.planning.solved, clearing.layout, clearing.layout.graph.names
    paper, firm, real = solved.paper, set(solved.firm.tolist()), iter(layout.slot.tolist())
    supply = [
        SupplyRow.model_construct(
            node=zone_name(clearing, cell // len(resources)),
            resource=resources[cell % len(resources)],
            quantity=quantity,
        )
        for cell, quantity in enumerate(paper.supply.tolist())
        if quantity
    ]
    demand = []
    columns = owners(paper.bids.cell_start).tolist(), paper.bids.cap.tolist(), paper.bids.budget.tolist()
    for bid, (cell, cap, budget) in enumerate(zip(*columns, strict=True)):
        numbers = {"cap": "unlimited" if cap == math.inf else cap, "budget": budget}
        names = {
            "node": zone_name(clearing, cell // len(resources)),
            "resource": resources[cell % len(resources)],
        }
        row = DemandRow.model_construct(None, **names, cap=cap) if bid in firm else file.demand[next(real)]
        demand.append(row.model_copy(update=numbers))
    return file.model_copy(update={"unit": None, "supply": supply, "demand": demand})
