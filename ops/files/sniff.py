"""Tells event logs, workbooks and other market files apart by what is in them."""

import re
import shutil
import sys
import tempfile
from collections.abc import Generator
from contextlib import closing, contextmanager, nullcontext
from itertools import islice
from pathlib import Path

from ...schemas.errors import InputError, Problem
from .text import read_blocks, reporting, wide_encoding

MARKET_SUFFIXES = ".json", ".yaml", ".yml", ".xlsx"
LOG_SUFFIXES = ".jsonl", ".ndjson"

_TABLE_KEY = re.compile(
    r'"(?:nodes|resources|supply|demand|guarantees)"\s*:|^(?:nodes|resources):', re.MULTILINE
)
_TYPE_KEY = re.compile(r'"type"\s*:')
_MARKET_KEY = re.compile(r'"market"\s*:')


def is_event_log(path: Path) -> bool:
    """Whether to read this as an event log. To look would empty a pipe: see `rereadable`."""
    with reporting(path):
        if not path.is_file():
            return _named_like_a_log(path) and not path.is_dir()
    with closing(read_blocks(path)) as blocks:
        head = b"".join(islice(blocks, 2))
    if head.startswith(b"PK"):
        return False
    text = head.decode(wide_encoding(head) or "utf-8", errors="replace")
    # Any one event will do, since the lines before it may be bad.
    typed = (line for line in text.split("\n") if _TYPE_KEY.search(line))
    if any(_MARKET_KEY.search(line) and not _TABLE_KEY.search(line) for line in typed):
        return True
    return not _TABLE_KEY.search(text) and (_named_like_a_log(path) or bool(_TYPE_KEY.search(text)))


def _named_like_a_log(path: Path) -> bool:
    return suffix_of(path) in LOG_SUFFIXES


def suffix_of(path: Path) -> str:
    """In lower case, and from under any `.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def is_workbook(head: bytes, path: Path) -> bool:
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError.at(path, "is an .xls workbook, or has a password; save it as .xlsx without one")
    if head.startswith(b"PK\x03\x04"):
        return True
    if suffix_of(path) == ".xlsx":
        raise InputError.at(path, "is not an .xlsx workbook inside; open it and save it as one")
    return False


@contextmanager
def rereadable(path: Path) -> Generator[Path]:
    """The path itself, or for a pipe a temporary copy, which can be looked at and then read.

    `-` is standard input.
    """
    with reporting(path):
        is_stdin = str(path) == "-"
        is_pipe = is_stdin or path.is_fifo() or path.is_char_device()
    if not is_pipe:
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="orgmarket-") as folder:
        copy = Path(folder, path.name)
        with (
            reporting(path),
            copy.open("wb") as target,
            nullcontext(sys.stdin.buffer) if is_stdin else path.open("rb") as source,
        ):
            shutil.copyfileobj(source, target)
        try:
            yield copy
        except InputError as error:
            # The user knows the pipe, not the copy.
            problems = (
                Problem(*(part.replace(str(copy), str(path)) for part in old)) for old in error.problems
            )
            raise InputError(*problems) from None
