"""A market file by column. A million rows as objects would take seconds to make.

NaN is a number that is not stated, and infinity a cap that is unlimited. A check raises a bare ValueError,
and leaves it to market_check.py to find the problem among the rows and to word it.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..errors import path_of
from ..values import limits
from ..values.fields import UNLIMITED
from .market import MarketFile
from .market_check import Place, validate_market
from .structs import check_amounts, check_names, checked_curve

NUMBERS = {
    "nodes": ("shares", "limit"),
    "supply": ("quantity",),
    "demand": ("budget", "cap"),
    "guarantees": ("quantity",),
}
"""The tables that can be long, with their numbers."""
Numbers = dict[str, NDArray[np.float64]]


class NameColumn(NamedTuple):
    """Row r has `distinct[codes[r]]`."""

    distinct: list[str]
    codes: NDArray[np.int32]

    def texts(self) -> Iterator[str]:
        return map(self.distinct.__getitem__, self.codes.tolist())

    def as_ids(self, ids: Mapping[str, int]) -> NDArray[np.int32]:
        """Or a KeyError."""
        return np.fromiter(map(ids.__getitem__, self.distinct), np.int32)[self.codes]


class NameGatherer:
    """Takes a column in parts, and keeps each name once."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self._codes: defaultdict[str, int] = defaultdict(count().__next__)
        self._parts: list[NDArray[np.int32]] = []
        self.extend(names)

    def extend(self, names: Iterable[str], order: Any = slice(None)) -> None:
        """With `names[order]`."""
        self._parts.append(np.fromiter(map(self._codes.__getitem__, names), np.int32)[order])

    def column(self) -> NameColumn:
        return NameColumn(list(self._codes), np.concatenate(self._parts))


def numbers_of(rows: Sequence[Any], table: str) -> Numbers:
    """From objects with the fields of that table's rows."""
    if table == "nodes":
        lists = [row.shares for row in rows], [row.limit for row in rows]
    elif table == "demand":
        lists = [row.budget for row in rows], [math.inf if type(row.cap) is str else row.cap for row in rows]
    else:
        lists = ([row.quantity for row in rows],)
    return {field: np.array(values, float) for field, values in zip(NUMBERS[table], lists, strict=True)}


@dataclass
class NodeColumns:
    """Always a sound tree."""

    ids: dict[str, int]
    """The row of each node."""
    parent: NDArray[np.int32]
    """The parent's row, or -1."""
    order: NDArray[np.int32]
    """The rows from the root down, level by level."""
    numbers: Numbers

    @classmethod
    def checked(cls, nodes: list[str], parents: Iterable[str | None], numbers: Numbers) -> Self:
        check_names(nodes)
        ids = dict(zip(nodes, count()))
        try:
            parent = np.array([-1 if name is None else ids[name] for name in parents], np.int32)
        except KeyError:
            raise ValueError("a parent is unknown") from None
        if not len(ids) == len(nodes) <= limits.MAX_NODES or np.count_nonzero(parent < 0) != 1:
            raise ValueError("this is no tree")
        return cls(ids, parent, _from_the_root(parent), _checked(numbers))

    @classmethod
    def of(cls, rows: Sequence[Any]) -> Self:
        numbers = numbers_of(rows, "nodes")
        if not rows:  # A file may have a plan alone.
            return cls({}, np.zeros(0, np.int32), np.zeros(0, np.int32), numbers)
        return cls.checked([row.node for row in rows], (row.parent for row in rows), numbers)

    def rows(self) -> Iterator[dict[str, Any]]:
        names = list(self.ids)
        for name, parent, numbers in zip(names, self.parent.tolist(), _by_row(self.numbers), strict=True):
            yield {"node": name, "parent": names[parent] if parent >= 0 else None, **numbers}


@dataclass
class EntryColumns:
    """A table whose rows name a node and a resource. Those are checked in MarketColumns."""

    node: NameColumn
    resource: NameColumn
    numbers: Numbers
    curves: dict[int, Any]
    """By row."""

    @classmethod
    def checked(
        cls, node: NameColumn, resource: NameColumn, numbers: Numbers, curves: dict[int, Any]
    ) -> Self:
        return cls(node, resource, _checked(numbers), {row: checked_curve(it) for row, it in curves.items()})

    @classmethod
    def of(cls, rows: Sequence[Any], table: str) -> Self:
        nodes, resources = NameGatherer(row.node for row in rows), NameGatherer(row.resource for row in rows)
        curves = {at: row.curve for at, row in enumerate(rows if table == "demand" else ()) if row.curve}
        return cls(nodes.column(), resources.column(), numbers_of(rows, table), curves)

    def rows(self) -> Iterator[dict[str, Any]]:
        columns = zip(self.node.texts(), self.resource.texts(), _by_row(self.numbers), strict=True)
        for at, (node, resource, numbers) in enumerate(columns):
            curve = {"curve": self.curves[at]} if at in self.curves else {}
            yield {"node": node, "resource": resource, **numbers, **curve}


