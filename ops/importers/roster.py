"""Matches the teams and GPU types of a table with the nodes and resources of a market."""

import unicodedata
from collections.abc import Collection, Sequence
from functools import cache

from pydantic import TypeAdapter, ValidationError

from ...schemas.errors import InputError, cause_of, shorten
from ...schemas.inputs.market import ResourceRow
from ...schemas.inputs.market_check import Speller
from ...schemas.values.fields import Name
from ..files.cells import Cell, is_blank, read_name
from .report import LeftOut
from .settings import Settings

ANY_GPU = "gpu"
_MAX_HINTS = 20


@cache
def _names() -> TypeAdapter[str]:
    return TypeAdapter(Name)


def legal_name(cell: Cell) -> str:
    try:
        return _names().validate_python(read_name(cell))
    except ValidationError as invalid:
        raise ValueError(cause_of(invalid.errors()[0])) from None


def _fold(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


class _Names:
    """Known names. One that differs only in letter case is matched, unless two of them would fit."""

    def __init__(self, names: Collection[str], reason: str) -> None:
        self._names, self._reason = set(names), reason
        self._speller = Speller(names)
        self._hinted: set[str] = set()
        self._folded: dict[str, str | None] = {}
        for name in names:
            self._folded[_fold(name)] = None if _fold(name) in self._folded else name

    def match(self, name: str) -> str:
        if found := name if name in self._names else self._folded.get(_fold(name)):
            return found
        if len(self._hinted) < _MAX_HINTS:
            self._hinted.add(name)
        raise LeftOut(
            self._reason, shorten(name) + (self._speller.hint(name) if name in self._hinted else "")
        )


class Roster:
    """Without known nodes or resources, any legal name is taken."""

    def __init__(
        self, settings: Settings, nodes: Collection[str] | None, resources: Sequence[ResourceRow] | None
    ) -> None:
        home = "--assoc" if settings.assoc else "the market file"
        self._nodes = None if nodes is None else _Names(nodes, f"a team that is not in {home}")
        names = [row.resource for row in resources or ()]
        self._resources = (
            None if resources is None else _Names(names, "a GPU type that is not in the market file")
        )
        self.pools_types = settings.ignore_type or list(map(_fold, names)) == [ANY_GPU]
        self._teams: dict[Cell, str] = {}
        self._types: dict[Cell, str] = {}
        self.untyped = self._choose_untyped(settings.resource, resources)
        self._spellings = {_fold(self.untyped): self.untyped} if self.untyped else {}

    def _choose_untyped(self, chosen: str | None, resources: Sequence[ResourceRow] | None) -> str | None:
        if chosen is not None:
            try:
                return self._resources.match(chosen) if self._resources else legal_name(chosen)
            except (LeftOut, ValueError) as error:
                cause = f"unknown resource {error.detail}" if isinstance(error, LeftOut) else str(error)
                raise InputError.at("--resource", cause) from None
        if resources is None:
            return ANY_GPU
        ends = [row.resource for row in resources if not row.converts_to]
        return ends[0] if len(ends) == 1 else next((name for name in ends if _fold(name) == ANY_GPU), None)

    def team(self, cell: Cell) -> str:
        if cell not in self._teams:
            name = legal_name(cell)
            self._teams[cell] = self._nodes.match(name) if self._nodes else name
        return self._teams[cell]

    def resource(self, cell: Cell) -> str:
        if self.pools_types or is_blank(cell):
            if self.untyped is None:
                raise LeftOut("no GPU type", "name the resource for such rows with --resource")
            return self.untyped
        if cell not in self._types:
            name = legal_name(cell)
            known = self._resources
            self._types[cell] = known.match(name) if known else self._spellings.setdefault(_fold(name), name)
        return self._types[cell]
