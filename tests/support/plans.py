"""Seeded markets with plans, and hierarchical fair share in exact fractions to hold them to."""

import random
from collections import defaultdict
from fractions import Fraction

from support.markets import GRAPHS, market, random_curve, random_graph

_ENDLESS = Fraction(10**9)


def planned(nodes, supply, demand, guarantees=(), resources=None, unit=None, **more):
    """Nodes as {node: parent, or (parent, shares), or (parent, shares, limit)}; the rest as tuples."""
    rows = [(node, *(value if isinstance(value, tuple) else (value,))) for node, value in nodes.items()]
    return market(
        {}, supply, [(node, resource, None, *rest) for node, resource, *rest in demand], resources, unit
    ) | {
        "plan": {"credits": 1000},
        "nodes": [dict(zip(("node", "parent", "shares", "limit"), row, strict=False)) for row in rows],
        "guarantees": [{"node": n, "resource": r, "quantity": quantity} for n, r, quantity in guarantees],
        **more,
    }


def teams(supply, caps, unit=1, guarantees=(), **more):
    """One resource, all of it at the root, and equal teams as {name: cap}."""
    demand = [(team, "gpu", cap) for team, cap in caps.items()]
    nodes = {"root": None} | dict.fromkeys(caps, "root")
    sure = [(team, "gpu", quantity) for team, quantity in dict(guarantees).items()]
    return planned(nodes, [("root", "gpu", supply)], demand, sure, unit=unit, **more)


def random_plan(seed, most_resources=1, unit=None, most_nodes=12, stated=0.0, curves=0.0):
    """`stated` is the part of the bids that state a budget. If it is 1, there is no plan."""
    rng = random.Random(seed)
    names = [f"n{number}" for number in rng.sample(range(most_nodes), rng.randint(2, most_nodes))]
    resources = random_graph(rng, rng.randint(min(2, most_resources), most_resources), rng.choice(GRAPHS))
    is_whole = unit or rng.random() < 0.6

    def number(most):
        return rng.randint(0, most) * (unit or 1) if is_whole else round(rng.uniform(0, most), 3)

    limited, sure, holding = (rng.choice([0, 0.15, 0.4]) for _ in range(3))
    nodes = {
        name: (
            rng.choice(names[:index]) if index else None,
            rng.choice([None, 1, 2, 3, 7.5, 0]),
            number(20) if rng.random() < limited else None,
        )
        for index, name in enumerate(names)
    }
    cells = [(node, resource) for node in names for resource in resources]
    supply = [
        (n, r, number(40 if n == names[0] else 10))
        for n, r in cells
        if rng.random() < (0.85 if n == names[0] else holding)
    ]
    demand = [
        (n, r, "unlimited" if rng.random() < 0.08 else number(20))
        + ((random_curve(rng),) if rng.random() < curves else ())
        for n, r in cells
        if rng.random() < 0.6
    ]
    guarantees = [(n, r, number(15)) for n, r in cells if rng.random() < sure / len(resources) ** 0.5]
    document = planned(nodes, supply, demand, guarantees, resources, unit)
    for row in document["demand"]:
        row["budget"] = rng.choice([0, 1, 40, 300]) if rng.random() < stated else None
    return document | {"plan": None} if stated == 1 else document


def fill(total, needs, weights):
    """Weighted max-min. Those of weight 0 come last, as equals."""
    given = dict.fromkeys(needs, 0)
    for tier in {m: w for m, w in weights.items() if w}, {m: 1 for m, w in weights.items() if not w}:
        for member in sorted(tier, key=lambda m, tier=tier: needs[m] / tier[m]):
            given[member] = min(needs[member], total * tier[member] / sum(tier.values()))
            total -= given[member]
            del tier[member]
    return given


def fair_shares(document):
    """Each node's amount in a planned market of one resource."""

    def numbers(table, field):
        rows = [row for row in document[table] if row.get(field) is not None]
        return {
            row["node"]: _ENDLESS if row[field] == "unlimited" else Fraction(str(row[field])) for row in rows
        }

    cap, own, guarantee = (
        numbers("demand", "cap"),
        numbers("supply", "quantity"),
        numbers("guarantees", "quantity"),
    )
    shares, limit, children = numbers("nodes", "shares"), numbers("nodes", "limit"), defaultdict(list)
    for row in document["nodes"]:
        children[row["parent"]].append(row["node"])

    def need(node):
        lack = cap.get(node, 0) + sum(map(need, children[node])) - own.get(node, 0)
        return min(limit.get(node, lack), lack) if lack > 0 else 0

    def claim(node):
        return min(
            need(node), max(guarantee.get(node, 0), sum(map(claim, children[node])) - own.get(node, 0))
        )

    def share_out(node, given):
        has, claims = Fraction(given + own.get(node, 0)), {child: claim(child) for child in children[node]}
        part = min(1, has / sum(claims.values())) if any(claims.values()) else 0
        needs = {child: need(child) - claims[child] for child in claims} | {None: cap.get(node, 0)}
        rest = fill(has - part * sum(claims.values()), needs, {m: Fraction(shares.get(m, 1)) for m in needs})
        amounts = {node: float(rest[None])} if node in cap else {}
        for child in claims:
            amounts |= share_out(child, part * claims[child] + rest[child])
        return amounts

    return share_out(children[None][0], 0)


class View:
    """A result beside its market, read with none of the engine's code."""

    def __init__(self, document, result):
        self.document, self.bids = document, result["allocations"]
        self.parent = {row["node"]: row["parent"] for row in document["nodes"]}
        self.limit = {
            r["node"]: r["limit"] for r in document["nodes"] if r.get("limit") is not None and r["parent"]
        }
        self.targets = {row["resource"]: row["converts_to"] for row in document["resources"]}
        self.demand = {(row["node"], row["resource"]): row for row in document["demand"]}
        self.idle = {(row["node"], row["resource"]): row["quantity"] for row in document["supply"]}
        self.from_above = defaultdict(float)
        for bid in self.bids:
            for piece in bid["placement"]:
                self.idle[piece["node"], piece["resource"]] -= piece["quantity"]
                for node in self.between(bid["node"], piece["node"]):
                    self.from_above[node] += piece["quantity"]

    def path(self, node):
        return [node, *self.path(self.parent[node])] if node else []

    def between(self, node, holder):
        return self.path(node)[: self.path(node).index(holder)]

    def served_by(self, resource):
        found = [resource]
        for each in found:
            found += [target for target in self.targets[each] if target not in found]
        return found

    def wanted(self, node, resource):
        row = self.demand[node, resource]
        return min(
            1e9 if row["cap"] == "unlimited" else row["cap"], row["curve"][0][1] if "curve" in row else 1e9
        )

    def below(self, node, resources):
        return [bid for bid in self.bids if node in self.path(bid["node"]) and bid["resource"] in resources]


def random_controls(seed, document):
    """An endless run of events of a plan. Some are held."""
    rng = random.Random(seed)
    nodes = [row["node"] for row in document["nodes"]] + ["late"]
    while True:
        kind = rng.choice(["shares", "limit", "guarantee", "usage", "deposit"])
        event = {"type": kind, "node": rng.choice(nodes)}
        if kind in ("guarantee", "usage"):
            event["resource"] = rng.choice(document["resources"])["resource"]
        if kind == "deposit":
            yield event | {"add": rng.randint(-50, 200)}
        else:
            yield event | ({"remove": True} if rng.random() < 0.2 else {"set": rng.randint(0, 12)})
