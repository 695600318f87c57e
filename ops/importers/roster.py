"""Matches the teams and GPU types of a table with the nodes and resources of a market."""

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cache

from pydantic import TypeAdapter, ValidationError

from ...schemas.errors import InputError, cause_of, shorten
from ...schemas.inputs.market import ResourceRow
from ...schemas.inputs.market_check import Speller
from ...schemas.values.fields import Name
from ..files.cells import Cell, is_blank, read_name
from .gpu_types import is_slice, types_in
from .report import LeftOut, NoDemand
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


def folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


class _Names:
    """Known names. One that differs only in letter case is matched, unless two of them would fit."""

    def __init__(self, names: Collection[str], reason: str) -> None:
        self._names, self._reason = set(names), reason
        self._speller = Speller(names)
        self._hinted: set[str] = set()
        self._folded: dict[str, str | None] = {}
        for name in names:
            self._folded[folded(name)] = None if folded(name) in self._folded else name

    def get(self, name: str) -> str | None:
        return name if name in self._names else self._folded.get(folded(name))

    def match(self, name: str) -> str:
        if found := self.get(name):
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
        home = "--org-chart" if settings.org_chart else "the market file"
        self._takes_strangers = settings.assoc is not None  # Slurm forgets an account, but not its jobs.
        self.of_other_clusters: Collection[str] = ()
        self._nodes = None if nodes is None else _Names(nodes, f"a team that is not in {home}")
        names = [row.resource for row in resources or ()]
        self._resources = (
            None if resources is None else _Names(names, "a GPU type that is not in the market file")
        )
        self.pools_types = settings.ignore_type or list(map(folded, names)) == [ANY_GPU]
        self._teams: dict[Cell, str] = {}
        self._types: dict[Cell, str] = {}
        self.untyped = self._choose_untyped(settings.resource, resources)
        self._spellings = {folded(self.untyped): self.untyped} if self.untyped else {}
        self._supplied = {folded(entry.rpartition("=")[0].strip()) for entry in settings.supply}
        self.choices: dict[str, tuple[str, ...]] = {}
        """The resources made for jobs that take any of several types, each with those types."""
        sources: defaultdict[str, set[str]] = defaultdict(set)
        for row in resources or ():
            for target in row.converts_to:
                sources[target].add(row.resource)
        self._pools = {frozenset(types): target for target, types in sources.items()}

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
        return ends[0] if len(ends) == 1 else next((name for name in ends if folded(name) == ANY_GPU), None)

    def team(self, cell: Cell) -> str:
        if cell not in self._teams:
            name = legal_name(cell)
            if self._nodes and name in self.of_other_clusters and not self._nodes.get(name):
                raise LeftOut("an account that --assoc has only for another cluster", shorten(name))
            if self._nodes:
                name = (self._nodes.get(name) or name) if self._takes_strangers else self._nodes.match(name)
            self._teams[cell] = name
        return self._teams[cell]

    def resource(self, cell: Cell) -> str:
        if cell not in self._types:
            name = "" if is_blank(cell) else str(cell) if self.pools_types else legal_name(cell)
            self._types[cell] = self._resource(types_in(name, self._is_known))
        return self._types[cell]

    def types(self) -> Collection[str]:
        """Those that the table has named, where no market file does."""
        return self._spellings.values()

    def _resource(self, types: list[str]) -> str:
        if self.pools_types and types and all(map(is_slice, types)):
            raise NoDemand("a MIG slice, where every type counts as a whole GPU")
        if self.pools_types or not types:
            if self.untyped is None:
                raise LeftOut("no GPU type", "name the resource for such rows with --resource")
            return self.untyped
        if known := self._resources:
            # A type that the cluster lacks is no fault where another will do.
            names = {known.match(name) for name in list(filter(known.get, types)) or types}
        else:
            names = {self._spellings.setdefault(folded(name), name) for name in types}
        if len(names) == 1 or self.untyped in names:
            return self.untyped if self.untyped in names else names.pop()
        if pool := self._pools.get(frozenset(names)):
            return pool
        choice = legal_name("|".join(sorted(names)))
        self.choices[choice] = tuple(sorted(names))
        return choice

    def _is_known(self, name: str) -> bool:
        return (
            bool(self._resources.get(name))
            if self._resources
            else bool(name) and folded(name) in self._supplied
        )
