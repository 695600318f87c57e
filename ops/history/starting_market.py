"""The market in which imported demand plays out: the market file's, or one made up to fit the history."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from ...schemas.errors import InputError, path_of, shorten
from ...schemas.inputs.market import MarketFile, NodeRow
from ...schemas.inputs.market_check import validate_market
from ...schemas.values.fields import UNLIMITED
from ..files.org_chart import new_root
from ..files.table import key_of
from ..files.wording import listed
from ..importers.demand_table import Change
from ..importers.gpu_types import is_slice
from ..importers.roster import Roster
from ..importers.settings import Settings
from .supply import peaks_of, stated_supply

CREDITS = 1_000
_Held = dict[tuple[str, str], float]
"""What each node holds of each resource."""


def starting_market(
    changes: Sequence[Change],
    supply_changes: Sequence[Change],
    *,
    name: str,
    given: MarketFile | None,
    tree: list[NodeRow] | None,
    roster: Roster,
    settings: Settings,
    notes: list[str],
) -> tuple[MarketFile, list[Change]]:
    """The market with every cap at 0, since demand comes from the history alone; and its later supply."""
    bids = sorted({(change.node, change.resource) for change in changes})
    demanded = sorted({resource for _, resource in bids})
    document: dict[str, Any] = dict(vars(given)) if given else {"market": name}
    if settings.market is not None:
        document["market"] = settings.market
    if given and not tree:
        root = _root_of(given.nodes)
        document["demand"] = [row.model_copy(update={"cap": 0.0}) for row in given.demand]
    else:
        document["nodes"] = tree or _flat_tree(sorted({team for team, _ in bids}), notes)
        root = _root_of(document["nodes"])
        document |= {"plan": document.get("plan") or {"credits": CREDITS}, "demand": []}

    supply_changes = [_placed(change, root, demanded, roster, bool(given)) for change in supply_changes]
    start = changes[0].time
    early: _Held = {(node, kind): float(count) for time, node, kind, count in supply_changes if time <= start}
    if given:
        held = _carry_over(given, document, root)
        if settings.supply:
            held = _made_up_supply(changes, demanded, root, early, roster, settings, notes)
            if unknown := sorted({kind for _, kind in held} - {row.resource for row in given.resources}):
                raise InputError.at("--supply", f"the market file has no resource {listed(unknown)}")
        document["resources"] = [
            {"resource": row.resource, "converts_to": [*row.converts_to, *_choices_of(row.resource, roster)]}
            for row in given.resources
        ] + [{"resource": choice} for choice in roster.choices]
    else:
        held = _made_up_supply(changes, demanded, root, early, roster, settings, notes)
        names = {*demanded, *(kind for _, kind in held), *(change.resource for change in supply_changes)}
        document["resources"] = _made_up_resources(names, roster)
        counts = (*(change.cap for change in (*changes, *supply_changes)), *held.values())
        document["unit"] = 1 if all(count == UNLIMITED or float(count) % 1 == 0 for count in counts) else None
    document["supply"] = [
        {"node": node, "resource": kind, "quantity": n} for (node, kind), n in (held | early).items()
    ]
    nodes = {row.node for row in document["nodes"]}
    if strangers := sorted({change.node for change in supply_changes} - nodes):
        raise InputError.at(
            settings.supply_history, f"the market has no node {listed(strangers)}; its root is {root!r}"
        )

    def place(location: Sequence[str | int]) -> str:
        if list(location) == ["market"]:
            return "--market"
        return f"{settings.market_file or 'the market made for this history'}, {path_of(location)}"

    market = validate_market(document, place)
    return market, [change for change in supply_changes if change.time > start]


def unfunded_notes(market: MarketFile, changes: Sequence[Change]) -> list[str]:
    if market.plan:
        return []
    funded = {(row.node, row.resource) for row in market.demand if row.budget}
    bids = sorted({(change.node, change.resource) for change in changes} - funded)
    which = listed(f"{team}/{kind}" for team, kind in bids)
    return [f"demand with no budget will get nothing: {which}; a plan needs no budgets"] if bids else []


def _root_of(nodes: Sequence[NodeRow]) -> str:
    return next(row.node for row in nodes if row.parent is None)


def _flat_tree(teams: Sequence[str], notes: list[str]) -> list[NodeRow]:
    notes.append(
        "every team has an equal share; --market-file, --org-chart or --assoc gives a tree and shares"
    )
    spellings = defaultdict(list)
    for team in teams:
        spellings[key_of(team).strip(".,")].append(team)
    if twins := [team for group in spellings.values() if len(group) > 1 for team in group]:
        notes.append(f"these look alike, and are kept as separate teams: {listed(twins)}")
    root = new_root(set(teams))
    return [NodeRow(node=root), *(NodeRow(node=team, parent=root) for team in teams)]


def _placed(change: Change, root: str, demanded: Sequence[str], roster: Roster, is_given: bool) -> Change:
    """Supply with no type is of the history's one type, as with --supply."""
    resource = change.resource
    if resource == roster.untyped and not is_given and resource not in demanded:
        if len(demanded) > 1:
            cause = f"the history has {listed(demanded)}: give each row a resource, or pass --ignore-type"
            raise InputError.at("--supply-history", cause)
        resource = demanded[0]
    return change._replace(node=change.node or root, resource=resource)


