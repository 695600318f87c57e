"""The org chart, or a part of it, as arrays. Nodes go by their place in preorder, so parents come first."""

from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Flags, Ints, kernel, positions, starts
from ..layout.layout import Layout


class Chart(NamedTuple):
    """A node's *members* are its children and its own bids, which count as one more: `len(node) + place`."""

    node: Ints
    """The ids."""
    parent: Ints
    end: Ints
    """Node n's subtree is n up to end[n]."""
    first: Ints
    members: Ints
    """Node n has members[first[n] : first[n + 1]]."""
    zone: Ints
    """The zone that each node heads, or -1."""


class Branches(NamedTuple):
    """Some nodes with all that is below and above them, and the bids at or below those nodes."""

    chart: Chart
    place: Ints
    """By node here: its place in the whole chart."""
    is_inside: Flags
    """False for a node that is only on the way to them."""
    bid_first: Ints
    bids: Ints
    """Node n has bids[bid_first[n] : bid_first[n + 1]]."""
    cell: Ints
    """Of each of `bids`."""


def chart_of(layout: Layout, nodes: Ints) -> Chart:
    tree, count = layout.tree, len(nodes)
    parent = positions(nodes, len(tree.parent))[tree.parent[nodes]]
    heads = np.concatenate([np.arange(count), parent[1:]])
    members = np.concatenate([count + np.arange(count), np.arange(1, count)])[
        np.argsort(heads, kind="stable")
    ]
    end = np.arange(1, count + 1)
    _find_ends(parent, end)
    zone = positions(layout.zones.node, len(tree.parent))[nodes]
    return Chart(nodes, parent, end, starts(np.bincount(heads)), members, zone)


def branches_of(layout: Layout, whole: Chart, bidder: Ints, tops: Ints) -> Branches:
    is_top = np.zeros(len(whole.node), np.bool_)
    is_top[tops] = True
    is_inside = nearest(whole, is_top) >= 0
    tops_before = starts(is_top)
    place = np.flatnonzero(is_inside | (tops_before[whole.end] > tops_before[:-1]))
    bids = np.flatnonzero(is_inside[bidder])
    owner = positions(place, len(is_top))[bidder[bids]]
    bids = bids[np.argsort(owner, kind="stable")]
    bid_first = starts(np.bincount(owner, minlength=len(place)))
    return Branches(
        chart_of(layout, whole.node[place]), place, is_inside[place], bid_first, bids, layout.cell[bids]
    )


def nearest(chart: Chart, is_marked: Flags) -> Ints:
    """For each node, the marked one at or above it, or -1."""
    found = np.empty(len(is_marked), np.int64)
    _find_nearest(chart.parent, is_marked, found)
    return found


@kernel
def _find_ends(parent: Ints, end: Ints) -> None:
    for node in range(len(parent) - 1, 0, -1):
        end[parent[node]] = max(end[parent[node]], end[node])


@kernel
def _find_nearest(parent: Ints, is_marked: Flags, found: Ints) -> None:
    for node in range(len(parent)):
        found[node] = node if is_marked[node] else found[parent[node]] if node else -1
