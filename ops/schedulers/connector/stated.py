"""A market as its events state it, in plain names."""

from dataclasses import dataclass, field
from typing import Any

from ....engine.state.difference import difference
from ....engine.state.snapshot import Snapshot, empty_snapshot

Cell = tuple[str, str]
"""A node and a resource."""


@dataclass
class Stated:
    market: str
    unit: float | None = None
    has_plan: bool = False
    is_frozen: bool = False
    parents: dict[str, str | None] = field(default_factory=dict)
    """Parents first."""
    resources: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """Each with what it converts to."""
    shares: dict[str, float] = field(default_factory=dict)
    limits: dict[str, float] = field(default_factory=dict)
    guarantees: dict[Cell, float] = field(default_factory=dict)
    supply: dict[Cell, float] = field(default_factory=dict)
    demand: dict[Cell, float] = field(default_factory=dict)
    usage: dict[Cell, float] = field(default_factory=dict)
    curves: dict[Cell, Any] = field(default_factory=dict)


def stated_in(snapshot: Snapshot) -> Stated:
    stated = Stated(snapshot.market, snapshot.unit)
    for change in difference(empty_snapshot(snapshot.market), snapshot):
        event = vars(change.event)
        match event["type"]:
            case "plan":
                stated.has_plan = True
            case "freeze":
                stated.is_frozen = event["set"]
            case "node":
                stated.parents[event["node"]] = event["parent"]
            case "resource":
                stated.resources[event["resource"]] = tuple(event["converts_to"])
            case "shares":
                stated.shares[event["node"]] = event["set"]
            case "limit":
                stated.limits[event["node"]] = event["set"]
            case "guarantee":
                stated.guarantees[event["node"], event["resource"]] = event["set"]
            case "supply" | "demand" | "usage" as kind:
                cell = event["node"], event["resource"]
                getattr(stated, kind)[cell] = float("inf") if isinstance(event["set"], str) else event["set"]
                if event.get("curve"):
                    stated.curves[cell] = event["curve"]
    return stated
