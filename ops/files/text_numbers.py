"""Turns the numbers of a JSON or YAML market that are given as text into numbers."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from ...schemas.errors import shorten
from ...schemas.inputs.market_check import Unreadable
from .fields import NUMBER_READERS
from .numbers import Mark, NumberReader
from .shares import settle_percentages

_OCTAL = re.compile(r"0[0-7]*[1-7][0-7]+")
_IN_ROWS = {
    "nodes": ("shares", "limit"),
    "supply": ("quantity",),
    "guarantees": ("quantity",),
    "demand": ("budget", "cap"),
}


def type_numbers(document: Any, decimal: Mark | None, place: object) -> None:
    if not isinstance(document, dict):
        return
    numbers = NumberReader(decimal, point_is_usual=True)
    _type([document], ("v", "unit", "notice"), numbers)
    _type(_rows([document.get("plan")]), ("credits", "save_for", "leverage"), numbers)
    for row in _rows(document.get("demand")):
        if row.get("cap", 0) is None:
            row["cap"] = ""
        if isinstance(curve := row.get("curve"), list):
            row["curve"] = [
                [_typed(part, "quantity", numbers) if isinstance(part, str) else part for part in point]
                if isinstance(point, list)
                else point
                for point in curve
            ]
    for table, fields in _IN_ROWS.items():
        _type(_rows(document.get(table)), fields, numbers)
    settle_percentages(_rows(document.get("nodes")), place)


def with_plan_typed(market: Any) -> Any:
    """A copy with its durations and percentages read. Other numbers must be numbers."""
    if not isinstance(market, Mapping):
        return market
    document, numbers = dict(market), NumberReader("point", point_is_usual=True)
    _type([document], ["notice"], numbers)
    if isinstance(plan := document.get("plan"), Mapping):
        document["plan"] = dict(plan)
        _type([document["plan"]], ["save_for"], numbers)
    if isinstance(nodes := document.get("nodes"), list | tuple):
        document["nodes"] = [dict(row) if isinstance(row, Mapping) else row for row in nodes]
        _type(_rows(document["nodes"]), ["shares"], numbers)
        settle_percentages(_rows(document["nodes"]), "nodes")
    return document


def _type(rows: list[dict[str, Any]], fields: Iterable[str], numbers: NumberReader) -> None:
    for field in fields:
        for row in rows:
            if isinstance(row.get(field), str):
                row[field] = _typed(row[field], field, numbers)


def _typed(text: str, field: str, numbers: NumberReader) -> Any:
    if _OCTAL.fullmatch(text):
        return Unreadable(f"{shorten(text)} could be decimal or octal; take off the leading zero")
    try:
        return NUMBER_READERS[field](text, numbers)
    except ValueError as error:
        return Unreadable(str(error))


def _rows(rows: Any) -> list[dict[str, Any]]:
    return [row for row in rows if isinstance(row, dict)] if isinstance(rows, list) else []
