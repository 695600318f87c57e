"""Finds a market's tables among the files of a folder or the sheets of a workbook."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path

from ...schemas.errors import InputError, Problem, shorten
from ...schemas.inputs.market_check import TABLES, Speller
from ...schemas.values import limits
from .chart_columns import CHART_HEADINGS
from .csv_in import CsvSheet
from .json_market import TOO_MANY_ROWS
from .limits import MAX_ROWS
from .notes import note
from .table import Sheet, key_of, likeness
from .text import read_bounded, reporting
from .wording import listed
from .xlsx import Workbook

PLAN_FIELDS = ("credits", "save_for", "leverage", "notice")
ONE_ROW_TABLES = {"market": ("market", "unit", "v", *PLAN_FIELDS), "plan": PLAN_FIELDS}
HEADINGS = ONE_ROW_TABLES | {name: tuple(row.model_fields) for name, row in TABLES.items()}
Sheets = Mapping[str, Callable[[], Sheet]]

_TITLES = {name: name for name in HEADINGS} | {
    "markets": "market",
    "node": "nodes",
    "resource": "resources",
    "supplies": "supply",
    "demands": "demand",
    "guarantee": "guarantees",
}
_TEXT_SUFFIX = re.compile(r"\.(?:csv|tsv|txt)(?:\.gz)?$", re.IGNORECASE)


def expected_in(table: str) -> tuple[str, ...]:
    return CHART_HEADINGS if table == "nodes" else HEADINGS[table]


def folder_sheets(folder: Path, encoding: str | None) -> Sheets:
    with reporting(folder):
        names = sorted(path.name for path in folder.iterdir())
    titles = {name: _TEXT_SUFFIX.sub("", name) for name in names if _TEXT_SUFFIX.search(name)}
    chosen = _choose(folder, titles, "file", "{}.csv")
    contents = {table: read_bounded(folder / name) for table, name in chosen.items()}
    blocks = [block for content in contents.values() for block in content]
    if sum(map(len, blocks)) > limits.MAX_FILE_BYTES:
        raise InputError.at(folder, f"is over the limit of {limits.MAX_FILE_BYTES:,} bytes, decompressed")
    if sum(max(block.count(b"\n"), block.count(b"\r")) for block in blocks) > MAX_ROWS:
        raise InputError.at(folder, TOO_MANY_ROWS)

    def opener(table: str) -> Callable[[], Sheet]:
        return lambda: CsvSheet(folder / chosen[table], lambda: contents[table], expected_in(table), encoding)

    return _without_prose({table: opener(table) for table in chosen}, folder)


def workbook_sheets(content: bytes, path: Path) -> Sheets:
    sheets = Workbook(content, path).sheets
    chosen = _choose(path, {title: title for title in sheets}, "sheet", "sheet named {}")
    return _without_prose({table: lambda title=title: sheets[title] for table, title in chosen.items()}, path)


def _without_prose(sheets: dict[str, Callable[[], Sheet]], path: Path) -> Sheets:
    """People call many things a plan."""
    keys = set(map(key_of, PLAN_FIELDS))
    if "plan" in sheets and not any(likeness(cells, keys) for _, cells in sheets["plan"]().head()):
        note(path, "its plan is not read, since it has no column 'credits'")
        del sheets["plan"]
    return sheets


def _is_slip(title: str, table: str) -> bool:
    return bool(Speller([table]).hint(title)) and not key_of(title).startswith("grant")


def _choose(path: Path, titles: Mapping[str, str], kind: str, wording: str) -> dict[str, str]:
    """For each table, the name of the file or sheet that holds it."""
    chosen: dict[str, str] = {}
    others, problems = [], []
    for name, title in titles.items():
        if (table := _TITLES.get(key_of(title))) is None:
            if not name.startswith((".", "~")):
                others.append(name)
        elif chosen.setdefault(table, name) != name:
            cause = f"{shorten(chosen[table])} and {shorten(name)} both hold the {table} table; keep one"
            problems.append(Problem(str(path), cause))
    for table in TABLES:
        if table not in chosen:
            near = next((name for name in others[:100] if _is_slip(titles[name], table)), None)
            way = f"rename {shorten(near)}" if near else f"its columns are {', '.join(HEADINGS[table])}"
            # A table that may be left out is still more often misnamed.
            if near or table in ("nodes", "resources"):
                problems.append(Problem(str(path), f"has no {wording.format(table)}; {way}"))
    if problems:
        raise InputError(*problems)
    if others:
        note(path, f"not read, since no table has that {kind} name: {listed(others)}")
    return chosen
