"""Tree contraction. A node without supply has its parent's prices, so only the others need solving."""

from functools import cached_property

import numpy as np

from ...schemas.errors import InputError
from ...schemas.values import limits
from ..flow.max_flow import network_of
from ..kernels.arrays import Flags, Ids, Ints, kernel, positions, starts
from ..state.snapshot import Snapshot
from ..state.topology import ABSENT, ROOT
from .graph import Graph


class Tree:
    """The nodes that exist."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.parent = parent = snapshot.topology.parent
        self.by_name: Ints = np.array(
            sorted(np.flatnonzero(parent != ABSENT).tolist(), key=snapshot.node_names.__getitem__), np.int64
        )
        children = self.by_name[np.argsort(parent[self.by_name], kind="stable")]
        first = starts(np.bincount(parent[self.by_name] - ROOT, minlength=len(parent) + 1))
        self.preorder = np.empty_like(children)
        _walk(first, children, np.empty_like(children), self.preorder)


class Zones:
    """The root and the nodes that hold supply, in preorder, and the network of their cells."""

    def __init__(self, tree: Tree, graph: Graph, holders: Ints) -> None:
        self.tree, self.graph, self.holders = tree, graph, holders
        is_zone = tree.parent == ROOT
        is_zone[holders] = True
        self.node: Ints = tree.preorder[is_zone[tree.preorder]]
        self.of_node: Ints = np.full(len(tree.parent) + 1, -1)
        """The nearest zone at or above each node."""
        self.end: Ints = np.arange(1, len(self.node) + 1)
        """Zone z's subtree is z up to end[z]."""
        _contract(tree.preorder, tree.parent, is_zone, self.of_node, self.end)
        self.parent: Ints = self.of_node[tree.parent[self.node]]
        self.shape = len(self.node), len(graph)
        self.cells = len(self.node) * len(graph)
        inner = np.flatnonzero(np.bincount(self.parent[1:]))
        self.inner = positions(inner, len(self.node))
        """Numbers the zones that have zones below them; -1 for the rest."""
        self.inner_count = len(inner)
        self._check_size()

        # The edges: every zone's conversions, then each cell's edge from the same resource in the zone above.
        base = np.arange(len(self.node))[:, None] * len(graph)
        across = np.arange(len(graph))
        self.conversion_edges = len(self.node) * len(graph.tails)
        self.tails = np.concatenate([(base + graph.tails).ravel(), (base[self.parent[1:]] + across).ravel()])
        self.heads = np.concatenate([(base + graph.heads).ravel(), (base[1:] + across).ravel()])
        self.network = network_of(self.cells, self.tails, self.heads)

    def __len__(self) -> int:
        return len(self.node)

    @cached_property
    def choosiest_first(self) -> Ints:
        """Cells in the order that leaves routing least to undo: sites before global, teams before units."""
        return np.arange(self.cells).reshape(self.shape)[::-1].T.ravel()

    @cached_property
    def sites_by_zone(self) -> Ints:
        """As `choosiest_first`, but the leading sites go zone by zone, which takes one pass over memory."""
        cells = np.arange(self.cells).reshape(self.shape)[::-1]
        sites = self.graph.heads.min(initial=len(self.graph))  # Nothing converts into those before this.
        return np.concatenate([cells[:, :sites].ravel(), cells[:, sites:].T.ravel()])

    def _check_size(self) -> None:
        zones, resources = self.shape
        for size, limit, what in (
            (zones * (resources + len(self.graph.tails)), limits.MAX_CELLS, "cells and conversions"),
            (self.inner_count * resources**2, limits.MAX_COUPLINGS, "couplings between prices"),
        ):
            if size > limit:
                cause = f"{zones:,} zones and {resources:,} resources make {size:,} {what}"
                raise InputError.at("", f"{cause}, and the limit is {limit:,}; split the market")


@kernel
def _walk(first: Ints, children: Ints, stack: Ints, preorder: Ints) -> None:
    """Node n's children are children[first[n + 1] : first[n + 2]], which makes the root the child of -1."""
    node, size = -1, 0
    for visited in range(len(preorder)):
        for index in range(first[node + 2] - 1, first[node + 1] - 1, -1):
            stack[size] = children[index]
            size += 1
        size -= 1
        node = preorder[visited] = stack[size]


@kernel
def _contract(preorder: Ints, parent: Ids, is_zone: Flags, of_node: Ints, end: Ints) -> None:
    zones = 0
    for node in preorder:
        of_node[node] = zones if is_zone[node] else of_node[parent[node]]
        zones += is_zone[node]
    for index in range(len(preorder) - 1, 0, -1):
        node = preorder[index]
        above = of_node[parent[node]]
        end[above] = max(end[above], end[of_node[node]])
