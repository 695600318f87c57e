"""Checks a printed result against its market file, node by node, as an outside program would."""

import math
from collections import Counter
from fractions import Fraction

import networkx as nx
from pytest import approx


def prices_everywhere(market, result):
    parent = {row["node"]: row.get("parent") for row in market["nodes"]}
    listed = {(row["node"], row["resource"]): row["price"] for row in result["prices"]}
    prices = {}
    for node in parent:
        for resource in (row["resource"] for row in market["resources"]):
            zone = node
            while (zone, resource) not in listed:
                zone = parent[zone]
            prices[node, resource] = math.inf if listed[zone, resource] is None else listed[zone, resource]
    return prices


def whole_supply(market):
    unit = Fraction(str(market.get("unit") or 0))
    return Counter(
        {
            (row["node"], row["resource"]): float(Fraction(f"{row['quantity']:.15g}") // unit * unit)
            if unit
            else row["quantity"]
            for row in market["supply"]
        }
    )


def cell_graph(market):
    """An edge wherever supply can move."""
    graph = nx.DiGraph()
    for node in market["nodes"]:
        for row in market["resources"]:
            cell = node["node"], row["resource"]
            graph.add_node(cell)
            graph.add_edges_from((cell, (node["node"], target)) for target in row.get("converts_to", ()))
            if node.get("parent"):
                graph.add_edge((node["parent"], row["resource"]), cell)
    return graph


def check_axioms(market, result):
    parent = {row["node"]: row.get("parent") for row in market["nodes"]}
    price, has, passed, converted = (
        prices_everywhere(market, result),
        whole_supply(market),
        Counter(),
        Counter(),
    )
    received = Counter({(row["node"], row["resource"]): row["quantity"] for row in result["flows"]})
    targets = {row["resource"]: row.get("converts_to", ()) for row in market["resources"]}
    for row in result["allocations"]:
        passed[row["node"], row["resource"]] += row["amount"]
    for (node, resource), quantity in received.items():
        has[node, resource] += quantity
        passed[parent[node], resource] += quantity
    for row in result["conversions"]:
        assert row["to"] in targets[row["from"]] and row["quantity"] > 0
        assert price[row["node"], row["from"]] == approx(price[row["node"], row["to"]], rel=1e-9)
        converted[row["node"], row["from"]] += row["quantity"]
        has[row["node"], row["to"]] += row["quantity"]
    for cell, paid in price.items():
        node, resource = cell
        if paid > 0:
            assert passed[cell] + converted[cell] == approx(has[cell], rel=1e-9, abs=1e-9), cell
        assert passed[cell] + converted[cell] <= has[cell] * (1 + 1e-9) + 1e-9, cell
        assert all(paid >= price[node, target] for target in targets[resource]), cell
        if parent[node] and (above := price[parent[node], resource]) < math.inf:
            assert paid * passed[cell] == approx(above * received[cell], rel=1e-9, abs=1e-9), cell


def check_grants(market, result):
    unit, graph, placed = market.get("unit"), cell_graph(market), Counter()
    for row in result["allocations"]:
        if unit:
            assert row["granted"] / unit == approx(round(row["granted"] / unit), abs=1e-9)
            assert abs(row["granted"] - row["amount"]) < unit * (1 - 1e-10)
        else:
            assert row["granted"] == row["amount"]
        assert sum(piece["quantity"] for piece in row["placement"]) == approx(row["granted"], rel=1e-12)
        for piece in row["placement"]:
            assert nx.has_path(graph, (piece["node"], piece["resource"]), (row["node"], row["resource"]))
            assert piece["quantity"] > 1e-10
            placed[piece["node"], piece["resource"]] += piece["quantity"]
    supply = whole_supply(market)
    assert all(quantity <= supply[cell] * (1 + 1e-9) for cell, quantity in placed.items())
    assert sum(placed.values()) >= sum(row["amount"] for row in result["allocations"]) * (1 - 1e-9)
