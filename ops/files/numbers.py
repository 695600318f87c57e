"""Numbers written as text, with either decimal mark."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Literal

from ...schemas.errors import shorten
from .ambiguity import Ambiguous

Mark = Literal["point", "comma"]


def _spelling(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<group>[{grouping} '\u2019_])\d{{3}}(?:(?P=group)\d{{3}})*"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_SPELLINGS: dict[Mark, re.Pattern[str]] = {"point": _spelling(".", ","), "comma": _spelling(",", ".")}
_DIGITS_ONLY: dict[Mark, dict[int, int | None]] = {
    "point": str.maketrans("", "", ", '\u2019_"),
    "comma": str.maketrans(",", ".", ". '\u2019_"),
}
_WIDE_FORMS = {0x2212: "-"} | {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}


def readings(text: str) -> dict[Mark, float]:
    """What the text means under each decimal mark that can read it."""
    if not text.isascii():
        # Not NFKC, which would turn ten to the third into 103.
        spaced = (" " if unicodedata.category(letter) == "Zs" else letter for letter in text[:400])
        text = "".join(spaced).translate(_WIDE_FORMS)
    return {
        mark: float(text.translate(_DIGITS_ONLY[mark]))
        for mark, spelling in _SPELLINGS.items()
        if len(text) < 400 and spelling.fullmatch(text)
    }


class NumberReader:
    """Reads one column. `1,000` is settled by `decimal`, else by the column's other numbers, else not at all.

    `point_is_usual` is for formats in which `1.000` is 1 unless something says otherwise.
    """

    def __init__(
        self, decimal: Mark | None, *, point_is_usual: bool, column: Callable[[], Iterable[str]] = tuple
    ) -> None:
        self._decimal: Mark | None = decimal
        self._point_is_usual = point_is_usual
        self._column = column

    def read(self, text: str) -> float:
        if text.isascii() and text.isdigit():
            return _finite(float(text), text)
        found = readings(text)
        if not found:
            raise ValueError(f"must be a number, not {shorten(text)}")
        values = set(found.values())
        return _finite(values.pop() if len(values) == 1 else self._choose(text, found), text)

    def _choose(self, text: str, found: dict[Mark, float]) -> float:
        if self._decimal:
            return found[self._decimal]
        if len(self._proven) == 1:
            return found[next(iter(self._proven))]
        if self._point_is_usual and not self._proven and found["point"] < found["comma"]:
            return found["point"]
        raise Ambiguous(
            f"{shorten(text)} could be {min(found.values()):.12g} or {max(found.values()):.12g}; "
            "write it so, or pass --decimal point or --decimal comma"
        )

    @cached_property
    def _proven(self) -> set[Mark]:
        marks: set[Mark] = set()
        for text in self._column():
            if not text.isdigit() and len(found := readings(text.strip())) == 1:
                marks.update(found)
        return marks


def _finite(number: float, text: str) -> float:
    if math.isinf(number):
        raise ValueError(f"{shorten(text)} is too large")
    if number == 0 and re.match(r"[^eE]*[1-9]", text):
        raise ValueError(f"{shorten(text)} is too small")
    return number
