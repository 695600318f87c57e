"""One small market as tables, to be saved in many ways."""

import zipfile

import openpyxl
import pytest
from hypothesis import strategies as st

from orgmarket.ops.files.market import load_columns, load_market
from orgmarket.schemas.errors import InputError
from orgmarket.schemas.inputs.market import MarketFile

TABLES = {
    "nodes": [["node", "parent"], ["acme", None], ["no", "acme"], ["007", "acme"], ["Zoë", "no"]],
    "resources": [["resource", "converts_to"], ["us", "global"], ["global", None]],
    "supply": [["node", "resource", "quantity"], ["acme", "us", 64]],
    "demand": [
        ["node", "resource", "budget", "cap"],
        ["007", "global", 1200.5, 32],
        ["Zoë", "us", 3000, "unlimited"],
    ],
}
CLEAN = MarketFile.model_validate(
    {
        "market": "m",
        "nodes": [
            {"node": "acme"},
            {"node": "no", "parent": "acme"},
            {"node": "007", "parent": "acme"},
            {"node": "Zoë", "parent": "no"},
        ],
        "resources": [{"resource": "us", "converts_to": ["global"]}, {"resource": "global"}],
        "supply": [{"node": "acme", "resource": "us", "quantity": 64}],
        "demand": [
            {"node": "007", "resource": "global", "budget": 1200.5, "cap": 32},
            {"node": "Zoë", "resource": "us", "budget": 3000, "cap": "unlimited"},
        ],
    }
)
TEXTS = {
    table: "".join(",".join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows)
    for table, rows in TABLES.items()
}


def write_folder(parent, change=lambda text: text, **tables):
    """The folder `m`. A table given as None is left out."""
    folder = parent / "m"
    folder.mkdir(exist_ok=True)
    for table, text in (TEXTS | tables).items():
        if text is not None:
            content = change(text)
            (folder / f"{table}.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def write_workbook(parent, edit=lambda book: None, **tables):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for table, rows in (TABLES | tables).items():
        sheet = book.create_sheet(table)
        for row in rows:
            sheet.append(row)
    edit(book)
    book.save(parent / "m.xlsx")
    return parent / "m.xlsx"


def rewrite_part(path, part, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    changed = change(parts.get(part))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (parts | {part: changed}).items():
            archive.writestr(name, content)
    return path


def problems(path, **options):
    """What loading says is wrong, without the path of the folder around."""
    with pytest.raises(InputError) as refusal:
        load_market(path, **options)
    with pytest.raises(InputError) as by_column:
        load_columns(path, **options)
    assert by_column.value.problems == refusal.value.problems
    return str(refusal.value).replace(f"{path.parent}/", "")


_SCRAPS = [
    *(bytes([mark]) for mark in b",;|\t\n\r\"' :-.[]{}<>&*#!%=_/0\0\x1b\xff\xe9"),
    *(
        word.encode()
        for word in ["99999999999999999999", "1e999", "nan", "null", "1,000", "²", "\u2028", "\\ud800"]
    ),
    b"",
]
edits = st.lists(st.tuples(st.integers(0, 10_000), st.integers(0, 8), st.sampled_from(_SCRAPS)), max_size=4)


def damaged(content, changes):
    """With each of `edits` made: at a place, some bytes give way to a scrap."""
    for place, length, scrap in changes:
        start = place % (len(content) + 1)
        content = content[:start] + scrap + content[start + length :]
    return content
