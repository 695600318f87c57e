"""Pools with no conversion and nobody below them take short cuts. An idle conversion takes those away."""

import random

from orgmarket.engine.round import render
from orgmarket.engine.round.clearing import clear
from support import markets


def test_an_idle_conversion_changes_nothing():
    free = 0
    for seed in range(150):
        rng, pools = random.Random(seed), {"a": [], "b": []}
        supply = [("root", pool, rng.choice([0, 0.3, 0.3, 3, 40])) for pool in pools]
        numbers = [0, 1, 5], [0, 0.1, 0.2, 1.5], [None, [[1, 0.1]]]
        demand = [(team, pool, *map(rng.choice, numbers)) for team in "xy" for pool in pools]
        nodes, unit = {"root": None, "x": "root", "y": "root"}, rng.choice([None, 0.1])
        alone, joined = (
            render.result(clear(markets.snapshot(markets.market(nodes, supply, demand, pools | more, unit))))
            for more in ({}, {"c": ["d"], "d": []})
        )
        joined["prices"] = joined["prices"][:2]
        alone["stats"]["solve_seconds"] = joined["stats"]["solve_seconds"]
        assert alone == joined, seed
        free += not any(row["price"] for row in alone["prices"])
    assert 30 < free < 140
