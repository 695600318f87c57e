"""The quotas under which grants are guaranteed, idle chips are lent, and a unit's own chips stay inside it.

A team's ClusterQueue has its grant. The root has a Cohort, and so has each unit with supply or a limit. A
Cohort's own quota is the supply that nobody was granted. It lends out only what its teams have from above.
"""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import NamedTuple

from ..names import DNS_NAME, Register
from .api import COHORT, QUEUE, Kind
from .naming import Names
from .objects import Quota
from .outline import Cell, Outline, whole


class Holding(NamedTuple):
    """A ClusterQueue or a Cohort as it should be."""

    kind: Kind
    name: str
    node: str
    """Empty if it stands for nothing any more."""
    cohort: str | None
    """The one that it is in. None for the top one, which stays where it is."""
    quotas: dict[str, Quota]
    """By flavor."""


def units_with_cohorts(outline: Outline, supply: Mapping[Cell, int]) -> set[str]:
    """Below the root."""
    limited = outline.limits.keys() & outline.parent.values()
    return ({node for node, _ in supply} | limited) - {outline.root}


def lay_out(
    outline: Outline,
    names: Names,
    supply: Mapping[Cell, int],
    chips: Counter[tuple[str, str, str]],
    teams: Collection[str],
    borrow: bool,
) -> list[Holding]:
    """`chips` is by team, holder and site. Cohorts come first."""
    granted, from_above, unsold, size = Counter[Cell](), Counter[Cell](), Counter(supply), Counter[str]()
    for (team, holder, site), count in chips.items():
        granted[team, site] += count
        unsold[holder, site] -= count
        for node in outline.upwards(team):
            if node == holder:
                break
            from_above[node, site] += count
    for (_, site), count in supply.items():
        size[site] += count

    root, sites = outline.root, list(names.flavor_spec)
    register = Register("cohort", "--cohort or --rename")
    cohorts = {root: register.claim(names.top_cohort, root)}
    for node in sorted(units_with_cohorts(outline, supply)):
        cohorts[node] = register.claim(names.naming.full(DNS_NAME, outline.market, node), node)

    def cohort_of(node: str) -> str:
        return next(cohorts[above] for above in outline.upwards(node) if above in cohorts)

    def borrowing(node: str) -> dict[str, int]:
        """Kueue limits each flavor alone, so the room under a node's limit goes to one of them."""
        if node not in outline.limits or node == root or not sites:
            return {}
        room = whole(outline.limits[node]) - sum(from_above[node, site] for site in sites)
        main = max(sites, key=lambda site: (from_above[node, site], size[site]))
        return dict.fromkeys(sites, 0) | {main: max(0, room)}

    holdings = []
    for node, name in cohorts.items():
        limits, parent, quotas = borrowing(node), outline.parent[node], dict[str, Quota]()
        for site in sites:
            holds = (node, site) in supply
            lending = from_above[node, site] if holds and parent is not None else None
            if holds or limits:
                quotas[names.flavor[site]] = Quota(unsold[node, site], limits.get(site), lending)
        holdings.append(Holding(COHORT, name, node, None if parent is None else cohort_of(parent), quotas))
    for team in teams:
        limits = dict.fromkeys(sites, 0) if not borrow else {} if team in cohorts else borrowing(team)
        quotas = {names.flavor[site]: Quota(granted[team, site], limits.get(site)) for site in sites}
        holdings.append(Holding(QUEUE, names.queue[team], team, cohort_of(team), quotas))
    nothing = {names.flavor[site]: Quota(0, 0) for site in sites}
    return holdings + [Holding(QUEUE, name, "", names.top_cohort, nothing) for name in names.retired]
