import random
from itertools import chain

import numpy as np
import pytest

from orgmarket.engine.layout.layout import Layout
from orgmarket.engine.round import render
from orgmarket.engine.round.clearing import clear
from orgmarket.engine.round.held import held_entries
from orgmarket.engine.state import recent_ids
from orgmarket.engine.state.market import MarketState
from orgmarket.schemas.errors import Rejection
from orgmarket.schemas.values import limits
from support import markets
from support.markets import event
from support.seeds import seeds

MARKET = markets.market(
    {"root": None, "unit": "root", "a": "unit", "b": "root"},
    [("root", "gpu", 4)],
    [("a", "gpu", 1, 3), ("b", "gpu", 1, "unlimited")],
)
A = {"node": "a", "resource": "gpu"}


def contents(state):
    return repr(state.snapshot())


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"type": "node", "node": "unit", "parent": "a"}, "tree_must_not_have_a_cycle"),
        ({"type": "node", "node": "root", "parent": "b"}, "tree_must_not_have_a_cycle"),
        ({"type": "node", "node": "x", "parent": "x"}, "tree_must_not_have_a_cycle"),
        ({"type": "node", "node": "x", "parent": "y"}, "parent_must_exist"),
        ({"type": "node", "node": "x"}, "tree_must_have_one_root"),
        ({"type": "node", "node": "a"}, "tree_must_have_one_root"),
        ({"type": "node", "node": "unit", "remove": True}, "node_must_not_have_children"),
        ({"type": "node", "node": "x", "remove": True}, "node_must_exist"),
        ({"type": "resource", "resource": "x", "remove": True}, "resource_must_exist"),
        ({"type": "demand", **A, "add": -3.000001}, "result_must_not_be_negative"),
        ({"type": "budget", "node": "x", "resource": "y", "add": -1}, "result_must_not_be_negative"),
        ({"type": "demand", "node": "b", "resource": "gpu", "add": 1}, "cap_must_be_limited_to_add"),
        ({"type": "budget", **A, "add": 1e15}, "value_must_be_in_range"),
        ({"type": "supply", **A, "set": 1e12}, "market_must_fit_limits"),
    ],
)
def test_a_rejected_event_changes_nothing(fields, reason):
    state = markets.state_of(MARKET)
    before = contents(state)
    with pytest.raises(Rejection) as raised:
        state.apply(event(**fields))
    assert (raised.value.reason, contents(state)) == (reason, before)


@pytest.mark.parametrize(
    ("limit", "value", "fields"),
    [
        ("MAX_NODES", 4, {"type": "node", "node": "x", "parent": "root"}),
        ("MAX_NODES", 2, {"type": "budget", "node": "x", "resource": "gpu", "set": 1}),
        ("MAX_DEPTH", 2, {"type": "node", "node": "x", "parent": "a"}),
        ("MAX_DEPTH", 2, {"type": "node", "node": "unit", "parent": "b"}),
        ("MAX_RESOURCES", 1, {"type": "resource", "resource": "x"}),
        ("MAX_CONVERSIONS", 1, {"type": "resource", "resource": "gpu", "converts_to": ["x", "y"]}),
        ("MAX_ENTRIES", 2, {"type": "demand", "node": "x", "resource": "gpu", "set": 1}),
        ("MAX_NAMED_RESOURCES", 1, {"type": "demand", "node": "a", "resource": "x", "set": 1}),
    ],
)
def test_limits(monkeypatch, limit, value, fields):
    state = markets.state_of(MARKET)
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(Rejection, match="market_must_fit_limits"):
        state.apply(event(**fields))
    monkeypatch.setattr(limits, limit, value + 1)
    assert state.apply(event(**fields))


@pytest.mark.parametrize(
    ("changes", "total"),
    [
        ([0.1, 0.1, 0.1, -0.3], 0),
        ([0.000001] * 1000, 0.001),
        ([2e9, 0.1, 0.2, -2e9], 0.3),
        ([1e14, 1, -1e14], 1),
    ],
)
def test_add_is_exact(changes, total):
    state = markets.fold((event(type="budget", **A, add=change) for change in changes), "m")
    assert state.snapshot().budget.tolist() == [total]


