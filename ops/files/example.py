"""The small market that `orgmarket init` writes, in each format."""

import io
import json
from pathlib import Path
from typing import Any

from ...schemas.errors import InputError
from .csv_out import Value, write_csv
from .market import market_name
from .text import reporting

_CREDITS = 1000
_TABLES: dict[str, list[list[Value]]] = {
    "nodes": [
        ["node", "parent", "shares", "limit"],
        ["acme", None, None, None],
        ["research", "acme", 3, None],
        ["vision", "research", 2, None],
        ["speech", "research", 1, None],
        ["product", "acme", 2, None],
        ["search", "product", 1, None],
        ["ads", "product", 1, 24],
    ],
    "resources": [["resource", "converts_to"], ["us", "global"], ["eu", "global"], ["global", None]],
    "supply": [
        ["node", "resource", "quantity"],
        ["acme", "us", 64],
        ["acme", "eu", 32],
        ["research", "us", 16],
    ],
    "guarantees": [["node", "resource", "quantity"], ["search", "global", 8]],
    "demand": [
        ["node", "resource", "cap"],
        ["vision", "global", "unlimited"],
        ["speech", "us", 8],
        ["search", "global", 48],
        ["ads", "eu", 40],
    ],
}
_COMMENTS = {
    "unit": "Chips are granted in multiples of this. Without it they are divisible.",
    "plan": "Budgets follow from the shares. The credits only set the scale of prices.",
    "nodes": "The org chart. Shares are weights among siblings; a limit is the most taken from above.",
    "resources": "A chip in us or eu can serve a team that asks for global.",
    "supply": "What a node holds serves only that node and those below it.",
    "guarantees": "What a node gets first. Whatever it does not ask for serves the others.",
    "demand": "The most that each team wants.",
}
_NAMES = ("market", "node", "parent", "resource", "converts_to")


def write_example(path: Path) -> list[Path]:
    """The files written. None of them existed before."""
    with reporting(path):
        files = _contents(path)
        for file in files:
            if file.exists() or file.is_symlink():
                raise InputError.at(file, "exists already, and is left as it is; give another path")
        if path not in files and path.exists() and not path.is_dir():
            raise InputError.at(path, "exists already, and is left as it is; give another path")
        for file, content in files.items():
            file.parent.mkdir(parents=True, exist_ok=True)
            with file.open("xb") as stream:
                stream.write(content)
    return list(files)


def _contents(path: Path) -> dict[Path, bytes]:
    name = market_name(path)
    tables: dict[str, list[list[Value]]] = {
        "market": [["market", "unit", "credits"], [name, 1, _CREDITS]],
        **_TABLES,
    }
    match "" if path.is_dir() else path.suffix.lower():
        case ".json":
            return {path: _as_json(name).encode()}
        case ".yaml" | ".yml":
            return {path: _as_yaml(name).encode()}
        case ".xlsx":
            return {path: _as_workbook(tables)}
        case ".csv" | ".tsv" | ".xls" | ".ods" | ".jsonl" | ".gz":
            raise InputError.at(
                path, "give a folder for CSV files, or a name ending in .xlsx, .yaml or .json"
            )
        case _:
            return {path / f"{table}.csv": _as_csv(rows) for table, rows in tables.items()}


def _records(table: str) -> list[dict[str, Any]]:
    header, *rows = _TABLES[table]
    return [
        {
            str(field): [value] if field == "converts_to" else value
            for field, value in zip(header, row, strict=True)
            if value is not None
        }
        for row in rows
    ]


def _as_json(name: str) -> str:
    fields = ['"v": 1', f'"market": "{name}"', '"unit": 1', f'"plan": {{"credits": {_CREDITS}}}']
    for table in _TABLES:
        rows = ",\n".join(f"    {json.dumps(record)}" for record in _records(table))
        fields.append(f'"{table}": [\n{rows}\n  ]')
    return "{\n  " + ",\n  ".join(fields) + "\n}\n"


def _as_yaml(name: str) -> str:
    lines = ["v: 1", f'market: "{name}"', f"unit: 1  # {_COMMENTS['unit']}"]
    lines += ["", f"# {_COMMENTS['plan']}", f"plan: {{credits: {_CREDITS}}}"]
    for table in _TABLES:
        lines += ["", f"# {_COMMENTS[table]}", f"{table}:"]
        lines += ["  - " + json.dumps(record).replace('"', "") for record in _records(table)]
    return "\n".join(lines) + "\n"


def _as_csv(rows: list[list[Value]]) -> bytes:
    stream = io.StringIO()
    write_csv(stream, [str(heading) for heading in rows[0]], rows[1:])
    return stream.getvalue().encode()


def _as_workbook(tables: dict[str, list[list[Value]]]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Font

    book = Workbook()
    book.remove(book.worksheets[0])
    for table, rows in tables.items():
        sheet = book.create_sheet(table)
        for row in rows:
            sheet.append(row)
        sheet.freeze_panes = "A2"
        for heading, *cells in sheet.columns:
            heading.font = Font(bold=True)
            column = sheet.column_dimensions[heading.column_letter]
            column.width = 16
            # Else a spreadsheet would turn a team typed as 007 into 7, and one typed as 3-4 into a date.
            if heading.value in _NAMES:
                for formatted in column, *cells:
                    formatted.number_format = "@"
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()
