"""A log that is one JSON array, or objects spread over many lines, taken apart into its events."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

import orjson

from ...schemas.values import limits

_OPENS_AN_ARRAY = re.compile(rb"\[\s*(?:\{|$)")
_BETWEEN = re.compile(rb"[\s,\[\]]*")
_EVENT = re.compile(rb'\{(?:[^{}"]++|"(?:[^"\\\n]++|\\.)*+")*+\}')  # No event has an object inside it.
_NEXT_EVENT = re.compile(rb"[,\n]\s{0,100}(?=\{)")


def is_document(head: bytes) -> bool:
    """Whether the first line opens something that goes on. In JSON Lines it is a whole message."""
    first = head.lstrip().replace(b"\r", b"\n").partition(b"\n")[0].rstrip()
    if not _OPENS_AN_ARRAY.match(first):
        return first == b"{"
    try:
        orjson.loads(first)
    except orjson.JSONDecodeError:
        return True
    return len(first) > limits.MAX_MESSAGE_BYTES


def document_events(blocks: Iterable[bytes], line_end: bytes = b"\n") -> Iterator[tuple[int, bytes]]:
    """The text of each event, with the line on which it starts. What is no event comes as one piece."""
    text, line = b"", 1
    for block in chain(blocks, [None]):
        text += block or b""
        # Until the last block, only what is followed by room for a whole message.
        enough, at = len(text) - (0 if block is None else limits.MAX_MESSAGE_BYTES + 1), 0
        while at < enough:
            start = between.end() if (between := _BETWEEN.match(text, at, enough)) else at
            line += text.count(line_end, at, start)
            if (at := start) == enough:
                break
            if event := _EVENT.match(text, start):
                at, piece = event.end(), event[0]
            else:
                at = following.start() if (following := _NEXT_EVENT.search(text, start + 1)) else len(text)
                piece = text[start:at].rstrip()
                piece = piece if following else piece.removesuffix(b"]")
            yield line, piece[: limits.MAX_MESSAGE_BYTES + 1]
            line += text.count(line_end, start, at)
        text = text[at:]


def elements(message: bytes) -> list[bytes]:
    """Of an array, each as it is written."""
    return [event for _, event in document_events([message])]
