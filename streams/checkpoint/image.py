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
from ...engine.round.memory import NO_ONE_SOURCE, Memory, grants_by_slot
from ...engine.state.controls import NO_CONTROLS, Controls, Plan
from ...engine.state.market import MarketState
from ...engine.state.recent_ids import RecentIds
from ...engine.state.snapshot import Snapshot, Topology
from ..machine.markets import Basis

Image = dict[str, NDArray[Any]]

_COLUMNS = "supply_node", "supply_resource", "supply", "bid_node", "bid_resource", "cap", "budget"
_CONTROL_COLUMNS = Controls._fields[3:]
_BASIS = "basis_"


class Still(NamedTuple):
    """All of a market's state at one moment."""

    snapshot: Snapshot
    topics: list[str]
    recent_ids: dict[str, tuple[bytes, int]]
    controls_from: dict[str, int]
    ended: list[str]


def still_of(state: MarketState, snapshot: Snapshot) -> Still:
    recent = {topic: (ids.ring.tobytes(), ids.count) for topic, ids in state.recent_ids.items()}
    return Still(snapshot, sorted(state.topics), recent, dict(state.controls_from), sorted(state.ended))


def image_of(still: Still, memory: Memory, basis: Basis | None = None) -> Image:
    snapshot = still.snapshot
    facts = {
        "unit": snapshot.unit,
        "topics": still.topics,
        "id_counts": {topic: count for topic, (_, count) in still.recent_ids.items()},
    }
    return {
        "facts": _json(facts),
        "node_names": _text(snapshot.node_names),
        "resource_names": _text(snapshot.resource_names),
        **_entries_image(snapshot),
        **{f"ids_{topic}": np.frombuffer(ring, np.int64) for topic, (ring, _) in still.recent_ids.items()},
        **_memory_image(memory, len(snapshot.cap)),
        **_version_2_image(still, memory, basis if snapshot.controls.frozen else None),
    }


def state_of(market: str, image: Image) -> MarketState:
    facts, more = json.loads(image["facts"].tobytes()), _control_facts(image)
    state = MarketState(_snapshot_of(market, image, facts | more))
    state.controls_from, state.ended = more.get("controls_from", {}), set(more.get("ended", ()))
    state.topics = set(facts["topics"])
    for topic, count in facts["id_counts"].items():
        state.recent_ids[topic] = RecentIds(image[f"ids_{topic}"].tobytes(), count)
    return state


def basis_of(market: str, image: Image) -> Basis | None:
    """Only a frozen market's is kept. Any other's grants were cleared from its state."""
    if not (facts := _control_facts(image).get("basis")):
        return None
    own = {
        name.removeprefix(_BASIS): array.copy() for name, array in image.items() if name.startswith(_BASIS)
    }
    return Basis(_snapshot_of(market, image | own, facts), facts["time"])


def memory_of(image: Image) -> Memory:
    slot = np.flatnonzero(image["limited_by"] != UNLISTED)
    granted, source = image["granted"][slot], image["source"][slot]
    whole = np.flatnonzero(source != NO_ONE_SOURCE)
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


def _entries_image(snapshot: Snapshot) -> Image:
    curves = sorted(snapshot.curves.items())
    return {
        "parent": snapshot.topology.parent,
        "targets": _json(sorted(snapshot.topology.targets.items())),
        **{name: getattr(snapshot, name) for name in _COLUMNS},
        "curve_slot": np.array([slot for slot, points in curves for _ in points], np.int32),
        "curve_points": np.array([point for _, points in curves for point in points], float).ravel(),
    }


def _snapshot_of(market: str, image: Image, facts: dict[str, Any]) -> Snapshot:
    curves: dict[int, tuple[tuple[float, float], ...]] = {}
    for slot, point in zip(
        image["curve_slot"].tolist(), image["curve_points"].reshape(-1, 2).tolist(), strict=True
    ):
        curves[slot] = (*curves.get(slot, ()), tuple(point))
    targets = {resource: tuple(others) for resource, others in json.loads(image["targets"].tobytes())}
    names = (image[name].tobytes().decode().split("\n")[:-1] for name in ("node_names", "resource_names"))
    columns: Mapping[str, Any] = {name: image[name] for name in _COLUMNS}
    controls = NO_CONTROLS
    if "plan" in facts:
        plan, said = facts["plan"], (image[f"control_{name}"] for name in _CONTROL_COLUMNS)
        controls = Controls(plan and Plan(*plan), facts["notice"], facts["frozen"], *said)
    return Snapshot(
        market,
        facts["unit"],
        next(names),
        next(names),
        Topology(image["parent"].copy(), targets),
        **columns,
        curves=curves,
        roster=0,
        controls=controls,
    )


def _version_2_image(still: Still, memory: Memory, basis: Basis | None) -> Image:
    """Nothing for a market that never had a control, whose image stays that of version 1."""
    said, savings = still.snapshot.controls, memory.savings
    has_history = still.controls_from or still.ended
    if said is NO_CONTROLS and not has_history and savings is NO_SAVINGS and memory.notices is NO_NOTICES:
        return {}
    facts = _settings(said) | {
        "controls_from": still.controls_from,
        "ended": still.ended,
        "savings_time": savings.time,
    }
    image = {
        **_controls_image(said),
        **{f"savings_{name}": getattr(savings, name) for name in Savings._fields[1:]},
        **{f"notice_{name}": column for name, column in memory.notices._asdict().items()},
    }
    if basis:
        old = basis.snapshot
        facts["basis"] = _settings(old.controls) | {"unit": old.unit, "time": basis.time}
        arrays = _entries_image(old) | _controls_image(old.controls)
        image |= {_BASIS + name: array for name, array in arrays.items()}
    return {"controls": _json(facts), **image}


def _settings(said: Controls) -> dict[str, Any]:
    return {"plan": said.plan, "notice": said.notice, "frozen": said.frozen}


def _controls_image(said: Controls) -> Image:
    return {f"control_{name}": getattr(said, name) for name in _CONTROL_COLUMNS}


def _control_facts(image: Image) -> dict[str, Any]:
    return json.loads(image["controls"].tobytes()) if "controls" in image else {}


def _memory_image(memory: Memory, slots: int) -> Image:
    """Most grants are one piece, whose source has a fixed place. Only the others need a list."""
    pieces, (granted, limited_by, source, split) = memory.grants.pieces, grants_by_slot(memory, slots)
    first = starts(pieces.start[split + 1] - pieces.start[split])
    holder = owners(first)
    listed = np.arange(len(holder)) + (pieces.start[split] - first[:-1])[holder]
    return {
        "zone_node": memory.zone_node,
        "resource": memory.resource,
        "virtual": memory.virtual,
        "price": memory.price,
        "granted": granted,
        "limited_by": limited_by,
        "source": source,
        "piece_slot": memory.slot[split[holder]].astype(np.int32),
        "piece_source": pieces.source[listed].astype(np.int32),
        "piece_quantity": pieces.quantity[listed],
    }


def _text(lines: Sequence[str]) -> NDArray[np.uint8]:
    return np.frombuffer("\n".join([*lines, ""]).encode(), np.uint8)


def _json(document: Any) -> NDArray[np.uint8]:
    return _text([json.dumps(document)])
