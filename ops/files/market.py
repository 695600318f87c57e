"""Reads a market file, whatever its format."""

from pathlib import Path
from typing import Literal

from ...schemas.errors import path_of
from ...schemas.market import MarketFile
from ...schemas.market_check import validate_market
from .json_market import read_json
from .sniff import is_event_log, rereadable
from .text import decode, read_bounded

__all__ = ["is_event_log", "load_market", "rereadable"]


def load_market(
    path: Path, *, encoding: str | None = None, decimal: Literal["point", "comma"] | None = None
) -> MarketFile:
    document = read_json("".join(decode(read_bounded(path), path, encoding)), path)
    return validate_market(document, lambda location: f"{path}, {path_of(location)}".removesuffix(", "))