Columns = NodeColumns | EntryColumns


class Entries(NamedTuple):
    """EntryColumns with each name as its row in the table that declares it."""

    node: NDArray[np.int32]
    resource: NDArray[np.int32]
    numbers: Numbers
    curves: dict[int, Any]


class MarketColumns(NamedTuple):
    heading: MarketFile
    """For all but the tables that follow."""
    nodes: NodeColumns
    supply: Entries
    demand: Entries
    guarantees: Entries

    @classmethod
    def checked(cls, file: MarketFile, columns: Mapping[str, Any]) -> Self:
        """A checked file, with these columns in place of its tables of the same names."""
        nodes = columns.get("nodes") or NodeColumns.of(file.nodes)
        resources = {row.resource: at for at, row in enumerate(file.resources)}
        supply, demand, guarantees = (
            _entries(columns.get(name) or EntryColumns.of(getattr(file, name), name), nodes.ids, resources)
            for name in ("supply", "demand", "guarantees")
        )
        if np.ceil(supply.numbers["quantity"]).sum() > limits.MAX_SUPPLY:
            raise ValueError("there is too much supply")
        if file.plan is None and np.isnan(demand.numbers["budget"]).any():
            raise ValueError("a budget is missing")
        return cls(file, nodes, supply, demand, guarantees)


def validate_columns(document: Any, place: Place = path_of) -> MarketColumns:
    """As `validate_market`. Tables that were read by column are made into rows only to word a problem."""
    fields = document if isinstance(document, Mapping) else {}
    if columns := {name: table for name, table in fields.items() if isinstance(table, Columns)}:
        rest = {**fields, **{name: [] for name in columns}}
        if "nodes" in columns:  # Only the tables that are still rows need the real ones.
            has_rows = any(rest.get(name) for name in NUMBERS)
            rest["nodes"] = list(columns["nodes"].rows()) if has_rows else [{"node": "root"}]
        with suppress(ValueError):
            return MarketColumns.checked(validate_market(rest), columns)
        document = {**fields, **{name: list(table.rows()) for name, table in columns.items()}}
    return MarketColumns.checked(validate_market(document, place), {})


def _entries(table: EntryColumns, nodes: Mapping[str, int], resources: Mapping[str, int]) -> Entries:
    try:
        node, resource = table.node.as_ids(nodes), table.resource.as_ids(resources)
    except KeyError:
        raise ValueError("a name is unknown") from None
    pairs = np.sort(node.astype(np.int64) << 32 | resource)
    if len(pairs) > limits.MAX_ENTRIES or (pairs[1:] == pairs[:-1]).any():
        raise ValueError("there are too many rows, or one is given twice")
    return Entries(node, resource, table.numbers, table.curves)


def _from_the_root(parent: NDArray[np.int32]) -> NDArray[np.int32]:
    children = np.argsort(parent, kind="stable").tolist()
    ends = np.bincount(parent + 1, minlength=len(parent) + 1).cumsum().tolist()
    order = children[:1]
    for row in order:
        order += children[ends[row] : ends[row + 1]]
    depth, above = 0, parent[order[-1]]
    while above >= 0:
        depth, above = depth + 1, parent[above]
    if len(order) < len(parent) or depth > limits.MAX_DEPTH:
        raise ValueError("it has a cycle, or is too deep")
    return np.array(order, np.int32)


def _checked(numbers: Numbers) -> Numbers:
    for values in numbers.values():
        check_amounts(values)
    return {field: values + 0.0 for field, values in numbers.items()}  # No -0.0.


def _by_row(numbers: Numbers) -> Iterator[dict[str, Any]]:
    for values in zip(*(column.tolist() for column in numbers.values()), strict=True):
        stated = ((field, value) for field, value in zip(numbers, values, strict=True) if value == value)
        yield {field: UNLIMITED if value == math.inf else value for field, value in stated}