def _carry_over(given: MarketFile, document: dict[str, Any], root: str) -> _Held:
    """The market file's supply. If another tree replaces its own, its limits and guarantees move too."""
    moved = {_root_of(given.nodes): root}
    limits = {moved.get(row.node, row.node): row.limit for row in given.nodes if row.limit is not None}
    document["nodes"] = [
        row.model_copy(update={"limit": limits[row.node]})
        if row.limit is None and row.node in limits
        else row
        for row in document["nodes"]
    ]
    document["guarantees"] = [
        row.model_copy(update={"node": moved.get(row.node, row.node)}) for row in given.guarantees
    ]
    return {(moved.get(row.node, row.node), row.resource): row.quantity for row in given.supply}


def _choices_of(resource: str, roster: Roster) -> list[str]:
    return [choice for choice, types in roster.choices.items() if resource in types]


def _made_up_resources(names: set[str], roster: Roster) -> list[dict[str, Any]]:
    def targets(name: str) -> list[str | None]:
        is_whole = name != roster.untyped and not is_slice(name) and name not in roster.choices
        choices = [choice for choice in _choices_of(name, roster) if choice in names]
        return [*choices, *[roster.untyped] * (is_whole and roster.untyped in names)]

    return [{"resource": name, "converts_to": targets(name)} for name in sorted(names)]


def _made_up_supply(
    changes: Sequence[Change],
    demanded: Sequence[str],
    root: str,
    early: _Held,
    roster: Roster,
    settings: Settings,
    notes: list[str],
) -> _Held:
    if settings.supply or early:
        supply = stated_supply(settings.supply, demanded, roster.types())
        served = {*supply, *(kind for _, kind in early)}
        served |= {choice for kind in served for choice in _choices_of(kind, roster)}
        if not all(map(is_slice, served)):
            served.add(str(roster.untyped))
        if lacking := [resource for resource in demanded if resource not in served]:
            notes.append(
                f"{'--supply' if settings.supply else '--supply-history'} gives nothing for {listed(lacking)}"
            )
    else:
        supply = peaks_of(changes)
        peaks = ", ".join(f"{count:,.0f} of {shorten(name)}" for name, count in list(supply.items())[:8])
        until = " until --supply-history changes it" if settings.supply_history else ""
        notes.append(
            f"supply is the peak demand ({peaks}), so nothing is scarce{until}; --supply gives the real one"
        )
    return {(root, name): count for name, count in supply.items()}
