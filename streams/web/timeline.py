"""What each bid of a market was granted, used and asked for, kept as the changes from round to round."""

import math
from collections import deque
from collections.abc import Collection, Iterator
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ...engine.kernels.arrays import Floats, Ints
from ...engine.round.clearing import Clearing
from ...engine.state.names import Names
from ...schemas.values.fields import UNLIMITED, format_time
from ..machine.markets import Round
from .answers import Document

LONGEST_SECONDS = 31 * 86_400
MOST_CHANGES = 1_000_000
_MOST_POINTS = 400
_MOST_LISTED = 20
_COLUMNS = "granted", "used", "asked"


class _Frame(NamedTuple):
    round: int
    time: datetime
    keys: Ints
    """Of bids, in order. They go by name, since a market may number its nodes anew."""
    values: Floats
    """By column and bid. A bid that is gone has zeros."""

    def after(self, changes: "_Frame") -> "_Frame":
        keys = np.union1d(self.keys, changes.keys)
        values = self.at(keys)
        values[:, np.searchsorted(keys, changes.keys)] = changes.values
        return _Frame(changes.round, changes.time, keys, values).only(values.any(axis=0))

    def changes_from(self, last: "_Frame") -> "_Frame":
        keys = self.keys if np.array_equal(self.keys, last.keys) else np.union1d(self.keys, last.keys)
        values = self.at(keys)
        return self._replace(keys=keys, values=values).only((values != last.at(keys)).any(axis=0))

    def at(self, keys: Ints) -> Floats:
        """`keys` include its own."""
        values = np.zeros((len(_COLUMNS), len(keys)))
        values[:, slice(None) if len(keys) == len(self.keys) else np.searchsorted(keys, self.keys)] = (
            self.values
        )
        return values

    def only(self, bids: np.ndarray) -> "_Frame":
        return self._replace(keys=self.keys[bids], values=self.values[:, bids])


class Timeline:
    """Its first frame is whole. Each later one is a round in which something changed."""

    def __init__(self, names: Names) -> None:
        self.names, self.is_cut = names, False
        self._frames: deque[_Frame] = deque()
        self._latest: _Frame | None = None
        self._changes = 0

    @property
    def start(self) -> datetime | None:
        return self._frames[0].time if self._frames else None

    @property
    def last_round(self) -> int:
        return self._latest.round if self._latest else 0

    def record(self, round: Round) -> None:
        if round.clearing is None or round.number <= self.last_round:
            return
        if self._latest and not round.is_fresh and round.number == self.last_round + 1:
            self._latest = self._latest._replace(round=round.number, time=round.time)
        else:
            self._add(_Frame(round.number, round.time, *self._whole(round.clearing)))

    def go_on_with(self, later: "Timeline") -> None:
        """`later` has the same names, and begins no later than the round after this one's last."""
        if later._latest is None:
            return
        whole, *changes = later._frames
        self._add(whole)
        self._frames += changes
        self._changes += later._changes
        self._latest = later._latest
        self._trim()

    def of(self, nodes: Collection[str], start: datetime) -> Document:
        """The sums over these nodes, by resource. The first point may be before `start`."""
        inside = np.fromiter((name in nodes for name in self.names.texts), np.bool_, len(self.names.texts))
        frames = [frame.only(inside[frame.keys >> 32]) for frame in self._frames]
        frames = frames[:1] + [frame for frame in frames[1:] if len(frame.keys)]
        keys = np.unique(np.concatenate([np.empty(0, np.int64), *(frame.keys for frame in frames)]))
        resources, resource = np.unique(keys & 0xFFFFFFFF, return_inverse=True)
        values, sums = (
            np.zeros((len(_COLUMNS), len(keys))),
            np.zeros((len(frames), len(_COLUMNS), len(resources))),
        )
        for frame, row in zip(frames, sums, strict=True):
            values[:, np.searchsorted(keys, frame.keys)] = frame.values
            row[:] = [np.bincount(resource, column, len(resources)) for column in values]
        first = max(sum(frame.time <= start for frame in frames) - 1, 0)
        frames, sums = frames[first:], sums[first:]
        names = [self.names.texts[each] for each in resources.tolist()]
        points = _spread_out([frame.time.timestamp() for frame in frames])
        return {
            "times": [format_time(frames[point].time) for point in points],
            "chips": {
                name: {
                    column: list(map(_stated, sums[points, at, index].tolist()))
                    for at, column in enumerate(_COLUMNS)
                }
                for index, name in sorted(enumerate(names), key=lambda pair: pair[1])
                if sums[:, :, index].any()
            },
            "changes": list(_latest_changes(frames, sums, names)),
        }

    def _whole(self, clearing: Clearing) -> tuple[Ints, Floats]:
        layout, snapshot = clearing.layout, clearing.snapshot
        node, bidders = np.zeros(len(snapshot.node_names), np.int64), np.flatnonzero(np.bincount(layout.node))
        node[bidders] = [self.names.intern(snapshot.node_names[each]) for each in bidders.tolist()]
        resource = np.array([self.names.intern(name) for name in layout.graph.names], np.int64)
        keys = node[layout.node] << 32 | resource[layout.cell % max(len(resource), 1)]
        order = np.argsort(keys)
        return keys[order], np.array([clearing.grants.granted, clearing.used, clearing.problem.bids.cap])[
            :, order
        ]

    def _add(self, whole: _Frame) -> None:
        if self._latest is None:
            self._frames.append(whole)
        elif len((changes := whole.changes_from(self._latest)).keys):
            self._frames.append(changes)
            self._changes += len(changes.keys)
        self._latest = whole
        self._trim()

    def _trim(self) -> None:
        frames = self._frames
        while len(frames) > 1 and (
            self._changes > MOST_CHANGES
            or (frames[-1].time - frames[1].time).total_seconds() > LONGEST_SECONDS
        ):
            whole, changes = frames.popleft(), frames.popleft()
            frames.appendleft(whole.after(changes))
            self._changes -= len(changes.keys)
            self.is_cut = True


def _spread_out(times: list[float]) -> list[int]:
    """The first, and the last of each short stretch of time."""
    if len(times) <= _MOST_POINTS:
        return list(range(len(times)))
    stretch = np.linspace(times[1], times[-1], _MOST_POINTS - 1)
    return [0, *np.unique(np.searchsorted(times, stretch, "right") - 1).tolist()]


def _latest_changes(frames: list[_Frame], sums: Floats, names: list[str]) -> Iterator[Document]:
    granted = sums[:, 0]
    moved = np.argwhere(~np.isclose(granted[1:], granted[:-1], rtol=1e-9, atol=0))
    for before, resource in moved[::-1][:_MOST_LISTED].tolist():
        (was, _, asked_before), (now, _, asked) = sums[before : before + 2, :, resource].tolist()
        yield {
            "round": frames[before + 1].round,
            "time": format_time(frames[before + 1].time),
            "resource": names[resource],
            "granted": {"before": was, "after": now},
            "asked": {"before": _stated(asked_before), "after": _stated(asked)},
        }


def _stated(value: float) -> float | str:
    return UNLIMITED if value == math.inf else value
