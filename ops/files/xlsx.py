"""The sheets of an .xlsx workbook, as rows of the values that a spreadsheet would show."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import cached_property, lru_cache
from itertools import islice
from pathlib import Path

from ...schemas.errors import InputError, shorten
from ...schemas.inputs.market_check import Unreadable
from .cells import Cell, Percent, Row, is_blank
from .limits import MAX_COLUMNS, MAX_HEADER_ROW, MAX_LINE_LENGTH, MAX_VALUES
from .xlsx_parts import Parts

DAY_ZERO = datetime(1899, 12, 30)
_DAY_ZERO_1904 = datetime(1904, 1, 1)
_BUILT_IN_DATES = {*range(14, 18), 22, *range(27, 37), *range(50, 59)}
_BUILT_IN_CLOCKS = {*range(18, 22), *range(45, 48)}
_BUILT_IN_PERCENTS = {9, 10}
_FORMAT_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]|general')
_ESCAPE = re.compile(r"_x(00[0-9A-Fa-f]{2})_")
_RANGE = re.compile(r"([A-Z]+)(\d+):[A-Z]+(\d+)")
_NOT_CALCULATED = Unreadable("is a formula with no saved value; open the workbook and save it again")
_MERGED = Unreadable("is merged with the number above, which may be shared or for each; unmerge the cells")


class Workbook:
    def __init__(self, content: bytes, path: Path) -> None:
        self.parts = parts = Parts(content, path)
        self.day_zero = DAY_ZERO
        self.sheets: dict[str, XlsxSheet] = {}
        with parts.reporting():
            main = dict(parts.links("").values())["officeDocument"]
            links = parts.links(main)
            for tag, _, attributes, _ in parts.few(main, "sheet", "workbookPr"):
                fields = {name.rpartition(":")[2]: value for name, value in attributes.items()}
                if fields.get("date1904") in ("1", "true"):
                    self.day_zero = _DAY_ZERO_1904
                if tag == "sheet" and links[fields["id"]][0] == "worksheet":
                    self.sheets[fields["name"]] = XlsxSheet(self, fields["name"], links[fields["id"]][1])
            by_kind = dict(links.values())
            self.formats = self._read_formats(by_kind["styles"]) if "styles" in by_kind else []
            self.strings = self._read_strings(by_kind["sharedStrings"]) if "sharedStrings" in by_kind else []

    def _read_formats(self, part: str) -> list[str]:
        """For each cell style: "date", "clock", "percent", the zeros that it pads with, or nothing."""
        kinds = dict.fromkeys(_BUILT_IN_DATES, "date") | dict.fromkeys(_BUILT_IN_CLOCKS, "clock")
        kinds |= dict.fromkeys(_BUILT_IN_PERCENTS, "percent")
        used = []
        for _, parent, attributes, _ in self.parts.few(part, "numFmt", "xf"):
            if parent == "numFmts":
                kinds[int(attributes["numFmtId"])] = _kind_of_format(attributes["formatCode"])
            elif parent == "cellXfs":
                used.append(int(attributes.get("numFmtId", 0)))
        return [kinds.get(number, "") for number in used]

    def _read_strings(self, part: str) -> list[str]:
        strings, runs = [], []
        for tag, parent, _, text in self.parts.elements(part, "si", "t"):
            if tag == "si":
                strings.append(_unescape("".join(runs)))
                runs.clear()
            elif parent != "rPh":  # a guide to pronunciation
                runs.append(text)
        return strings


class XlsxSheet:
    delimiter: str | None = None

    def __init__(self, book: Workbook, title: str, part: str) -> None:
        self.name = f"{book.parts.path}, sheet {shorten(title)}"
        self._book, self._part = book, part

    def head(self) -> list[Row]:
        return list(islice(self.rows(0), MAX_HEADER_ROW))

    def rows(self, after: int) -> Iterator[Row]:
        with self._book.parts.reporting():
            merged: dict[int, tuple[int, Cell]] = {}
            count = 0
            for number, cells in self._stored_rows():
                for column, (last, value) in list(merged.items()):
                    if number > last:
                        del merged[column]
                    else:
                        _put(cells, column, value)
                count += len(cells) + 1
                if count > MAX_VALUES:
                    raise InputError.at(self.name, f"holds over the limit of {MAX_VALUES:,} cells")
                if number <= after:
                    continue
                for column, last in self._merges.get(number, ()):
                    if column < len(cells):
                        merged[column] = last, _MERGED if isinstance(cells[column], float) else cells[column]
                if not all(map(is_blank, cells)):
                    yield number, cells

    @cached_property
    def _merges(self) -> dict[int, list[tuple[int, int]]]:
        """By first row, the first column and the last row of each merged range. They follow the cells."""
        merges = defaultdict(list)
        if self._mentions(b"mergeCell "):
            for _, _, attributes, _ in self._book.parts.few(self._part, "mergeCell"):
                if area := _RANGE.fullmatch(attributes["ref"]):
                    merges[int(area[2])].append((_column_of(area[1]), int(area[3])))
        return merges

    def _mentions(self, word: bytes) -> bool:
        window = b""
        for chunk in self._book.parts.chunks(self._part):
            window = window[-len(word) :] + chunk
            if word in window:
                return True
        return False

    def _stored_rows(self) -> Iterator[Row]:
        number, column = 0, -1
        cells: list[Cell] = []
        stored, is_formula = "", False
        for tag, parent, attributes, text in self._book.parts.elements(self._part, "row", "c", "v", "f", "t"):
            if tag == "c":
                letters = attributes.get("r", "").rstrip("0123456789")
                column = _column_of(letters) if letters else column + 1
                if stored or (is_formula and attributes.get("t") != "str"):
                    if column >= MAX_COLUMNS:
                        raise InputError.at(self.name, f"is over the limit of {MAX_COLUMNS:,} columns")
                    _put(cells, column, self._value(stored, attributes) if stored else _NOT_CALCULATED)
                stored, is_formula = "", False
            elif tag == "row":
                number = int(attributes.get("r", number + 1))
                yield number, cells
                cells, column = [], -1
            elif tag == "f":
                is_formula = True
            elif parent != "rPh":
                stored += text
                if len(stored) > MAX_LINE_LENGTH:
                    raise InputError.at(self.name, f"a cell is over {MAX_LINE_LENGTH:,} characters long")

    def _value(self, stored: str, attributes: dict[str, str]) -> Cell:
        match attributes.get("t", "n"):
            case "s":
                return self._book.strings[int(stored)]
            case "n":
                style, formats = int(attributes.get("s", 0)), self._book.formats
                return self._number(float(stored), formats[style] if style < len(formats) else "")
            case "b":
                return "TRUE" if stored == "1" else "FALSE"
            case "e":
                return Unreadable(f"holds the spreadsheet error {shorten(stored)}")
            case _:
                return _unescape(stored)

    def _number(self, number: float, kind: str) -> Cell:
        if not math.isfinite(number):
            return Unreadable(f"must be a number, not {number}")
        if kind in ("date", "clock"):
            if not 0 <= number < 2_900_000:
                return Unreadable(f"is formatted as a date, which {number:g} cannot be")
            span = from_days(number)
            return self._book.day_zero + span if kind == "date" else span
        if kind == "percent":
            return Percent(number)
        return f"{number:0{len(kind)}.0f}" if kind and number.is_integer() else number


def from_days(days: float) -> timedelta:
    """To the millisecond, which is all that a spreadsheet's count of days can hold."""
    return timedelta(milliseconds=round(days * 86_400_000))


def _kind_of_format(code: str) -> str:
    bare = _FORMAT_LITERAL.sub("", code[:255].lower().split(";")[0])
    if "%" in bare:
        return "percent"
    if re.fullmatch("00+", bare):
        return bare
    if re.search("[hs]", bare) and not re.search("[dy]", bare):
        return "clock"
    return "date" if re.search("[dmy]", bare) else ""


def _unescape(text: str) -> str:
    return _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text) if "_x" in text else text


@lru_cache(maxsize=MAX_COLUMNS)
def _column_of(letters: str) -> int:
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError(f"{letters[:20]} is no column")
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _put(cells: list[Cell], column: int, value: Cell) -> None:
    cells.extend([""] * (column + 1 - len(cells)))
    cells[column] = value
