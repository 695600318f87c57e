"""JSON objects to columns, with no Python object for a row.

A kernel finds each object's fields, and keeps each value's text once. It checks only the punctuation between
values. A real parser must read the values, and the whole text of any row that is not plain.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .arrays import Codes, Ids, Ints, kernel, part, starts
from .forms import Bytes, Words, words_of

PLAIN, ODD, UNREADABLE = range(3)
"""An odd row has an unknown field, or gives one twice. An unreadable one stands for its whole message."""

_QUOTE, _BACKSLASH, _COMMA, _COLON, _OPEN, _CLOSE, _OPEN_LIST, _CLOSE_LIST = b'"\\,:{}[]'
_SPACE, _TAB, _LINE_FEED, _RETURN = b" \t\n\r"


class Rows(NamedTuple):
    form: Codes
    message: Ids
    start: Ids
    end: Ids
    """Row r is text[start[r] : end[r]]."""
    codes: Ids
    """By row and field: the place of its value in the field's list, or -1 if it is not given."""


class Scan(NamedTuple):
    text: bytes
    rows: Rows
    values: list[bytes]
    """By field: a JSON array."""


class _Seen(NamedTuple):
    """The values so far."""

    table: Ids
    """A hash table of their numbers, from 1."""
    values: Ids
    """By number: the field, the place in its list, and where the text starts and ends."""
    count: Ints
    """By field, and then in all."""


def scan(messages: Sequence[bytes], fields: Sequence[str]) -> Scan:
    """Each message should be an object, or an array of them."""
    text, width = b"".join(messages), len(fields)
    source, bounds = np.frombuffer(text, np.uint8), starts(np.fromiter(map(len, messages), np.int64))
    most_rows, most_values = (int(np.count_nonzero(source == mark)) for mark in (_OPEN, _COLON))
    most_rows += len(messages)
    rows = Rows(
        np.empty(most_rows, np.int8),
        *np.empty((3, most_rows), np.int32),
        codes=np.empty((most_rows, width), np.int32),
    )
    table = np.zeros(2 << most_values.bit_length(), np.int32)
    seen = _Seen(table, np.empty((most_values + 1, 4), np.int32), np.zeros(width + 1, np.int64))
    count = _scan(source, bounds, words_of([field.encode() for field in fields]), rows, seen)
    lists, ends = np.empty(len(text), np.uint8), np.zeros(width + 1, np.int64)
    _list_values(source, seen, lists, ends)
    cuts = ends.tolist()
    values = [b"[%b]" % lists[cuts[field] : cuts[field + 1]][:-1].tobytes() for field in range(width)]
    return Scan(text, Rows(*(column[:count] for column in rows)), values)


@kernel
def _scan(text: Bytes, bounds: Ints, fields: Words, rows: Rows, seen: _Seen) -> int:
    count = 0
    for message in range(len(bounds) - 1):
        first, end = count, bounds[message + 1]
        at = _past_space(text, bounds[message], end)
        is_list = _is(text, at, end, _OPEN_LIST)
        at, is_sound = _past_space(text, at + is_list, end), False
        while _is(text, at, end, _OPEN):
            rows.message[count], rows.start[count] = message, at
            at = _past_row(text, at, end, fields, rows, count, seen)
            if at < 0:
                break
            rows.end[count], count = at, count + 1
            at = _past_space(text, at, end)
            if not (is_list and _is(text, at, end, _COMMA)):
                is_closed = not is_list or _is(text, at, end, _CLOSE_LIST)
                is_sound = is_closed and _past_space(text, at + is_list, end) == end
                break
            at = _past_space(text, at + 1, end)
        if not is_sound:
            rows.form[first], rows.message[first], count = UNREADABLE, message, first + 1
            rows.codes[first, :] = -1
    return count


