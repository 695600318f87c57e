"""Opens the one table in a text file or a workbook."""

import re
from collections.abc import Collection, Generator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from ...schemas.errors import InputError, shorten
from ..files.csv_in import CsvSheet
from ..files.sniff import is_workbook, rereadable
from ..files.table import Sheet, Table, key_of, likeness
from ..files.text import read_bounded, read_guarded, wide_encoding
from ..files.wording import listed
from ..files.xlsx import Workbook
from ..importers.foreign import foreign_format

_ENOUGH_TO_TELL = 8_000


@contextmanager
def open_table(
    path: Path,
    expected: Collection[str],
    encoding: str | None,
    *,
    header: str | None = None,
    title: str | None = None,
    option: str | None = None,
) -> Generator[Table]:
    """`header` is for a table that has none. `title` is the sheet's, as given by `option`."""
    headings = [name.strip() for name in re.split(r"[,;|\t]", header)] if header else []
    with rereadable(path) as copy:
        head = next(read_guarded(copy), b"")
        if is_workbook(head, copy):
            yield Table(_choose_sheet(copy, expected, title, option), expected, headings)
            return
        try:
            sheet = CsvSheet(copy, partial(read_guarded, copy), expected, encoding, len(headings))
            sheet.name = str(path)
            yield Table(sheet, expected, headings)
        except InputError:
            text = head[:_ENOUGH_TO_TELL].decode(wide_encoding(head) or "utf-8-sig", errors="replace")
            if cause := foreign_format(text):
                raise InputError.at(path, cause) from None
            raise


def _choose_sheet(path: Path, expected: Collection[str], title: str | None, option: str | None) -> Sheet:
    sheets = Workbook(b"".join(read_bounded(path)), path).sheets
    keys = set(map(key_of, expected))
    if title is not None:
        fitting = [name for name in sheets if key_of(name) == key_of(title)]
        if not fitting:
            raise InputError.at(path, f"has no sheet {shorten(title)}; it has {listed(sheets)}")
    else:
        least = 3 if option else 2
        fitting = [
            name
            for name, sheet in sheets.items()
            if any(likeness(row, keys) >= least for _, row in sheet.head())
        ]
    fitting = fitting or list(sheets)
    if len(fitting) != 1:
        way = f"choose a sheet with {option}" if option else "save the right one of its sheets by itself"
        raise InputError.at(path, f"{way}: {listed(fitting)}")
    return sheets[fitting[0]]
