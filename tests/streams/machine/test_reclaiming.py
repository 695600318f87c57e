"""What is removed gives its memory back, and nobody can tell."""

import json
import random
from itertools import islice

import pytest

from orgmarket.engine.round import render
from orgmarket.engine.state.renumbering import size_of
from orgmarket.ops.schedulers.quotas import quotas_of
from orgmarket.streams.machine import markets as machine
from orgmarket.streams.machine.records import RoundRecords
from support import markets
from support.partition import Run
from support.plans import planned, random_controls, random_plan, teams
from support.seeds import PART, seeds
from support.service import INPUTS

SAVINGS = {"credits": 120, "save_for": 6000, "leverage": 4}


@pytest.fixture
def eagerly(monkeypatch):
    monkeypatch.setattr(machine, "_MOST_SPARE", 0)
    monkeypatch.setattr(machine, "_FEWEST_SPARE", 1)


def joins(team, parent="root", resource="gpu", cap=3):
    bid = {"node": team, "resource": resource}
    return [
        {"type": "node", "node": team, "parent": parent},
        {"type": "shares", "node": team, "set": 2},
        {"type": "demand", **bid, "set": cap, "curve": [[1, 9]] if cap == 5 else None},
        *({"type": kind, **bid, "set": 1} for kind in ("usage", "guarantee", "supply")[: cap % 4]),
    ]


def leaves(team, resource="gpu"):
    entries = [{"type": kind, "resource": resource} for kind in ("demand", "usage", "guarantee", "supply")]
    return [
        each | {"node": team, "remove": True} for each in [*entries, {"type": "shares"}, {"type": "node"}]
    ]


def told(run):
    round = run.round
    result = round.clearing and render.result(round.clearing) | {"stats": None}
    held = round.held.total, round.held.total <= 20 and sorted(map(json.dumps, round.held.first))
    return result, list(RoundRecords(round).changes("prices")), held, round.moved, round.sweeps


def test_it_changes_nothing_that_is_published(eagerly):
    reclaimed = noticed = 0
    for seed in seeds(12):
        rng = random.Random(seed)
        document = random_plan(seed, 3, rng.choice([None, 1])) | {"plan": SAVINGS, "notice": 150}
        pairs = zip(markets.random_events(seed, document, 99), random_controls(seed, document), strict=False)
        others = (event for pair in pairs for event in pair if event["type"] != "freeze")
        root, pool = document["nodes"][0]["node"], document["resources"][0]["resource"]
        hoarding, tidy, present = Run(document), Run(document, reclaims=True), []
        for number in range(24):
            step = list(islice(others, rng.choice([0, 4])))
            if rng.random() < 0.7:
                present.append(new := (f"t{rng.randrange(12)}", rng.choice([pool, f"r{number}"])))
                step += [{"type": "resource", "resource": new[1], "converts_to": [pool]}] * (new[1] != pool)
                step += joins(new[0], root, new[1], rng.randrange(9))
            if len(present) > 2 and rng.random() < 0.7:
                step += leaves(*(old := present.pop(rng.randrange(3))))
                step += [{"type": "resource", "resource": old[1], "remove": True}] * (old[1] != pool)
            step += [{"type": "freeze", "set": rng.random() < 0.4}] * (rng.random() < 0.3)
            step += [{"type": "end", "on": rng.choice(INPUTS[1:])}] * (rng.random() < 0.03)
            assert tidy.step(*step) == hoarding.step(*step), seed
            assert told(tidy) == told(hoarding), seed
            noticed += any("falls_at" in row for row in tidy.view.values())
            if rng.random() < 0.25:
                tidy.restart(), hoarding.restart()
        reclaimed += tidy.reclaimed
    assert reclaimed > 60 * PART and noticed > 20 * PART


def stored(run):
    return size_of(run.markets.running["m"].state.snapshot()), run.checkpoint.head.markets["m"].image_bytes


def test_a_market_that_replaces_a_team_in_each_round_stays_flat():
    run, sizes = Run(teams(200, {}, plan=SAVINGS), reclaims=True), []
    run.send(*(event for number in range(100) for event in joins(f"t{number:03}")))
    for number in range(200):
        run.step(*leaves(f"t{number:03}"), *joins(f"t{number + 100:03}"))
        sizes.append(stored(run))
    for measure in zip(*sizes, strict=True):
        assert max(measure) < 1.2 * measure[0]
    assert run.reclaimed < 20


def test_a_market_that_shrinks_and_falls_silent_gives_all_back():
    run = Run(teams(200, {"stays": 1}), reclaims=True)
    run.step()
    small = stored(run)
    run.step(*(event for number in range(50) for event in joins(f"t{number}")))
    assert len(run.step(*(event for number in range(50) for event in leaves(f"t{number}")))) == 50
    assert run.step() == [] and not run.round.is_fresh
    assert stored(run) == pytest.approx(small, rel=0.1)


def test_an_export_keeps_the_zeros_of_a_unit_and_of_a_resource_that_had_supply(eagerly):
    nodes, resources = {"root": None, "unit": "root", "team": "unit"}, {"a": ["b"], "b": []}
    supply, demand = [("root", "a", 4), ("root", "b", 4)], [(node, "b", 2) for node in ("unit", "team")]
    run = Run(planned(nodes, supply, demand, resources=resources, unit=1), reclaims=True)
    run.step()
    entries = ("demand", "unit"), ("demand", "team"), ("supply", "root")
    run.step(*({"type": kind, "node": node, "resource": "b", "remove": True} for kind, node in entries))
    run.step({"type": "supply", "node": "root", "resource": "a", "set": 5})
    quotas = quotas_of(run.round.clearing, "", 1, print)
    assert (run.reclaimed, quotas.teams, quotas.resources) == (1, {"unit": {}, "team": {}}, ["a", "b"])
