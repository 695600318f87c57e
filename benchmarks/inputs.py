"""A benchmark market in the forms that users give it: a JSON file, CSV tables, and an event log."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import orjson

from orgmarket.engine.state.snapshot import Snapshot

Row = dict[str, Any]
NAMES = "market.json", "tables", "events.jsonl"


def tables_of(market: Snapshot) -> dict[str, list[Row]]:
    nodes, resources = market.node_names, market.resource_names

    def entries(node: Any, resource: Any, **numbers: Any) -> list[Row]:
        columns = zip(*(column.tolist() for column in (node, resource, *numbers.values())), strict=True)
        return [
            {"node": nodes[node], "resource": resources[resource], **dict(zip(numbers, values, strict=True))}
            for node, resource, *values in columns
        ]

    return {
        "nodes": [
            {"node": nodes[node], **({"parent": nodes[parent]} if parent >= 0 else {})}
            for node, parent in enumerate(market.topology.parent.tolist())
        ],
        "resources": [
            {"resource": resources[source], "converts_to": [resources[target] for target in targets]}
            for source, targets in market.topology.targets.items()
        ],
        "supply": entries(market.supply_node, market.supply_resource, quantity=market.supply),
        "demand": entries(market.bid_node, market.bid_resource, budget=market.budget, cap=market.cap),
    }


def write_all(market: Snapshot, folder: Path) -> None:
    """Under NAMES: the JSON file, the folder of tables and the log."""
    tables, heading = tables_of(market), {"market": market.market, "unit": market.unit}
    file, sheets, log = (folder / name for name in NAMES)
    file.write_bytes(orjson.dumps(heading | tables))
    sheets.mkdir(exist_ok=True)
    for name, rows in (tables | {"market": [heading]}).items():
        with (sheets / f"{name}.csv").open("w", newline="") as stream:
            writer = csv.DictWriter(stream, rows[-1])
            writer.writeheader()
            lists = name == "resources"
            writer.writerows(
                row | {"converts_to": ";".join(row["converts_to"])} if lists else row for row in rows
            )
    with log.open("wb") as stream:
        for kind, fields in _events(market, tables):
            stream.write(orjson.dumps({"type": kind, "market": market.market} | fields) + b"\n")


def _events(market: Snapshot, tables: dict[str, list[Row]]) -> Iterator[tuple[str, Row]]:
    yield "market", {"unit": market.unit}
    yield from (("node", row) for row in tables["nodes"])
    yield from (("resource", row) for row in tables["resources"])
    for table, kinds in ("supply", {"supply": "quantity"}), ("demand", {"budget": "budget", "demand": "cap"}):
        for row in tables[table]:
            for kind, field in kinds.items():
                yield kind, {"node": row["node"], "resource": row["resource"], "set": row[field]}
