"""Which supply can serve which cell, and by which edges of the zones' network."""

from typing import NamedTuple

import numpy as np

from ..kernels import reuse
from ..kernels.arrays import Flags, Floats, Ints, kernel, part
from ..layout.spread import spreading
from ..layout.zones import Zones

_SEVERAL = -1
_NONE = -2


class Routes(NamedTuple):
    only_source: Ints
    """By cell: the one supply that can serve it. Negative if there are several, or none."""
    tails: Ints
    heads: Ints


class Reach(NamedTuple):
    end: Ints
    """As in Zones."""
    serves: Flags
    """As in Graph."""
    supply: Floats
    only_source: Ints


@part
def can_serve(reach: Reach, source: int, cell: int) -> bool:
    resources = len(reach.serves)
    holder, zone = source // resources, cell // resources
    return (
        source >= 0
        and reach.supply[source] > 0
        and holder <= zone < reach.end[holder]
        and reach.serves[source - holder * resources, cell - zone * resources]
    )


def all_routes(zones: Zones) -> Routes:
    """Treats every cell as if it had a choice."""
    return Routes(np.full(zones.cells, _SEVERAL), zones.tails, zones.heads)


def routes_with_choice(zones: Zones, supply: Floats) -> Routes:
    """A cell that only one supply can serve needs no route. A site that only the root holds is such."""
    only_source = reuse.empty(zones.cells, np.int64)
    _find_only_sources(zones.parent, zones.graph.tails, zones.graph.heads, supply, only_source)
    short = Routes(only_source, *(reuse.empty(len(zones.tails), np.int64) for _ in range(2)))
    edges = _shorten(zones.tails, zones.heads, zones.conversion_edges, len(zones.graph), short)
    return Routes(only_source, short.tails[:edges], short.heads[:edges])


@part
def _either(source: int, other: int) -> int:
    return other if source == _NONE else source if other in (_NONE, source) else _SEVERAL


_merge_sources = spreading(_either)


@kernel
def _find_only_sources(parent: Ints, tails: Ints, heads: Ints, supply: Floats, only_source: Ints) -> None:
    for cell in range(len(supply)):
        only_source[cell] = cell if supply[cell] > 0 else _NONE
    for zone in range(len(parent)):
        _merge_sources(zone, parent, tails, heads, only_source)


@kernel
def _shorten(tails: Ints, heads: Ints, conversions: int, resources: int, short: Routes) -> int:
    """Keeps the edges into cells with a choice. A tail that has none gives way to its only source."""
    count = 0
    for edge in range(len(tails)):
        tail, head = tails[edge], heads[edge]
        source = tail if short.only_source[tail] == _SEVERAL else short.only_source[tail]
        zone_start = head - head % resources
        # What comes from the zone above can be converted there just as well.
        converts_above = edge < conversions and source < zone_start
        short.tails[count], short.heads[count] = source, head
        count += short.only_source[head] == _SEVERAL and source != _NONE and not converts_above
    return count
