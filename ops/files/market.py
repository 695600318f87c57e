"""Reads a market file, whatever its format. Each format's reader is imported when it is needed."""

import gc
import re
import unicodedata
from collections.abc import Callable, Generator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from ...schemas.errors import InputError, path_of
from ...schemas.inputs.market import MarketFile
from ...schemas.inputs.market_check import Location, Place, validate_market
from ...schemas.values import limits
from .json_market import read_json
from .numbers import Mark
from .sniff import is_workbook, rereadable, suffix_of
from .text import decode, read_bounded, reporting, wide_encoding
from .text_numbers import type_numbers, with_plan_typed

if TYPE_CHECKING:
    from ...engine.state.snapshot import Snapshot
    from ...schemas.inputs.columns import MarketColumns

_Market = TypeVar("_Market")
_Validate = Callable[[Any, Place], _Market]
_OPENS_LIKE_JSON = re.compile(rb'\s*(?:\[|\{\s*["}])')


def load_market(path: Path, *, encoding: str | None = None, decimal: Mark | None = None) -> MarketFile:
    """From JSON, YAML, a folder of CSV files or an .xlsx workbook."""
    return _load_bounded(path, encoding, decimal, validate_market)


def load_columns(path: Path, *, encoding: str | None = None, decimal: Mark | None = None) -> "MarketColumns":
    """The same market, with no object made for each of its rows."""
    from ...schemas.inputs.columns import validate_columns

    return _load_bounded(path, encoding, decimal, validate_columns)


def load_snapshot(path: Path, *, encoding: str | None = None, decimal: Mark | None = None) -> "Snapshot":
    market = load_columns(path, encoding=encoding, decimal=decimal)
    from ...engine.state.market import snapshot_of  # Slow to import, and a bad file does without.

    return snapshot_of(market)


def _load_bounded(
    path: Path, encoding: str | None, decimal: Mark | None, validate: _Validate[_Market]
) -> _Market:
    try:
        with collector_paused(), rereadable(Path(path)) as copy:
            return _load(copy, encoding, decimal, validate)
    except MemoryError:
        pass  # Leaving this block frees what had been read.
    raise InputError.at(path, "is too large for the memory that this process may use")


def read_mapping(market: Mapping[str, Any]) -> MarketFile:
    """From what a JSON market file holds. The mapping is left as it is."""
    return validate_market(with_plan_typed(market))


def market_name(path: Path) -> str:
    """The name of a folder or a file, made legal as a market's."""
    stem = path.resolve().name if path.is_dir() else Path(path.name.removesuffix(".gz")).stem
    letters = "".join(c for c in unicodedata.normalize("NFKD", stem) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9._-]+", "-", letters).strip("-")[: limits.MAX_MARKET_NAME_LENGTH] or "market"


@contextmanager
def collector_paused() -> Generator[None]:
    """Rows form no cycles, and looking for some among millions would double the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _load(path: Path, encoding: str | None, decimal: Mark | None, validate: _Validate[_Market]) -> _Market:
    with reporting(path):
        blocks = None if path.is_dir() else read_bounded(path)
    if blocks is None or is_workbook(b"".join(blocks[:1]), path):
        from .table_market import read_table_market
        from .table_sources import folder_sheets, workbook_sheets

        sheets = folder_sheets(path, encoding) if blocks is None else workbook_sheets(b"".join(blocks), path)
        return read_table_market(sheets, str(path), market_name(path), decimal, validate)
    if suffix_of(path) in (".csv", ".tsv"):
        cause = "is one table: give the folder with a market's tables, or `import` it if it is history"
        raise InputError.at(path, cause)

    document, lines = _parse(_in_utf8(blocks, path, encoding), path, validate is not validate_market)
    type_numbers(document, decimal, path)

    def place(location: Location) -> str:
        line = f"line {number}" if lines and (number := _line_of(location, document, lines)) else ""
        return ", ".join(filter(None, (str(path), line, path_of(location))))

    return validate(document, place)


def _in_utf8(blocks: list[bytes], path: Path, encoding: str | None) -> bytes:
    """It empties `blocks`, so that they are not held beside what is made of them."""
    if encoding or wide_encoding(b"".join(blocks[:1])) or not all(map(bytes.isascii, blocks)):
        blocks[:] = [piece.encode(errors="surrogatepass") for piece in decode(blocks, path, encoding)]
    content = b"".join(blocks)
    blocks.clear()
    return content


def _parse(content: bytes, path: Path, by_column: bool) -> tuple[Any, dict[int, int]]:
    suffix = suffix_of(path)
    if not content or content.isspace():
        raise InputError.at(path, "is empty")
    if suffix == ".json" or (suffix not in (".yaml", ".yml") and _OPENS_LIKE_JSON.match(content)):
        return read_json(content, path, by_column), {}
    from .yaml_market import read_yaml

    return read_yaml(content.decode(errors="surrogatepass"), path)


def _line_of(location: Location, document: Any, lines: dict[int, int]) -> int | None:
    """Where the row starts."""
    if len(location) < 2 or not isinstance(rows := document.get(location[0]), list):
        return None
    return lines.get(id(rows[int(location[1])]))
