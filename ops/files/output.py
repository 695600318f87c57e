"""Files that we write. Each appears whole or not at all, and is gzipped if its name says so."""

import gzip
import io
import os
import sys
from collections.abc import Generator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any, TextIO

from ...schemas.errors import InputError
from .text import reporting


@contextmanager
def writing_bytes(path: Path | None, *inputs: Path) -> Generator[IO[bytes] | Any]:
    """None and `-` are standard output. It refuses to write over any of `inputs`."""
    if path is None or str(path) == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    with reporting(path):
        if path.is_file() and any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError.at(path, "is also the input; write to another file")
        # A device, a pipe or a link is written through, not replaced.
        in_place = path.is_symlink() or (path.exists() and not path.is_file())
        draft = path if in_place else path.with_name(f".{path.name}.{os.getpid()}.part")
        try:
            with draft.open("wb") as file:
                zipped = path.suffix.lower() == ".gz"
                with gzip.GzipFile("", "wb", 6, file, mtime=0) if zipped else nullcontext(file) as stream:
                    yield stream
            if not in_place:
                draft.replace(path)
        finally:
            if not in_place:
                draft.unlink(missing_ok=True)


@contextmanager
def writing(path: Path | None, *inputs: Path) -> Generator[TextIO]:
    """The same for text, in UTF-8."""
    with writing_bytes(path, *inputs) as stream:
        text = io.TextIOWrapper(stream, "utf-8", newline="")
        try:
            yield text
        finally:
            text.detach()
