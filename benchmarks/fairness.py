"""How near a plan comes to fair share with several GPU types, and what overstating demand gains."""

import random
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from support.markets import cleared
from support.plans import fair_shares, planned

TREES = 1_000
Market = dict[str, Any]


def company(seed: int, types: int) -> Market:
    """2 to 5 units of 1 to 5 teams, with all supply at the root. A bid names a type, or takes any."""
    rng, nodes, demand = random.Random(seed), {"root": None}, []
    kinds = [f"type{number}" for number in range(types)]
    resources = {kind: ["gpu"] for kind in kinds} | {"gpu": []} if types > 1 else {kinds[0]: []}
    for unit in range(rng.randint(2, 5)):
        nodes[f"u{unit}"] = "root", rng.randint(1, 5)
        for team in (f"u{unit}t{number}" for number in range(rng.randint(1, 5))):
            nodes[team] = f"u{unit}", rng.randint(1, 5)
            caps = {name: round(rng.lognormvariate(2.5, 1), 1) for name in resources}
            demand += [
                (team, name, cap) for name, cap in caps.items() if rng.random() < 0.9 / len(caps) ** 0.5
            ]
    total = sum(cap for *_, cap in demand) / rng.uniform(1.2, 4)
    supply = [("root", kind, round(total / types * rng.uniform(0.4, 1.6), 1) + 1) for kind in kinds]
    return planned(nodes, supply, demand, resources=resources)


def misspent(market: Market) -> tuple[float, float]:
    """Among units and among teams: spending that exact fair share of the chips' value gives to another."""
    bids = cleared(market)["allocations"]
    stock = {row["resource"]: row["quantity"] for row in market["supply"]}
    cap = {(row["node"], row["resource"]): row["cap"] for row in market["demand"]}
    wants, spent = Counter[str](), Counter[str]()
    for bid in bids:
        reach = stock.get(bid["resource"], sum(stock.values()))
        wants[bid["node"]] += bid["price"] * min(cap[bid["node"], bid["resource"]], reach)
        spent[bid["node"]] += bid["price"] * bid["amount"]
    if not (total := spent.total()):
        return 0.0, 0.0
    supply, demand = [{"node": "root", "quantity": total}], [{"node": n, "cap": c} for n, c in wants.items()]
    fair, by_unit = fair_shares(market | {"supply": supply, "demand": demand}), Counter[str]()
    for team in fair:
        by_unit[team.partition("t")[0]] += spent[team] - fair[team]
    by_team = (spent[team] - fair[team] for team in fair)
    return sum(map(abs, by_unit.values())) / total / 2, sum(map(abs, by_team)) / total / 2


def gains(market: Market, seed: int) -> tuple[float, float]:
    """In the chips that one team really wants, and in their value. It tries each cap tenfold, and all."""
    team = random.Random(seed).choice(market["demand"])["node"]
    truth = {row["resource"]: row["cap"] for row in market["demand"] if row["node"] == team}

    def outcome(inflated: list[str]) -> dict[str, dict[str, Any]]:
        demand = [
            row | {"cap": 10 * row["cap"]} if row["node"] == team and row["resource"] in inflated else row
            for row in market["demand"]
        ]
        bids = cleared(market | {"demand": demand})["allocations"]
        return {bid["resource"]: bid for bid in bids if bid["node"] == team}

    honest = outcome([])
    tried = [honest, outcome(list(truth)), *(outcome([name]) for name in truth)]
    useful = np.array([[min(bids[name]["amount"], cap) for name, cap in truth.items()] for bids in tried])
    chips, value = useful.sum(axis=1), useful @ [honest[name]["price"] for name in truth]
    return chips.max() / chips[0] - 1, value.max() / value[0] - 1 if value[0] else 0.0


def _rows(names: tuple[str, str], pairs: list[tuple[float, float]]) -> Iterator[list[str]]:
    for name, values in zip(names, np.transpose(pairs), strict=True):
        yield [name, *(f"{value:.1%}" for value in np.percentile(values, [50, 90, 100]))]


def report() -> None:
    from timing import print_table  # Tests load this file by its path, where that is not found.

    header = "", "median", "90th percentile", "worst"
    for types in 1, 3:
        markets = {seed: market for seed in range(TREES) if (market := company(seed, types))["demand"]}
        wrong = "Spending that goes to the wrong unit", "To the wrong team"
        gained = "Chips that a team gains by overstating", "Their value that it gains"
        rows = [
            *_rows(wrong, list(map(misspent, markets.values()))),
            *_rows(gained, [gains(market, seed) for seed, market in markets.items()]),
        ]
        print_table(f"Fairness with {types} GPU type{'s' * (types > 1)}", header, rows)
