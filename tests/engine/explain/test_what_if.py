import json

import pytest

from orgmarket.engine.explain.what_if import what_if
from orgmarket.engine.round import render
from orgmarket.engine.round.clearing import Rules, clear
from orgmarket.schemas.inputs.decode import decode_message
from orgmarket.schemas.inputs.events import encode_event
from orgmarket.schemas.inputs.market_check import validate_market
from orgmarket.schemas.outputs.explanation import WhatIf
from orgmarket.streams.machine.replay import Replay
from support import markets
from support.markets import flat, random_market
from support.seeds import PART, seeds


def decoded(events):
    lines = (json.dumps({"market": "m"} | fields).encode() for fields in events)
    return [(number, event) for number, line in enumerate(lines, 1) for event in decode_message(line)]


def tried(document, *events):
    state = markets.state_of(document)
    return what_if(state, clear(state.snapshot()), decoded(events), Rules())


def entry(kind, node, value, resource="gpu", **more):
    return {"type": kind, "node": node, "resource": resource, "set": value} | more


def replayed(*minutes):
    """A round for each minute's events. Gives the replay, its last round and that one's rejected lines."""
    rejected = []
    replay = Replay(60, Rules(), lambda line, _: rejected.append(line))
    lines = [
        (number, json.dumps(fields | {"time": f"2026-01-01T00:{minute:02}:00Z"}).encode())
        for minute, events in enumerate(minutes)
        for number, fields in enumerate(events, 1 - 1000 * (len(minutes) - 1 - minute))
    ]
    *_, last = replay.rounds(lines)
    return replay, last, [line for line in rejected if line > 0]


def allocations(clearing):
    return {(row["node"], row["resource"]): row for row in render.result(clearing)["allocations"]}


def published(rows):
    return {
        key: (row["granted"], row["limited_by"], sorted(map(str, row["placement"])))
        for key, row in rows.items()
    }


@pytest.mark.parametrize("unit", [None, 1, 8])
def test_it_equals_applying_the_events_for_real(unit):
    gains = 0
    for seed in seeds(150):
        document = random_market(seed, unit)
        opening = [json.loads(encode_event(event)) for event in validate_market(document).events()]
        events = list(markets.random_events(seed, document, 14))
        history, trial = (opening, events[:4], events[4:8]), events[8:]
        replay, standing, _ = replayed(*history)
        answer = what_if(replay.markets.running["m"].state, standing.clearing, decoded(trial), Rules())
        _, real, rejected = replayed(*history, trial)

        predicted = allocations(standing.clearing)
        for row in answer["gains"] + answer["losses"] + answer["others"]:
            assert predicted.pop((row["node"], row["resource"]), None) == row["before"]
            if row["after"]:
                predicted[row["node"], row["resource"]] = row["after"]
        assert published(predicted) == published(allocations(real.clearing)), seed
        assert (answer["moved"], answer["held"]["after"]) == (real.moved, real.held.total)
        assert [row["line"] for row in answer["rejected"]] == rejected

        old, new = (markets.by_cell(render.result(r.clearing)["prices"], "price") for r in (standing, real))
        moves = markets.by_cell(answer["prices"], "after")
        for cell in new.keys() & (old.keys() | moves.keys()):
            assert moves.get(cell, old.get(cell)) == pytest.approx(new[cell]), seed
        dumped = WhatIf.model_validate(answer).model_dump(mode="json", exclude={"round", "time"})
        assert dumped == json.loads(json.dumps(answer, allow_nan=False))
        gains += len(answer["gains"])
    assert gains > 50 * PART


def test_who_gains_and_who_loses_largest_first():
    market = flat(12, {"a": (1, 99), "b": (2, 99), "c": (3, 99)}, unit=1)
    answer = tried(market, entry("budget", "a", 7))
    assert [(row["node"], row["change"]) for row in answer["gains"]] == [("a", 5)]
    assert [(row["node"], row["change"]) for row in answer["losses"]] == [("c", -3), ("b", -2)]
    assert answer["prices"] == [
        {"node": "root", "resource": "gpu", "before": pytest.approx(0.5), "after": pytest.approx(1)}
    ]
    assert answer["moved"] == 5


def test_the_holder_keeps_its_marginal_chip_as_it_would_live():
    market = flat(5, {"a": (100.1, 9), "b": (100, 9)}, unit=1)
    answer = tried(market, entry("budget", "a", 99.9))
    assert answer["prices"] and not answer["gains"] and not answer["moved"]


def test_a_new_zone_is_compared_with_the_price_that_it_paid_before():
    answer = tried(flat(2, {"a": (4, 9), "b": (4, 9)}), entry("supply", "a", 1))
    assert answer["prices"] == [
        {"node": "a", "resource": "gpu", "before": pytest.approx(4), "after": pytest.approx(2)}
    ]


def test_every_event_that_does_not_count_is_reported_with_its_line():
    answer = tried(
        flat(5, {"vision": (1, 9)}),
        entry("budget", "vison", 1),
        entry("demand", "late", 1),
        {"type": "node", "node": "late", "parent": "root", "id": 1},
        {"type": "node", "node": "late", "remove": True, "id": 1},
        {"type": "node", "node": "root", "remove": True},
        entry("supply", "root", -1),
        entry("supply", "root", 1, market="other"),
        entry("supply", "root", 2, market="other"),
        {"type": "resource", "resource": "gpu", "converts_to": ["any"]},
    )
    assert [(row["line"], row["detail"]) for row in answer["held_events"]] == [
        (1, "there is no node 'vison'; did you mean 'vision'?"),
        (9, "there is no resource 'any'"),
    ]
    assert [(row["line"], row["reason"]) for row in answer["rejected"]] == [
        (5, "node_must_not_have_children"),
        (6, "value_must_not_be_negative"),
    ]
    assert answer["other_markets"] == [{"market": "other", "events": 2, "line": 7}]
    assert (answer["applied"], answer["repeated"], answer["held"]) == (4, [4], {"before": 0, "after": 2})
    assert [(row["node"], row["after"]["limited_by"]) for row in answer["others"]] == [("late", "no_budget")]