def test_an_add_that_would_lose_digits_is_rejected():
    with pytest.raises(Rejection, match="result_must_be_exact"):
        markets.fold((event(type="budget", **A, add=change) for change in (1e14, 0.000001)), "m")


def test_a_repeated_id_counts_once_per_topic_within_the_window(monkeypatch):
    monkeypatch.setattr(recent_ids, "ID_WINDOW", 2)
    state = MarketState("m")
    applied = [state.apply(event(type="budget", **A, add=1, id=name)) for name in "aabacab"]
    assert applied == [True, False, True, False, True, True, True]
    assert state.apply(event(type="demand", **A, add=1, id="b"))


def test_a_rejected_id_may_be_used_again():
    state = MarketState("m")
    markets.apply_all(state, [{"type": "budget", **A, "add": change, "id": 7} for change in (-1, 2)])
    assert state.snapshot().budget.tolist() == [2]


def test_set_replaces_a_curve_and_add_keeps_it():
    state = markets.fold(
        [event(type="demand", **A, set=3, curve=[[1, 2]]), event(type="demand", **A, add=1)], "m"
    )
    assert state.snapshot().curves == {0: ((1, 2),)}
    state.apply(event(type="demand", **A, set=3))
    assert state.snapshot().curves == {}


def test_the_order_between_topics_never_matters():
    for seed in seeds(200):
        document, rng = markets.random_market(seed, 1), random.Random(seed)
        events = list(markets.random_events(seed, document, 40))
        topics = {}
        for fields in events:
            topics.setdefault(event(**fields).topic, []).append(fields)
        states = markets.state_of(document), markets.state_of(document)
        markets.apply_all(states[0], events)
        markets.apply_all(states[1], chain(*rng.sample(list(topics.values()), len(topics))))
        first, second = (render.result(clear(state.snapshot())) for state in states)
        assert first == second


def test_held_entries_are_reported_and_count_once_their_names_exist():
    state = markets.state_of(MARKET)
    state.apply(event(type="supply", node="late", resource="gpu", set=5))
    state.apply(event(type="budget", node="a", resource="tpu", set=5))
    state.apply(event(type="resource", resource="gpu", converts_to=["tpu"]))
    waiting = clear(state.snapshot())
    held = held_entries(waiting.snapshot, waiting.layout)
    assert [(row["kind"], row["missing"]) for row in held.first] == [
        ("supply", "late"),
        ("budget", "tpu"),
        ("conversion", "tpu"),
    ]
    assert (held.total, waiting.problem.total_supply) == (3, 4)

    state.apply(event(type="node", node="late", parent="root"))
    state.apply(event(type="resource", resource="tpu"))
    counted = clear(state.snapshot(), waiting.memory, waiting.layout)
    assert (held_entries(counted.snapshot, counted.layout).total, counted.problem.total_supply) == (0, 9)


def test_only_topology_and_holders_rebuild_the_arrays():
    state = markets.state_of(MARKET)
    first = Layout(state.snapshot())
    markets.apply_all(state, [{"type": kind, **A, "set": 7} for kind in ("demand", "budget")])
    state.apply(event(type="supply", node="root", resource="gpu", add=1))
    state.apply(event(type="node", node="a", parent="unit"))
    assert first.updated(state.snapshot()) is first

    state.apply(event(type="budget", node="unit", resource="gpu", set=1))
    spliced = first.updated(state.snapshot())
    assert spliced.zones is first.zones and np.array_equal(spliced.slot, [*first.slot, 2])
    state.apply(event(type="supply", **A, set=1))
    assert spliced.updated(state.snapshot()).zones is not first.zones


def test_a_snapshot_does_not_change_with_the_state():
    state = markets.state_of(MARKET)
    snapshot, before = state.snapshot(), render.result(clear(state.snapshot()))
    markets.apply_all(state, markets.random_events(1, MARKET, 100))
    assert render.result(clear(snapshot)) == before != render.result(clear(state.snapshot()))
