"""Checked events in a row, by column."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self, get_args

import numpy as np

from ...schemas.inputs.events import Event, Fields
from ..kernels.arrays import Codes, Floats, Ids

KINDS = "supply", "demand", "budget", "usage", "guarantee", "shares", "limit", "deposit"
"""The types of event that change one number."""
FIELDS = "type", "market", "node", "resource", "set", "add", "time", "id", "remove", "parent", "curve", "v"
"""Theirs, and those of a `node` event."""
MODELS = {model.model_fields["type"].default: model for model in get_args(Event)}
TOPIC_OF: dict[str, str] = {kind: MODELS[kind].topic for kind in KINDS}

Single = tuple[str, Fields]
"""An event's topic, and the event."""


@dataclass(slots=True)
class Run:
    """What is applied as one is all of KINDS, and of one market. NaN or None is a field that is not given."""

    values: dict[str, list[Any]]
    """By field. Each list ends in None."""
    codes: Ids
    """By event and field: a place in `values`."""
    kind: Codes
    """Places in KINDS."""
    set: Floats
    """Infinity is "unlimited"."""
    add: Floats

    def __len__(self) -> int:
        return len(self.kind)

    @property
    def market(self) -> str:
        return self.values["market"][self.codes_of("market")[0]]

    def part(self, start: int, stop: int | None = None) -> Self:
        columns = self.codes, self.kind, self.set, self.add
        return type(self)(self.values, *(column[start:stop] for column in columns))

    def kinds(self) -> list[str]:
        """Those that it has."""
        return [KINDS[kind] for kind in np.bincount(self.kind).nonzero()[0]]

    def codes_of(self, field: str) -> Ids:
        return self.codes[:, FIELDS.index(field)]

    def may_have(self, field: str) -> bool:
        return len(self.values[field]) > 1

    def column(self, field: str) -> list[Any]:
        if not self.may_have(field):
            return [None] * len(self)
        return list(map(self.values[field].__getitem__, self.codes_of(field).tolist()))

    def singly(self) -> Iterator[Single]:
        for event in zip(*map(self.column, FIELDS), strict=True):
            yield TOPIC_OF.get(event[0], "topology"), dict(zip(FIELDS, event, strict=False))
