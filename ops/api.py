"""The functions behind the public Python API. `orgmarket/__init__.py` says which names are public."""

import os
import time
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from ..engine.layout.graph import Graph
from ..engine.paper import descent as plain
from ..engine.round import clearing, render
from ..engine.round.paper_market import paper_market
from ..engine.round.warm_up import warm_up_for
from ..engine.state.market import snapshot_of
from ..engine.state.snapshot import Snapshot
from ..schemas.errors import InputError, ServiceError, shorten
from ..schemas.inputs.market import MarketFile
from ..schemas.outputs.rounds import Result
from .files.market import load_market, load_snapshot, read_mapping

Source = str | os.PathLike[str] | Mapping[str, Any]


def clear(market: Source) -> Result:
    """Clears a market, given as the path of a market file or as a mapping with the same content."""
    is_path = isinstance(market, str | os.PathLike)
    snapshot = load_snapshot(Path(market)) if is_path else snapshot_of(read_mapping(market))
    return Result.model_validate(render.result(clear_file(snapshot)))


def budget_descent(
    market: Source,
    demands: Mapping[plain.Cell, plain.Demand] | None = None,
    *,
    sweeps: int = 200,
    delta: float = 0.0,
) -> list[plain.Sweep]:
    """Runs the paper's plain algorithm, and returns each sweep.

    `demands` maps (node, resource) to a function from price to quantity, which replaces or joins the
    market's own bids. With `delta`, every bid spends that share of its budget on top of its demand.
    """
    file = _read(market)
    nodes, resources = {row.node for row in file.nodes}, {row.resource for row in file.resources}
    for (node, resource), demand in (demands or {}).items():
        place = f"demands[{shorten(node)}, {shorten(resource)}]"
        if node not in nodes or resource not in resources:
            raise InputError.at(place, "the market has no such node or resource")
        if fault := plain.broken_assumption(demand):
            raise InputError.at(place, fault)
    if not 0 <= delta <= 1:
        raise InputError.at("delta", "must be from 0 to 1")
    if file.plan or file.guarantees or any(row.limit is not None for row in file.nodes):
        file = paper_market(file, clear_file(snapshot_of(file)))
    return list(
        islice(plain.budget_descent(file, plain.stated_demands(file) | dict(demands or {}), delta), sweeps)
    )


def clear_file(snapshot: Snapshot, place: object = "") -> clearing.Clearing:
    """A clearing that has passed the certificate."""
    warm_up_for(forests=Graph(snapshot).is_forest)  # So that `solve_seconds` is the solve alone.
    try:
        result = clearing.clear(snapshot, clock=time.perf_counter)
    except InputError as error:
        raise InputError.at(place, str(error)) from None
    if result.verdict.failure:
        raise ServiceError(f"market {snapshot.market} failed its certificate: {result.verdict.failure}")
    return result


def _read(market: Source) -> MarketFile:
    return load_market(Path(market)) if isinstance(market, str | os.PathLike) else read_mapping(market)
