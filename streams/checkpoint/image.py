"""A running market as named arrays, laid out so that a small change stays small."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...engine.grants import UNLISTED, Grants
from ...engine.grants.holdings import Pieces
from ...engine.kernels.arrays import owners, starts
from ...engine.plan.notice import NO_NOTICES, Notices
from ...engine.plan.savings import NO_SAVINGS, Savings
from ...engine.round.memory import Memory
from ...engine.state.controls import NO_CONTROLS, Controls, Plan
from ...engine.state.market import MarketState
from ...engine.state.recent_ids import RecentIds
from ...engine.state.snapshot import Snapshot, Topology

Image = dict[str, NDArray[Any]]

_COLUMNS = "supply_node", "supply_resource", "supply", "bid_node", "bid_resource", "cap", "budget"
_CONTROL_COLUMNS = Controls._fields[3:]
_SPLIT = -1


class Frozen(NamedTuple):
    """All of a market's state at one moment."""

    snapshot: Snapshot
    topics: list[str]
    recent_ids: dict[str, tuple[bytes, int]]
    controls_from: dict[str, int]


def freeze(state: MarketState, snapshot: Snapshot) -> Frozen:
    recent = {topic: (ids.ring.tobytes(), ids.count) for topic, ids in state.recent_ids.items()}
    return Frozen(snapshot, sorted(state.topics), recent, dict(state.controls_from))


def image_of(frozen: Frozen, memory: Memory) -> Image:
    snapshot, curves = frozen.snapshot, sorted(frozen.snapshot.curves.items())
    facts = {
        "unit": snapshot.unit,
        "topics": frozen.topics,
        "id_counts": {topic: count for topic, (_, count) in frozen.recent_ids.items()},
    }
    return {
        "facts": _text([json.dumps(facts)]),
        "node_names": _text(snapshot.node_names),
        "resource_names": _text(snapshot.resource_names),
        "parent": snapshot.topology.parent,
        "targets": _text([json.dumps(sorted(snapshot.topology.targets.items()))]),
        **{name: getattr(snapshot, name) for name in _COLUMNS},
        "curve_slot": np.array([slot for slot, points in curves for _ in points], np.int32),
        "curve_points": np.array([point for _, points in curves for point in points], float).ravel(),
        **{f"ids_{topic}": np.frombuffer(ring, np.int64) for topic, (ring, _) in frozen.recent_ids.items()},
        **_memory_image(memory, len(snapshot.cap)),
        **_controls_image(frozen, memory),
    }


def state_of(market: str, image: Image) -> MarketState:
    facts = json.loads(image["facts"].tobytes())
    curves: dict[int, tuple[tuple[float, float], ...]] = {}
    for slot, point in zip(
        image["curve_slot"].tolist(), image["curve_points"].reshape(-1, 2).tolist(), strict=True
    ):
        curves[slot] = (*curves.get(slot, ()), tuple(point))
    targets = {resource: tuple(others) for resource, others in json.loads(image["targets"].tobytes())}
    names = (image[name].tobytes().decode().split("\n")[:-1] for name in ("node_names", "resource_names"))
    columns: Mapping[str, Any] = {name: image[name] for name in _COLUMNS}
    topology = Topology(image["parent"].copy(), targets)
    state = MarketState(
        Snapshot(
            market,
            facts["unit"],
            next(names),
            next(names),
            topology,
            **columns,
            curves=curves,
            roster=0,
            controls=_controls_of(image),
        )
    )
    state.controls_from = _control_facts(image).get("controls_from", {})
    state.topics = set(facts["topics"])
    for topic, count in facts["id_counts"].items():
        state.recent_ids[topic] = RecentIds(image[f"ids_{topic}"].tobytes(), count)
    return state


def memory_of(image: Image) -> Memory:
    slot = np.flatnonzero(image["limited_by"] != UNLISTED)
    granted, source = image["granted"][slot], image["source"][slot]
    whole = np.flatnonzero(source != _SPLIT)
    holder = np.concatenate([whole, np.searchsorted(slot, image["piece_slot"])])
    order = np.argsort(holder, kind="stable")
    pieces = Pieces(
        starts(np.bincount(holder, minlength=len(slot))),
        np.concatenate([source[whole], image["piece_source"]])[order].astype(np.int64),
        np.concatenate([granted[whole], image["piece_quantity"]])[order],
    )
    zone_node, resource, virtual, price = (
        image[name].copy() for name in ("zone_node", "resource", "virtual", "price")
    )
    memory = Memory(
        zone_node, resource, slot, virtual, price, Grants(granted, image["limited_by"][slot], pieces)
    )
    if "controls" not in image:
        return memory
    savings = Savings(
        _control_facts(image)["savings_time"],
        *(image[f"savings_{name}"].copy() for name in Savings._fields[1:]),
    )
    return memory._replace(
        savings=savings, notices=Notices(*(image[f"notice_{name}"].copy() for name in Notices._fields))
    )


def _controls_image(frozen: Frozen, memory: Memory) -> Image:
    """Nothing for a market that never had a control, whose image stays that of version 1."""
    said, savings = frozen.snapshot.controls, memory.savings
    if (
        said is NO_CONTROLS
        and not frozen.controls_from
        and savings is NO_SAVINGS
        and memory.notices is NO_NOTICES
    ):
        return {}
    facts = {
        "plan": said.plan,
        "notice": said.notice,
        "frozen": said.frozen,
        "controls_from": frozen.controls_from,
        "savings_time": savings.time,
    }
    return {
        "controls": _text([json.dumps(facts)]),
        **{f"control_{name}": getattr(said, name) for name in _CONTROL_COLUMNS},
        **{f"savings_{name}": getattr(savings, name) for name in Savings._fields[1:]},
        **{f"notice_{name}": column for name, column in memory.notices._asdict().items()},
    }


def _control_facts(image: Image) -> dict[str, Any]:
    return json.loads(image["controls"].tobytes()) if "controls" in image else {}


def _controls_of(image: Image) -> Controls:
    if not (facts := _control_facts(image)):
        return NO_CONTROLS
    columns = (image[f"control_{name}"] for name in _CONTROL_COLUMNS)
    return Controls(facts["plan"] and Plan(*facts["plan"]), facts["notice"], facts["frozen"], *columns)


def _memory_image(memory: Memory, slots: int) -> Image:
    """Most grants are one piece, whose source has a fixed place. Only the others need a list."""
    grants, pieces = memory.grants, memory.grants.pieces
    granted, limited_by, source = (
        np.zeros(slots),
        np.full(slots, UNLISTED, np.int8),
        np.full(slots, _SPLIT, np.int32),
    )
    granted[memory.slot], limited_by[memory.slot] = grants.granted, grants.limited_by
    holder = owners(pieces.start)
    is_whole, slot = (np.diff(pieces.start) == 1)[holder], memory.slot[holder]
    source[slot[is_whole]] = pieces.source[is_whole]
    return {
        "zone_node": memory.zone_node,
        "resource": memory.resource,
        "virtual": memory.virtual,
        "price": memory.price,
        "granted": granted,
        "limited_by": limited_by,
        "source": source,
        "piece_slot": slot[~is_whole].astype(np.int32),
        "piece_source": pieces.source[~is_whole].astype(np.int32),
        "piece_quantity": pieces.quantity[~is_whole],
    }


def _text(lines: Sequence[str]) -> NDArray[np.uint8]:
    return np.frombuffer("\n".join([*lines, ""]).encode(), np.uint8)
