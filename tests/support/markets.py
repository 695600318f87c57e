"""Seeded markets, small and awkward: whole numbers, exact fits, zero budgets, missing supply, cycles."""

import contextlib
import json
import random
from pathlib import Path

from orgmarket.engine.round import render
from orgmarket.engine.round.clearing import Rules, clear
from orgmarket.engine.state.market import MarketState, snapshot_of
from orgmarket.schemas.errors import Rejection
from orgmarket.schemas.inputs.decode import Refused, decode_message
from orgmarket.schemas.inputs.market_check import validate_market

CASES = Path(__file__).parent.parent / "cases"
CASE_NAMES = sorted(path.name.removesuffix(".expected.json") for path in CASES.glob("*.expected.json"))
GRAPHS = ("none", "star", "chain", "forest", "acyclic", "any")


def case(name):
    return json.loads((CASES / f"{name}.json").read_text())


def snapshot(market):
    return snapshot_of(validate_market(market))


def market(nodes, supply, demand, resources=None, unit=None, name="m"):
    """Nodes as {node: parent}, resources as {resource: targets}, supply and demand as tuples."""
    fields = ("node", "resource", "budget", "cap", "curve")
    return {
        "market": name,
        "unit": unit,
        "nodes": [{"node": node, "parent": parent} for node, parent in nodes.items()],
        "resources": [
            {"resource": r, "converts_to": list(to)} for r, to in (resources or {"gpu": []}).items()
        ],
        "supply": [{"node": node, "resource": r, "quantity": quantity} for node, r, quantity in supply],
        "demand": [dict(zip(fields, bid, strict=False)) for bid in demand],
    }


def flat(supply, bids, unit=None):
    """One resource, all of it at the root, and teams as {name: (budget, cap)}."""
    nodes = {"root": None} | dict.fromkeys(bids, "root")
    return market(
        nodes, [("root", "gpu", supply)], [(team, "gpu", *bid) for team, bid in bids.items()], unit=unit
    )


def random_graph(rng, count, kind):
    names = [f"r{number}" for number in rng.sample(range(count), count)]

    def targets(index):
        later = names[index + 1 :]
        return {
            "none": [],
            "star": later[-1:],
            "chain": later[:1],
            "forest": rng.sample(later, min(len(later), rng.randint(0, 1))),
            "acyclic": [name for name in later if rng.random() < 0.55],
            "any": [name for name in names if rng.random() < 0.3],
        }[kind]

    return {name: targets(index) for index, name in enumerate(names)}


def random_curve(rng):
    price, quantity = rng.choice([0.25, 0.5, 1, 2]), rng.choice([1, 2, 4, 8])
    points = [[price, quantity]]
    for _ in range(rng.randint(0, 3)):
        step = rng.choice([2, 4])
        price, quantity = price * step, quantity / rng.choice([1, 2, step])
        points.append([price, quantity])
    return points


def random_market(seed, unit=None, most_nodes=7, most_resources=4):
    rng = random.Random(seed)
    names = [f"n{number}" for number in rng.sample(range(most_nodes), rng.randint(1, most_nodes))]
    nodes = {name: rng.choice(names[:index]) if index else None for index, name in enumerate(names)}
    resources = random_graph(rng, rng.randint(1, most_resources), rng.choice(GRAPHS))
    style = rng.choice(["whole", "whole", "whole", "tenths", "wide"])

    def number(most):
        if style == "wide":
            return round(rng.lognormvariate(1, 2), 6)
        return rng.randint(0, most) / (10 if style == "tenths" else 1) * (unit or 1)

    holding, bidding, curves = rng.choice([0.1, 0.3, 0.6]), rng.choice([0.3, 0.6]), rng.choice([0, 0, 0.3])
    cells = [(node, resource) for node in names for resource in resources]
    supply = [(n, r, number(6)) for n, r in cells if rng.random() < (0.7 if n == names[0] else holding)]
    demand = [
        (n, r, number(5), "unlimited" if rng.random() < 0.08 else number(5))
        + ((random_curve(rng),) if rng.random() < curves else ())
        for n, r in cells
        if rng.random() < bidding
    ]
    return market(nodes, supply, demand, resources, unit)


def wide_market(seed, unit=None):
    """130 units that hold supply of 31 sites: enough cells to be placed in waves."""
    rng, sites = random.Random(seed), [f"s{site}" for site in range(31)]
    units = [f"u{number}" for number in range(130)]
    supply = [("root", site, 30) for site in sites]
    supply += [(node, site, rng.randint(1, 4)) for node in units for site in rng.sample(sites, 3)]
    demand = [
        (node, resource, rng.randint(1, 40), rng.randint(1, 12))
        for node in units
        for resource in (*rng.sample(sites, 3), "global")
    ]
    resources = {site: ["global"] for site in sites} | {"global": []}
    return market({"root": None} | dict.fromkeys(units, "root"), supply, demand, resources, unit)


def new_caps(seed, market):
    """Events for a tenth of the bids."""
    rng = random.Random(seed)
    return [
        {"type": "demand", "node": bid["node"], "resource": bid["resource"], "set": rng.randint(0, 20)}
        for bid in rng.sample(market["demand"], len(market["demand"]) // 10)
    ]


def cleared(market, **rules):
    """The certified result of a market."""
    clearing = clear(snapshot(market), rules=Rules(**rules))
    assert clearing.verdict.failure is None
    return render.result(clearing)


def by_cell(rows, field):
    return {(row["node"], row["resource"]): row[field] for row in rows}


def random_events(seed, market, count):
    """Events that keep a market moving, topology included. Some are rejected, and some are held."""
    rng, unit = random.Random(seed), market.get("unit") or 1
    nodes = [row["node"] for row in market["nodes"]] + ["late"]
    resources = [row["resource"] for row in market["resources"]] + ["new"]
    for _ in range(count):
        node, resource = rng.choice(nodes), rng.choice(resources)
        kind = rng.choices(["supply", "demand", "budget", "node", "resource"], [3, 5, 3, 1, 0.5])[0]
        if rng.random() < 0.1:
            change = {"remove": True}
        elif kind == "node":
            change = {"parent": rng.choice(nodes)}
        elif kind == "resource":
            change = {"converts_to": rng.sample(resources, rng.randint(0, 2))}
        elif rng.random() < 0.5:
            change = {"add": rng.randint(-2, 3) * unit}
        else:
            change = {"set": rng.choice([0, 1, 2, 3, 5, 40]) * unit}
        names = {"node": node, "resource": resource}
        yield (
            {"type": kind, "market": market["market"]}
            | ({kind: names[kind]} if kind in names else names)
            | change
        )


def event(**fields):
    (decoded,) = decode_message(json.dumps({"market": "m"} | fields).encode())
    assert not isinstance(decoded, Refused), decoded
    return decoded


def fold(events, name):
    state = MarketState(name)
    for each in events:
        state.apply(each)
    return state


def state_of(market):
    return fold(validate_market(market).events(), market["market"])


def apply_all(state, events):
    for fields in events:
        with contextlib.suppress(Rejection):
            state.apply(event(**fields))


def result_of(state):
    return render.result(clear(state.snapshot()))
