"""Rows of JSON from columns, with no Python object for a row."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
import orjson

from .arrays import Floats, Ints, kernel, part, starts

Bytes = Annotated[Any, np.uint8]

_WORD, _LIST, _COMMA = b"$@,"


class Texts(NamedTuple):
    """Text t is data[start[t] : start[t + 1]]."""

    data: Bytes
    start: Ints

    def grouped(self, first: Ints) -> "Texts":
        """Group g joins the texts first[g] up to first[g + 1]."""
        return Texts(self.data, self.start[first])


def texts_of(texts: Sequence[bytes]) -> Texts:
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    return Texts(np.frombuffer(bytearray().join(texts), np.uint8), starts(lengths))


_NO_LISTS = texts_of([])


class Words:
    """The texts that a form's rows pick from by number."""

    def __init__(self, texts: Texts) -> None:
        self.texts, self.count = texts, len(texts.start) - 1
        self.longest = int(np.diff(texts.start).max(initial=0))

    def extended(self, more: Sequence[bytes]) -> "Words":
        (data, start), added = self.texts, texts_of(more)
        return Words(Texts(np.append(data, added.data), np.append(start, start[-1] + added.start[1:])))


class Form:
    """A row with blanks: `$` for a word, `#` for a number, and `@` for a list of another form's rows.

    A form whose rows go into lists ends with a comma, which `@` leaves off the last.
    """

    def __init__(self, text: bytes) -> None:
        self._between = texts_of(re.split(rb"[$#@]", text))
        self._blanks = np.array([blank[0] for blank in re.findall(rb"[$#@]", text)], np.uint8)

    def filled(
        self, words: Words, picks: Sequence[Ints], numbers: Sequence[Floats], lists: Texts = _NO_LISTS
    ) -> Texts:
        """`picks` has a column for each `$`, and `numbers` for each `#`. What is not finite is null."""
        picked, rows = np.array(picks, np.int64), len(picks[0])
        digits = orjson.dumps(np.array(numbers, float).T.ravel(), option=orjson.OPT_SERIALIZE_NUMPY)
        most = rows * len(self._between.data) + picked.size * words.longest + len(digits) + len(lists.data)
        out = Texts(np.empty(most, np.uint8), np.empty(rows + 1, np.int64))
        size = _fill(self._between, self._blanks, words.texts, picked, digits, lists, out)
        return Texts(out.data[:size], out.start)


@kernel
def _fill(
    between: Texts, blanks: Bytes, words: Texts, picks: Ints, digits: Any, lists: Texts, out: Texts
) -> int:
    """`digits` is a JSON array of the numbers, in the order of their blanks."""
    size, digit = 0, 1
    for row in range(picks.shape[1]):
        out.start[row], column = size, 0
        for index in range(len(blanks)):
            size = _copy(between.data, between.start[index], between.start[index + 1], out.data, size)
            if blanks[index] == _WORD:
                word, column = picks[column, row], column + 1
                size = _copy(words.data, words.start[word], words.start[word + 1], out.data, size)
            elif blanks[index] == _LIST:
                first = lists.start[row]
                size = _copy(lists.data, first, max(lists.start[row + 1] - 1, first), out.data, size)
            else:
                while digit < len(digits) - 1 and digits[np.uint64(digit)] != _COMMA:
                    out.data[np.uint64(size)] = digits[np.uint64(digit)]
                    size, digit = size + 1, digit + 1
                digit += 1
        size = _copy(between.data, between.start[-2], between.start[-1], out.data, size)
    out.start[-1] = size
    return size


@part
def _copy(source: Bytes, first: int, end: int, target: Bytes, size: int) -> int:
    for index in range(end - first):
        target[np.uint64(size + index)] = source[np.uint64(first + index)]
    return size + end - first
