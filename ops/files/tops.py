"""The top of an org chart in a table, where it is not one node with an empty parent."""

from collections.abc import Collection
from typing import Any

from ...schemas.errors import shorten
from ...schemas.inputs.market_check import Speller
from .chart_columns import NOBODY
from .notes import note
from .org_chart import new_root
from .wording import listed


def settle_tops(rows: list[dict[str, Any]], holders: Collection[str], place: str) -> None:
    """Leaves one root, which is added as the last row if there are several tops. `holders` have supply."""
    names = {name for row in rows if isinstance(name := row.get("node"), str)}
    for row in rows:
        parent = row.get("parent")
        if isinstance(parent, str) and (
            parent == row.get("node") or (parent not in names and parent.lower() in NOBODY)
        ):
            del row["parent"]
    tops = [row for row in rows if "parent" not in row and row.get("node") in names]
    if len({row["node"] for row in tops}) < 2:
        return
    speller = Speller(names)
    outside = [name for name in holders if name not in names and not speller.hint(name)]
    # A top that no supply reaches more likely lacks its parent by a slip, and is left to be refused.
    if holders and not outside and not {row["node"] for row in tops} <= _supplied(rows, holders):
        return
    root = outside[0] if len(outside) == 1 else new_root(names)
    note(
        place,
        f"has several tops, which now stand under {shorten(root)}: {listed(row['node'] for row in tops)}",
    )
    for row in tops:
        row["parent"] = root
    rows.append({"node": root})


def _supplied(rows: list[dict[str, Any]], holders: Collection[str]) -> set[Any]:
    """The nodes with supply at or below them, or all of them if the root to be has some."""
    parents = {row.get("node"): row.get("parent") for row in rows}
    if new_root({name for name in parents if isinstance(name, str)}) in holders:
        return set(parents)
    supplied: set[Any] = set()
    for holder in holders:
        node = holder
        while node is not None and node not in supplied:
            supplied.add(node)
            node = parents.get(node)
    return supplied
