"""What has been worked out from each market's latest clearing."""

from collections.abc import Mapping
from typing import NamedTuple

from ...engine.explain.node import explain
from ...engine.round.clearing import Clearing
from ...schemas.errors import InputError
from ..machine.markets import Round
from .answers import Document, Refusal
from .org_chart import OrgChart
from .outline import Outline

_MOST_EXPLANATIONS = 32


def _stands(clearing: Clearing, rounds: Mapping[str, Round]) -> bool:
    round = rounds.get(clearing.snapshot.market)
    return bool(round and round.clearing is clearing)


class Charts:
    """An outline lasts as long as its market's topology, and a chart as long as its clearing."""

    def __init__(self) -> None:
        self._outlines: dict[str, Outline] = {}
        self._charts: dict[str, OrgChart] = {}

    def of(self, clearing: Clearing) -> OrgChart:
        market, tree = clearing.snapshot.market, clearing.layout.tree
        if market not in self._outlines or self._outlines[market].tree is not tree:
            self._outlines[market] = Outline(tree, clearing.snapshot.node_names)
        if market not in self._charts or self._charts[market].clearing is not clearing:
            self._charts[market] = OrgChart(clearing, self._outlines[market])
        return self._charts[market]

    def keep_only(self, rounds: Mapping[str, Round]) -> None:
        self._outlines = {name: outline for name, outline in self._outlines.items() if name in rounds}
        self._charts = {
            name: chart for name, chart in self._charts.items() if _stands(chart.clearing, rounds)
        }


class _Explained(NamedTuple):
    clearing: Clearing
    node: str
    document: Document


class Explanations:
    def __init__(self) -> None:
        self._recent: list[_Explained] = []

    def of(self, clearing: Clearing, node: str) -> Document:
        for known in self._recent:
            if known.clearing is clearing and known.node == node:
                return known.document
        try:
            document = explain(clearing, node)
        except InputError as error:
            raise Refusal(404, str(error)) from None
        self._recent = [_Explained(clearing, node, document), *self._recent][:_MOST_EXPLANATIONS]
        return document

    def keep_only(self, rounds: Mapping[str, Round]) -> None:
        self._recent = [known for known in self._recent if _stands(known.clearing, rounds)]
