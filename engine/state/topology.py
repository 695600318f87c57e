"""The org chart and the conversion graph: what the `topology` topic folds into."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator

from ...schemas.errors import Reason, Rejection, shorten
from ...schemas.values import limits
from .names import Names

ROOT = -1
ABSENT = -2


def _check_limit(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise Rejection(Reason.market_must_fit_limits, f"a market may have at most {limit:,} {what}")


class OrgChart:
    def __init__(self, names: Names, parents: Iterable[int] = ()) -> None:
        self.names = names
        self.parent = array("i", parents)
        self._children: defaultdict[int, set[int]] = defaultdict(set)
        for node, parent in enumerate(self.parent):
            if parent != ABSENT:
                self._children[parent].add(node)
        self._depth = {node: depth for root in self._children[ROOT] for node, depth in self._subtree(root, 0)}

    def find(self, name: str) -> int | None:
        node = self.names.ids.get(name)
        return node if node in self._depth else None

    def place(self, name: str, parent_name: str | None) -> bool:
        """Adds or moves a node, and says whether that changed anything."""
        node = self.find(name)
        parent = ROOT if parent_name is None else self.find(parent_name)
        if name == parent_name:
            raise Rejection(Reason.tree_must_not_have_a_cycle, f"{shorten(name)} cannot be its own parent")
        if parent is None:
            raise Rejection(Reason.parent_must_exist, f"there is no node {shorten(parent_name)}")
        if node is not None and self.parent[node] == parent:
            return False
        if parent == ROOT and self._children[ROOT]:
            root = self.names.texts[min(self._children[ROOT])]
            raise Rejection(Reason.tree_must_have_one_root, f"{shorten(root)} is the root; give a parent")

        depth = self._depth.get(parent, -1) + 1
        if node is None:
            _check_limit(len(self._depth) + 1, limits.MAX_NODES, "nodes")
            _check_limit(depth, limits.MAX_DEPTH, "levels below its root")
            node = self.names.intern(name)
            self.parent.extend([ABSENT] * (node + 1 - len(self.parent)))
            self._depth[node] = depth
        else:
            depths = dict(self._subtree(node, depth))
            if parent in depths:
                cause = f"{shorten(parent_name)} is below {shorten(name)}"
                raise Rejection(Reason.tree_must_not_have_a_cycle, cause)
            _check_limit(max(depths.values()), limits.MAX_DEPTH, "levels below its root")
            self._children[self.parent[node]].remove(node)
            self._depth.update(depths)
        self.parent[node] = parent
        self._children[parent].add(node)
        return True

    def remove(self, name: str) -> bool:
        node = self.find(name)
        if node is None:
            raise Rejection(Reason.node_must_exist, f"there is no node {shorten(name)}")
        if children := self._children.get(node):
            cause = f"{shorten(name)} has {len(children):,} below it; move or remove them first"
            raise Rejection(Reason.node_must_not_have_children, cause)
        self._children[self.parent[node]].remove(node)
        self._children.pop(node, None)
        self.parent[node] = ABSENT
        del self._depth[node]
        return True

    def _subtree(self, top: int, depth: int) -> Iterator[tuple[int, int]]:
        pending = [(top, depth)]
        while pending:
            node, depth = pending.pop()
            yield node, depth
            pending.extend((child, depth + 1) for child in self._children.get(node, ()))


class Conversions:
    """The resources that exist, and what each converts to. A target need not exist yet."""

    def __init__(self, names: Names, targets: Iterable[tuple[int, Iterable[int]]] = ()) -> None:
        self.names = names
        self.targets = {resource: tuple(others) for resource, others in targets}
        self._edges = sum(map(len, self.targets.values()))

    def declare(self, name: str, target_names: Iterable[str]) -> bool:
        wanted = sorted(set(target_names) - {name})
        before = self.targets.get(self.names.ids.get(name, -1))
        edges = self._edges + len(wanted) - len(before or ())
        _check_limit(len(self.targets) + (before is None), limits.MAX_RESOURCES, "resources")
        _check_limit(edges, limits.MAX_CONVERSIONS, "conversions")
        after = self.targets[self.names.intern(name)] = tuple(map(self.names.intern, wanted))
        self._edges = edges
        return after != before

    def remove(self, name: str) -> bool:
        targets = self.targets.pop(self.names.ids.get(name, -1), None)
        if targets is None:
            raise Rejection(Reason.resource_must_exist, f"there is no resource {shorten(name)}")
        self._edges -= len(targets)
        return True
