"""A short cut through a JSON market file, which reads its long tables by column."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, Literal

import msgspec
import numpy as np

from ...schemas.inputs.columns import NUMBERS, Columns, EntryColumns, NameGatherer, NodeColumns
from ...schemas.inputs.structs import FLAWS, Number, Points, count_byte, numbers_in

_BATCH_BYTES = 300_000
"""So that one stays in the processor's cache. A shorter table is left to be read by row."""
_BETWEEN_ROWS = re.compile(rb'\}\s*,(?=\s*\{\s*")')

_Optional = Number | None
_Cap = Number | Literal["unlimited"]
_Curve = Points | None
_CELL: dict[str, Any] = {"node": list[str], "resource": list[str]}
_FIELDS: dict[str, dict[str, Any]] = {
    "nodes": {
        "node": list[str],
        "parent": list[str | None],
        "shares": list[_Optional],
        "limit": list[_Optional],
    },
    "supply": _CELL | {"quantity": list[Number]},
    "guarantees": _CELL | {"quantity": list[Number]},
    "demand": _CELL | {"budget": list[_Optional], "cap": list[_Cap], "curve": list[_Curve]},
}
_REQUIRED = "node", "resource", "quantity", "cap"
_Batch = dict[str, tuple[list[Any], Any]]
"""By field: its values, and the place of each row's among them, or -1."""


def read_by_column(text: bytes, parse: Callable[[bytes], Any]) -> dict[str, Any] | None:
    """`parse` reads the other fields, and a table that is not plain. None if the file itself is not."""
    with suppress(*FLAWS):
        parts = msgspec.json.decode(text, type=dict[str, msgspec.Raw])
        # Only the keys and the spaces are outside the parts, unless a key was given twice.
        if count_byte(text, b'"') == sum(2 + count_byte(memoryview(part), b'"') for part in parts.values()):
            return {
                name: (name in NUMBERS and _columns(memoryview(part), name)) or parse(bytes(part))
                for name, part in parts.items()
            }
    return None


def _columns(text: memoryview, table: str) -> Columns | None:
    with suppress(*FLAWS):
        if len(text) > _BATCH_BYTES and text[0] == ord("["):
            return _nodes(_read(bytes(text), table)) if table == "nodes" else _entries(text, table)
    return None


def _nodes(batch: _Batch) -> NodeColumns:
    nodes, parents = (_by_row(*batch[field]) for field in ("node", "parent"))
    return NodeColumns.checked(nodes, parents, {field: _numbers(*batch[field]) for field in NUMBERS["nodes"]})


def _entries(text: memoryview, table: str) -> EntryColumns:
    nodes, resources, parts, curves, first = NameGatherer(), NameGatherer(), [], {}, 0
    for batch in (_read(each, table) for each in _batches(text)):
        nodes.extend(*batch["node"])
        resources.extend(*batch["resource"])
        parts.append({field: _numbers(*batch[field]) for field in NUMBERS[table]})
        if table == "demand" and batch["curve"][0]:
            curves |= {at: curve for at, curve in enumerate(_by_row(*batch["curve"]), first) if curve}
        first += len(batch["node"][1])
    numbers = {field: np.concatenate([part[field] for part in parts]) for field in NUMBERS[table]}
    return EntryColumns.checked(nodes.column(), resources.column(), numbers, curves)


def _read(text: bytes, table: str) -> _Batch:
    # Slow to import, and a short file does without.
    from ...engine.kernels.scanning import PLAIN, scan

    fields = _FIELDS[table]
    found, batch = scan([text], list(fields)), {}
    for (field, form), values, codes in zip(fields.items(), found.values, found.rows.codes.T, strict=True):
        if field in _REQUIRED and codes.min() < 0:
            raise ValueError("a field is missing")
        batch[field] = msgspec.json.decode(values, type=form), codes
    if (found.rows.form != PLAIN).any():
        raise ValueError("a field is unknown, or is given twice")
    return batch


def _by_row(values: list[Any], codes: Any) -> list[Any]:
    return list(map([*values, None].__getitem__, codes.tolist()))


def _numbers(values: list[Any], codes: Any) -> Any:
    return numbers_in([*values, None])[codes]


def _batches(text: memoryview) -> Iterator[bytes]:
    """A long list as shorter ones. If a cut falls inside a string, what it leaves is no JSON."""
    start, opening = 0, b""
    while cut := _BETWEEN_ROWS.search(text, start + _BATCH_BYTES):
        yield b"".join((opening, text[start : cut.start()], b"}]"))
        start, opening = cut.end(), b"["
    yield opening + text[start:]
