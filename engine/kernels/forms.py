"""JSON from arrays, with no Python object for a row.

A kernel drafts the text: for each row it names a form, and gives the words and numbers for its blanks.
orjson then spells all the numbers at once, and one more pass fills the forms in.
"""

import re
from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
import orjson

from .arrays import Floats, Ids, Ints, kernel, part, starts

Bytes = Annotated[Any, np.uint8]

_WORD, _NUMBER, _JOIN, _CUT, _END = _BLANKS = b"$#~|\0"
_COMMA, _OPEN = b",["
_NO_CUTS = np.empty(0, np.int64)


class Words(NamedTuple):
    """Word w is text[start[w] : start[w + 1]]."""

    text: Bytes
    start: Ints
    longest: int


def words_of(texts: Sequence[bytes], before: Words | None = None) -> Words:
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    text = np.frombuffer(bytearray().join(texts), np.uint8)
    if before:
        text, lengths = np.append(before.text, text), np.append(np.diff(before.start), lengths)
    return Words(text, starts(lengths), int(lengths.max(initial=0)))


class Forms:
    """Texts with blanks. `$` takes a word, and `#` a number, which is null if it is not finite.

    `~` is a comma, unless a list has just begun in the same text. `|` notes a place to cut it.
    """

    def __init__(self) -> None:
        self.text, self.steps, self.longest = np.empty(0, np.uint8), np.empty((0, 3), np.int64), 0
        """A step is a stretch of `text` and the blank after it. A form goes by the number of its first."""

    def add(self, form: bytes) -> int:
        number, base, form = len(self.steps), len(self.text), form + bytes([_END])
        stretches = re.finditer(b"(.*?)([%b])" % re.escape(_BLANKS), form)
        steps = [(base + each.start(1), base + each.end(1), each[2][0]) for each in stretches]
        self.text, self.steps = np.append(self.text, np.frombuffer(form, np.uint8)), np.r_[self.steps, steps]
        self.longest = max(self.longest, len(form))
        return number


class Draft(NamedTuple):
    picks: Ids
    """Each row's form, followed by its words."""
    numbers: Floats
    used: Ints
    """How many picks, numbers and rows there are. What does not fit is counted all the same."""


@part
def row(draft: Draft, form: int) -> None:
    draft.used[2] += 1
    word(draft, form)


@part
def word(draft: Draft, *words: int) -> None:
    used = draft.used[0]
    if used + len(words) <= len(draft.picks):
        for index in range(len(words)):
            draft.picks[np.uint64(used + index)] = words[index]
    draft.used[0] = used + len(words)


@part
def number(draft: Draft, *numbers: float) -> None:
    used = draft.used[1]
    if used + len(numbers) <= len(draft.numbers):
        for index in range(len(numbers)):
            draft.numbers[np.uint64(used + index)] = numbers[index]
    draft.used[1] = used + len(numbers)


class Typist:
    def __init__(self, forms: Forms, words: Words) -> None:
        self._forms, self._words = forms, words
        self._draft = Draft(np.empty(1_000, np.int32), np.empty(1_000), np.zeros(3, np.int64))
        self._used = [0, 0, 0]

    def draft(self, writer: Callable[..., object], *arguments: Any) -> None:
        """`writer` is a kernel that takes a Draft first."""
        draft = self._draft
        writer(draft, *arguments)
        used = draft.used.tolist()
        if (most := max(used)) > len(draft.picks):
            picks, numbers = (np.resize(each, 2 * most) for each in draft[:2])
            self._draft = Draft(picks, numbers, np.array(self._used))
            writer(self._draft, *arguments)
        self._used = used

    def text(self, cuts: Ints = _NO_CUTS) -> bytes:
        """What has been drafted since the last call. `cuts` needs room for each `|`."""
        forms, words, draft, (picks, numbers, rows) = self._forms, self._words, self._draft, self._used
        digits = orjson.dumps(draft.numbers[:numbers], option=orjson.OPT_SERIALIZE_NUMPY)
        out = np.empty(rows * forms.longest + (picks - rows) * words.longest + len(digits), np.uint8)
        size = _fill(forms.text, forms.steps, words.text, words.start, draft.picks[:picks], digits, out, cuts)
        draft.used.fill(0)
        self._used = [0, 0, 0]
        return out[:size].tobytes()


@kernel
def _fill(
    forms: Bytes, steps: Ints, words: Bytes, start: Ints, picks: Ids, digits: Any, out: Bytes, cuts: Ints
) -> int:
    """`digits` is a JSON array of the numbers."""
    size, pick, digit, cut = 0, 0, 1, 0
    while pick < len(picks):
        step, pick, blank = picks[pick], pick + 1, _JOIN
        while blank != _END:
            size = copy(forms, steps[step, 0], steps[step, 1], out, size)
            blank, step = steps[step, 2], step + 1
            if blank == _WORD:
                size, pick = copy(words, start[picks[pick]], start[picks[pick] + 1], out, size), pick + 1
            elif blank == _NUMBER:
                while digit < len(digits) - 1 and digits[np.uint64(digit)] != _COMMA:
                    out[np.uint64(size)] = digits[np.uint64(digit)]
                    size, digit = size + 1, digit + 1
                digit += 1
            elif blank == _JOIN and not (size and out[size - 1] == _OPEN):
                out[size], size = _COMMA, size + 1
            elif blank == _CUT:
                cuts[cut], cut = size, cut + 1
    return size


@part
def copy(source: Bytes, first: int, end: int, target: Bytes, size: int) -> int:
    for index in range(end - first):
        target[np.uint64(size + index)] = source[np.uint64(first + index)]
    return size + end - first
