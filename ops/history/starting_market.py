"""The market in which imported demand plays out: the market file's, or one made up to fit the history."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import Any

from ...schemas.errors import InputError, path_of, shorten
from ...schemas.inputs.market import MarketFile
from ...schemas.inputs.market_check import validate_market
from ...schemas.values import limits
from ...schemas.values.fields import UNLIMITED
from ..files.numbers import NumberReader
from ..files.table import key_of
from ..files.wording import listed
from ..importers.demand_table import Change
from ..importers.settings import Settings
from ..schedulers.slurm.accounts import Accounts

FLAT_BUDGET = 100
ALL_SHARES = 1_000_000
"""The credits that Slurm's shares divide, for each resource."""


def starting_market(
    changes: Sequence[Change],
    *,
    name: str,
    given: MarketFile | None,
    accounts: Accounts | None,
    untyped: str | None,
    settings: Settings,
    notes: list[str],
) -> MarketFile:
    """With every cap at 0: demand comes from the history alone."""
    bids = sorted({(change.node, change.resource) for change in changes})
    teams = sorted({team for team, _ in bids})
    document: dict[str, Any] = dict(vars(given)) if given else {"market": name}
    if settings.market is not None:
        document["market"] = settings.market

    if accounts:
        fractions = accounts.fractions(teams)
        document["nodes"] = accounts.nodes
        document["demand"] = [_bid(team, resource, _credits(fractions[team])) for team, resource in bids]
        root = accounts.nodes[0].node
    elif given:
        document["demand"] = [row.model_copy(update={"cap": 0.0}) for row in given.demand]
        root = ""
    else:
        root = _unused("all", set(teams))
        document["nodes"] = [{"node": root}] + [{"node": team, "parent": root} for team in teams]
        document["demand"] = [_bid(team, resource, FLAT_BUDGET) for team, resource in bids]
        notes.append(f"every team has a budget of {FLAT_BUDGET}; --market-file gives a tree and budgets")
        notes += _near_twins(teams)

    if not given:
        document |= _made_up_supply(changes, root, untyped, settings, notes)
    elif accounts:
        given_root = next(row.node for row in given.nodes if row.parent is None)
        moved = {"node": root}
        document["supply"] = [
            row.model_copy(update=moved) if row.node == given_root else row for row in given.supply
        ]

    def place(location: Sequence[str | int]) -> str:
        if list(location) == ["market"]:
            return "--market"
        return f"{settings.market_file or 'the market made for this history'}, {path_of(location)}"

    market = validate_market(document, place)
    funded = {(row.node, row.resource) for row in market.demand if row.budget}
    if unfunded := [f"{team}/{resource}" for team, resource in bids if (team, resource) not in funded]:
        notes.append(f"demand with no budget will get nothing: {listed(unfunded)}")
    return market


def _bid(team: str, resource: str, budget: float) -> dict[str, Any]:
    return {"node": team, "resource": resource, "budget": budget, "cap": 0}


def _credits(fraction: float) -> float:
    return max(float(f"{fraction * ALL_SHARES:.12g}"), limits.MIN_POSITIVE) if fraction else 0.0


def _unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _near_twins(teams: Sequence[str]) -> list[str]:
    spellings = defaultdict(list)
    for team in teams:
        spellings[key_of(team).strip(".,")].append(team)
    twins = [team for group in spellings.values() if len(group) > 1 for team in group]
    return [f"these look alike, and are kept as separate teams: {listed(twins)}"] if twins else []


def _made_up_supply(
    changes: Sequence[Change], root: str, untyped: str | None, settings: Settings, notes: list[str]
) -> dict[str, Any]:
    demanded = sorted({change.resource for change in changes})
    if settings.supply:
        supply = _stated_supply(settings.supply, demanded)
        served = {*supply, untyped}
        if lacking := [resource for resource in demanded if resource not in served]:
            notes.append(f"--supply gives nothing for {listed(lacking)}")
    else:
        supply = _peaks(changes)
        peaks = ", ".join(f"{count:,.0f} of {shorten(name)}" for name, count in list(supply.items())[:8])
        notes.append(
            f"supply is the peak demand ({peaks}), so nothing is scarce; --supply gives the real one"
        )
    names = sorted({*demanded, *supply})
    targets = [untyped] if untyped in names else []
    whole = all(change.cap == UNLIMITED or change.cap % 1 == 0 for change in changes)
    return {
        "unit": 1 if whole and all(count % 1 == 0 for count in supply.values()) else None,
        "resources": [{"resource": name, "converts_to": targets * (name != untyped)} for name in names],
        "supply": [{"node": root, "resource": name, "quantity": count} for name, count in supply.items()],
    }


def _stated_supply(entries: Sequence[str], demanded: Sequence[str]) -> dict[str, float]:
    spellings = {name.casefold(): name for name in demanded}
    supply: dict[str, float] = {}
    for entry in entries:
        name, _, count = (part.strip() for part in entry.rpartition("="))
        if not name and len(demanded) > 1:
            cause = f"the history has {listed(demanded)}: give TYPE=COUNT for each, or pass --ignore-type"
            raise InputError.at("--supply", cause)
        name = spellings.get(name.casefold(), name) or demanded[0]
        if name in supply:
            raise InputError.at("--supply", f"{shorten(name)} is given twice; keep one")
        try:
            supply[name] = NumberReader(None, point_is_usual=True).read(count)
        except ValueError as error:
            raise InputError.at("--supply", str(error).partition(", or pass")[0]) from None
        if not 0 <= supply[name] <= limits.MAX_SUPPLY:
            raise InputError.at("--supply", f"must be from 0 to {limits.MAX_SUPPLY:g}, not {shorten(count)}")
    return supply


def _peaks(changes: Sequence[Change]) -> dict[str, float]:
    caps: dict[tuple[str, str], int] = {}
    totals: Counter[str] = Counter()
    peaks: Counter[str] = Counter()
    for _, together in groupby(changes, key=lambda change: change.time):
        changed = set()
        for _, team, resource, cap in together:
            if cap == UNLIMITED:
                raise InputError.at("--supply", "is needed, since an unlimited cap has no peak to size it by")
            millionths = round(cap * 1_000_000)
            totals[resource] += millionths - caps.get((team, resource), 0)
            caps[team, resource] = millionths
            changed.add(resource)
        for resource in changed:
            peaks[resource] = max(peaks[resource], totals[resource])
    return {resource: float(math.ceil(peaks[resource] / 1_000_000)) for resource in sorted(peaks)}
