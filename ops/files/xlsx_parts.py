"""The XML parts inside an .xlsx file, streamed within bounds.

openpyxl's reader builds whole parts in memory, and shows a formula that was never calculated and a merged
cell as empty cells, so workbooks are read here and only written with it.
"""

import posixpath
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from xml.parsers import expat

from ...schemas.errors import InputError, shorten
from ...schemas.values import limits
from .limits import MAX_LINE_LENGTH, MAX_WORKBOOK_ITEMS, MAX_XML_NESTING
from .text import check_expansion

Element = tuple[str, str, dict[str, str], str]
"""The tag, the tag around it, the attributes, and the text before the closing tag."""

_CHUNK_BYTES = 1 << 16
_DAMAGE = (zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, OSError, RuntimeError)
_NONSENSE = (LookupError, ValueError, OverflowError)


class Parts:
    def __init__(self, content: bytes, path: Path) -> None:
        self.path = path
        if content.count(b"PK\x01\x02") > MAX_WORKBOOK_ITEMS:
            raise self.too_many("parts")
        with self.reporting():
            self._archive = zipfile.ZipFile(BytesIO(content))
        members = self._archive.infolist()
        # zipfile stops at the size that a member declares, so the declared sizes are a true bound.
        size = sum(member.file_size for member in members)
        if size > limits.MAX_FILE_BYTES:
            raise InputError.at(path, f"is over the limit of {limits.MAX_FILE_BYTES:,} bytes, decompressed")
        check_expansion(path, len(content), size)
        usual = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        self._members = {item.filename.lower(): item for item in members if item.compress_type in usual}
        if "_rels/.rels" not in self._members:
            raise InputError.at(path, "is a zip file but no .xlsx workbook; unpack it, or save it as .xlsx")

    def too_many(self, things: str) -> InputError:
        return InputError.at(self.path, f"has over the limit of {MAX_WORKBOOK_ITEMS:,} {things}")

    @contextmanager
    def reporting(self) -> Generator[None]:
        try:
            yield
        except InputError:
            raise
        except _DAMAGE + _NONSENSE as error:
            cause = f"is not a sound .xlsx workbook ({shorten(str(error), 100)}); open it and save it again"
            raise InputError.at(self.path, cause) from None

    def chunks(self, part: str) -> Iterator[bytes]:
        with self._archive.open(self._members[part.lower()]) as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                yield chunk

    def elements(self, part: str, *tags: str) -> Iterator[Element]:
        """The elements with these tags, each as it closes."""
        closed: list[Element] = []
        opened: list[tuple[str, dict[str, str]]] = [("", {})]
        texts: list[str] = []

        def start(name: str, attributes: dict[str, str]) -> None:
            opened.append((name.rpartition(":")[2], attributes))
            texts.clear()
            if len(opened) > MAX_XML_NESTING:
                raise ValueError(f"it nests over the limit of {MAX_XML_NESTING} levels")

        def end(_: str) -> None:
            tag, attributes = opened.pop()
            if tag in tags:
                closed.append((tag, opened[-1][0], attributes, "".join(texts)))
            texts.clear()

        def refuse_doctype(*_: object) -> None:
            raise ValueError("it declares a document type")

        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = texts.append, refuse_doctype
        fed = 0
        for chunk in self.chunks(part):
            parser.Parse(chunk, False)
            fed += len(chunk)
            if fed - parser.CurrentByteIndex + sum(map(len, texts)) > MAX_LINE_LENGTH:
                raise ValueError(f"a value is over the limit of {MAX_LINE_LENGTH:,} characters")
            yield from closed
            closed.clear()
        parser.Parse(b"", True)
        yield from closed

    def few(self, part: str, *tags: str) -> Iterator[Element]:
        """Elements that will be kept in memory."""
        for count, element in enumerate(self.elements(part, *tags)):
            if count >= MAX_WORKBOOK_ITEMS:
                raise self.too_many(f"{element[0]} elements")
            yield element

    def links(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the name of each part that this one refers to, by the reference's id."""
        folder, name = posixpath.split(part)
        found = self.few(posixpath.join(folder, "_rels", f"{name}.rels"), "Relationship")
        return {
            link["Id"]: (
                posixpath.basename(link["Type"]),
                posixpath.normpath(posixpath.join(folder, link["Target"])).lstrip("/"),
            )
            for _, _, link, _ in found
        }