@part
def _past_row(text: Bytes, at: int, end: int, fields: Words, rows: Rows, row: int, seen: _Seen) -> int:
    """Or -1, if this is no object with some fields."""
    rows.form[row], rows.codes[row, :] = PLAIN, -1
    key = _past_space(text, at + 1, end)
    while _is(text, key, end, _QUOTE):
        at = _past_string(text, key, end)
        field, at = _field(text, key + 1, at - 1, fields), _past_space(text, at, end)
        start = _past_space(text, at + 1, end)
        stop = _past_value(text, start, end)
        if not (_is(text, at, end, _COLON) and start < stop < end):
            break
        if field < 0 or rows.codes[row, field] >= 0:
            rows.form[row] = ODD
        else:
            rows.codes[row, field] = _code(text, start, stop, field, seen)
        at = _past_space(text, stop, end)
        if not _is(text, at, end, _COMMA):
            return at + 1 if _is(text, at, end, _CLOSE) else -1
        key = _past_space(text, at + 1, end)
    return -1


@part
def _past_value(text: Bytes, at: int, end: int) -> int:
    depth = 0
    while at < end:
        byte = text[np.uint64(at)]
        closes = (byte == _CLOSE) | (byte == _CLOSE_LIST)
        if depth == 0 and closes | (byte == _COMMA) | (byte <= _SPACE):
            break
        depth += int((byte == _OPEN) | (byte == _OPEN_LIST)) - int(closes)
        at = _past_string(text, at, end) if byte == _QUOTE else at + 1
    return at


@part
def _past_string(text: Bytes, at: int, end: int) -> int:
    at += 1
    while at < end and text[np.uint64(at)] != _QUOTE:
        if text[np.uint64(at)] == _BACKSLASH:
            at += 1
            if at == end:
                break
        at += 1
    return min(at + 1, end)


@part
def _past_space(text: Bytes, at: int, end: int) -> int:
    while at < end and text[np.uint64(at)] <= _SPACE and text[at] in (_SPACE, _TAB, _LINE_FEED, _RETURN):
        at += 1
    return at


@part
def _is(text: Bytes, at: int, end: int, byte: int) -> bool:
    return at < end and text[np.uint64(at)] == byte


@part
def _field(text: Bytes, start: int, end: int, fields: Words) -> int:
    for field in range(len(fields.start) - 1):
        if _same(text, start, end, fields.text, fields.start[field], fields.start[field + 1]):
            return field
    return -1


@part
def _same(text: Bytes, start: int, end: int, other: Bytes, other_start: int, other_end: int) -> bool:
    if end - start != other_end - other_start:
        return False
    while start < end and text[np.uint64(start)] == other[np.uint64(other_start)]:
        start, other_start = start + 1, other_start + 1
    return start == end


@part
def _code(text: Bytes, start: int, end: int, field: int, seen: _Seen) -> int:
    """Values that were made to collide are kept twice, so that they cannot slow it down."""
    digest, values = field, seen.values
    for at in range(start, end):
        digest = digest * 257 + text[np.uint64(at)]
    place = digest * 0x2545F4914F6CDD1D >> 32
    for _ in range(16):
        place = place + 1 & len(seen.table) - 1
        known = seen.table[place]
        if not known:
            break
        if values[known, 0] == field and _same(text, start, end, text, values[known, 2], values[known, 3]):
            return values[known, 1]
    new = seen.table[place] = seen.count[-1] = seen.count[-1] + 1
    values[new, 0], values[new, 1], values[new, 2], values[new, 3] = field, seen.count[field], start, end
    seen.count[field] += 1
    return values[new, 1]


@kernel
def _list_values(text: Bytes, seen: _Seen, lists: Bytes, ends: Ints) -> None:
    """Field f's values, each with a comma after it, become lists[ends[f] : ends[f + 1]]."""
    values = seen.values
    for number in range(1, seen.count[-1] + 1):
        ends[values[number, 0] + 1] += values[number, 3] - values[number, 2] + 1
    size = 0
    for field in range(1, len(ends)):
        ends[field], size = size, size + ends[field]
    for number in range(1, seen.count[-1] + 1):
        size = ends[values[number, 0] + 1]
        for at in range(values[number, 2], values[number, 3]):
            lists[np.uint64(size)], size = text[np.uint64(at)], size + 1
        lists[size], ends[values[number, 0] + 1] = _COMMA, size + 1
