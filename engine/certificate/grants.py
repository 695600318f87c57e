"""The rules of grants: each is its amount in whole units, and is placed on supply that can serve it."""

import numpy as np

from ..kernels.arrays import Floats, Ids, part
from .reading import GRANTS, PLACEMENT, Claim, Found, Market, misfit, note


@part
def check_grants(claim: Claim, due: Floats, cells: Ids, market: Market, placed: Floats, found: Found) -> None:
    """`due` is what each amount was rounded to."""
    count, unit = len(claim.resource), market.unit
    for bid in range(len(cells)):
        cell, amount = cells[bid], claim.amount[bid]
        if cell < 0:
            continue
        if unit:
            units = np.rint(due[bid] / unit)
            is_whole = misfit(due[bid], units * unit, True, 0.0) <= 1e-12
            note(found, GRANTS, abs(units - amount / unit) >= 1 or not is_whole, cell)
        else:
            note(found, GRANTS, misfit(due[bid], amount, True, 0.0), cell)
        zone = cell // count
        index, granted = cell - zone * count, claim.granted[bid]
        behind = 0.0
        for piece in range(claim.piece_start[bid], claim.piece_start[bid + 1]):
            source, quantity = claim.piece_source[piece], claim.piece_quantity[piece]
            holder, over = source // count, zone
            while over >= 0 and over != holder:
                over = market.above[over]
            whole = unit == 0 or misfit(quantity, np.rint(quantity / unit) * unit, True, 0.0) <= 1e-12
            if over < 0 or not (market.serves[source - holder * count, index] and quantity > 0 and whole):
                note(found, PLACEMENT, 1.0, cell)
                continue
            behind += quantity
            placed[source] += quantity
        note(found, PLACEMENT, misfit(behind, granted, True, 0.0), cell)


@part
def check_supply(price: Floats, market: Market, placed: Floats, sells_out: bool, found: Found) -> None:
    """With `sells_out`, no supply that has a price may be idle."""
    for cell in range(len(price)):
        supply, binding, floor = market.supply[cell], sells_out and price[cell] > 0, market.floor[0]
        if market.unit:
            spare = np.rint((supply - placed[cell]) / market.unit)
            note(found, PLACEMENT, spare < 0 or (binding and spare > 0), cell)
        else:
            # Divisible grants and pieces stand still within 1e-11, and any one supply may bear that.
            note(found, PLACEMENT, misfit(placed[cell], supply, binding, 100 * floor), cell)
