"""A short cut through a JSON market file, which reads its long tables by column."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, Literal

import msgspec
import numpy as np

from ...schemas.inputs.columns import NUMBERS, Columns, EntryColumns, NameGatherer, NodeColumns, numbers_of
from ...schemas.inputs.structs import FLAWS, Number, Points, Struct, check_no_repeats, count_byte

_BATCH_BYTES = 200_000
"""So that the rows of one stay in the processor's cache."""
_BETWEEN_ROWS = re.compile(rb'\}\s*,(?=\s*\{\s*")')


class _Node(Struct):
    node: str
    parent: str | None = None
    shares: Number | None = None
    limit: Number | None = None


class _Holding(Struct):
    node: str
    resource: str
    quantity: Number


class _Bid(Struct, kw_only=True):
    node: str
    resource: str
    budget: Number | None = None
    cap: Number | Literal["unlimited"]
    curve: Points | None = None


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
        return _nodes(bytes(text)) if table == "nodes" else _entries(text, table)
    return None


def _nodes(text: bytes) -> NodeColumns:
    rows = msgspec.json.decode(text, type=list[_Node])
    parents = [row.parent for row in rows]
    nodes = NodeColumns.checked([row.node for row in rows], parents, numbers_of(rows, "nodes"))
    check_no_repeats(text, 4 * len(rows) - 2 + _strings_for(nodes.numbers))
    return nodes


def _entries(text: memoryview, table: str) -> EntryColumns:
    decoder = msgspec.json.Decoder(list[_Bid] if table == "demand" else list[_Holding])
    nodes, resources, parts, curves, first = NameGatherer(), NameGatherer(), [], {}, 0
    for batch in _batches(text):
        rows: list[Any] = decoder.decode(batch)
        nodes.extend([row.node for row in rows])
        resources.extend([row.resource for row in rows])
        parts.append(numbers_of(rows, table))
        check_no_repeats(batch, 4 * len(rows) + _strings_for(parts[-1]))
        if batch.find(b"[", 1) > 0 and table == "demand":
            curves |= {at: row.curve for at, row in enumerate(rows, first) if row.curve}
        first += len(rows)
    numbers = {field: np.concatenate([part[field] for part in parts]) for field in NUMBERS[table]}
    return EntryColumns.checked(nodes.column(), resources.column(), numbers, curves)


def _batches(text: memoryview) -> Iterator[bytes]:
    """A long list as shorter ones. If a cut falls inside a string, what it leaves is no JSON."""
    start, opening = 0, b""
    while cut := _BETWEEN_ROWS.search(text, start + _BATCH_BYTES):
        yield b"".join((opening, text[start : cut.start()], b"}]"))
        start, opening = cut.end(), b"["
    yield opening + text[start:]


def _strings_for(numbers: dict[str, Any]) -> int:
    """Their keys, and each "unlimited"."""
    return int(sum(np.count_nonzero(each == each) + np.isinf(each).sum() for each in numbers.values()))
