"""Files to text. Compression, byte-order marks and code pages are dealt with here and nowhere else."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from ...schemas.errors import InputError, shorten
from ...schemas.values import limits
from .limits import FREE_EXPANSION_BYTES, MAX_EXPANSION, MAX_LINE_LENGTH
from .notes import note

BLOCK_BYTES = 1 << 20
OnRead = Callable[[int], object]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What other code pages look like when read as cp1252: runs of accents, signs inside words, undefined bytes.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{3}|\ufffd|[ÂÃ][^\x00-\x7fÀ-ÿ]|â€|[ƒ†‡ˆ‰‹›˜¤¦¨¬¯¸Ÿ]|[£¥³¹¼½¾±¶§¢©][^\W\d]|[^\W\d][£¥¹¼¾±¶¿¡¢]"  # noqa: RUF001
    r"|[a-z][ŠŒŽÀ-Þ]|[‚„][a-z]"  # noqa: RUF001
)


class _Counted(io.RawIOBase):
    """A stream with its first bytes put back, since a pipe cannot seek."""

    def __init__(self, head: bytes, rest: io.BufferedReader, on_read: OnRead | None) -> None:
        self._head, self._rest, self._on_read = head, rest, on_read

    def read(self, size: int = -1) -> bytes:
        data, self._head = self._head[:size], self._head[size:]
        data += self._rest.read(size - len(data))
        if self._on_read:
            self._on_read(len(data))
        return data


@contextmanager
def reporting(path: Path) -> Generator[None]:
    """Turns the system's complaints about a file into bad input."""
    try:
        yield
    except BrokenPipeError:
        raise
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError.at(path, f"the gzip data is damaged or cut short: {error}") from None
    except OSError as error:
        raise InputError.at(path, (error.strerror or str(error)).lower()) from None


def read_blocks(path: Path, on_read: OnRead | None = None) -> Generator[bytes]:
    """A file's bytes, unzipped if it is gzipped. `on_read` hears of each read from the file itself."""
    with reporting(path), path.open("rb") as file:
        head = file.read(2)
        source = _Counted(head, file, on_read)
        stream = gzip.GzipFile(fileobj=source, mode="rb") if head == b"\x1f\x8b" else source
        while block := stream.read(BLOCK_BYTES):
            yield block


def check_expansion(path: Path, packed: int, unpacked: int) -> None:
    if unpacked > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * packed):
        cause = (
            f"unpacks to over the limit of {MAX_EXPANSION} times its size; if it is sound, unpack it first"
        )
        raise InputError.at(path, cause)


def read_guarded(path: Path) -> Generator[bytes]:
    """The blocks of a file of any size, unless it is a compression bomb."""
    reads: list[int] = []
    packed = unpacked = 0
    for block in read_blocks(path, reads.append):
        packed += sum(reads)
        unpacked += len(block)
        reads.clear()
        check_expansion(path, packed, unpacked)
        yield block


def read_bounded(path: Path) -> list[bytes]:
    """The blocks of a file that must fit in memory."""
    too_big = InputError.at(path, f"is over the limit of {limits.MAX_FILE_BYTES:,} bytes, decompressed")
    with reporting(path):
        if path.stat().st_size > limits.MAX_FILE_BYTES:
            raise too_big
    blocks, size = [], 0
    for block in read_guarded(path):
        blocks.append(block)
        size += len(block)
        if size > limits.MAX_FILE_BYTES:
            raise too_big
    return blocks


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, if a file's first bytes show it by a mark or by their zeros."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[0:400:2].count(0), head[1:400:2].count(0)
    if abs(even - odd) > len(head[:400]) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode(
    blocks: Iterable[bytes], path: Path, encoding: str | None, *, quiet: bool = False
) -> Iterator[str]:
    """Text in pieces. `encoding` is for files that turn out to be neither UTF-8 nor UTF-16."""
    if encoding:
        _check_encoding(encoding)
    blocks = iter(blocks)
    head = next(blocks, b"")
    name = wide_encoding(head) or "utf-8"
    settled = name != "utf-8" or head.startswith(codecs.BOM_UTF8)
    guessed = False
    decoder = codecs.getincrementaldecoder(name)()
    line = 1
    for block in chain([head], blocks, [b""]):
        try:
            try:
                text = decoder.decode(block, final=not block)
            except UnicodeDecodeError as error:
                if settled:
                    raise
                name, guessed, settled = encoding or "cp1252", not encoding, True
                decoder = codecs.getincrementaldecoder(name)("replace" if guessed else "strict")
                text = decoder.decode(error.object, final=not block)
                if guessed and not quiet and not _NOT_WESTERN.search(text):
                    _announce_guess(path, text)
        except UnicodeDecodeError as error:
            line += error.object.count(b"\n", 0, error.start)
            cause = f"byte 0x{error.object[error.start]:02x} is not valid {name}; save the file as UTF-8"
            raise InputError.at(f"{path}, line {line}", cause) from None
        except UnicodeError as error:
            raise InputError.at(path, f"is not valid {name}: {error}") from None
        if guessed and (odd := _NOT_WESTERN.search(text)):
            line += text.count("\n", 0, odd.start())
            cause = "the text is not UTF-8; name its encoding, such as --encoding cp1250, or save it as UTF-8"
            raise InputError.at(f"{path}, line {line}", cause)
        settled = settled or not text.isascii()
        line += text.count("\n")
        yield text.lstrip("\ufeff") if block is head else text


def _check_encoding(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError.at("--encoding", f"{shorten(encoding)} is not a known text encoding") from None


def _announce_guess(path: Path, text: str) -> None:
    word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    example = shorten(word[0] if word else "")
    note(path, f"read as Windows-1252, which gives {example}; if that is wrong, pass --encoding")


def split_lines(pieces: Iterable[str], path: Path) -> Iterator[str]:
    """Lines with their ends: LF, CRLF or CR."""
    rest, count = "", 0
    for piece in pieces:
        lines = io.StringIO(rest + piece, newline="").readlines()
        if lines and len(longest := max(lines, key=len)) > MAX_LINE_LENGTH:
            place = f"{path}, line {count + lines.index(longest) + 1}"
            raise InputError.at(place, f"is over the limit of {MAX_LINE_LENGTH:,} characters")
        rest = lines.pop() if lines else ""
        count += len(lines)
        yield from lines
    if rest:
        yield rest
