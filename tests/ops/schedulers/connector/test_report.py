from dataclasses import replace

import orjson
import pytest

from orgmarket.engine.state.market import MarketState, snapshot_of
from orgmarket.ops.schedulers.connector.adapter import Reading
from orgmarket.ops.schedulers.connector.report import market_file, news
from orgmarket.ops.schedulers.connector.stated import stated_in
from orgmarket.schemas.inputs.decode import decode_message
from orgmarket.schemas.inputs.market_check import validate_market

READING = Reading(
    supply={("root", "a100"): 16},
    demand={("vision", "a100"): 8, ("ads", "gpu"): 4},
    usage={("vision", "a100"): 8},
    parents={"root": None, "ml": "root", "ads": "root", "vision": "ml"},
    shares={"ml": 3, "ads": 1, "vision": 1},
    resources={"gpu": [], "a100": ["gpu"]},
)


def told(state, reading):
    """The events that it took. Afterwards there must be nothing left to tell."""
    events = news(stated_in(state.snapshot()), reading)
    for event in events:
        send(state, **event)
    assert news(stated_in(state.snapshot()), reading) == []
    return [{key: value for key, value in event.items() if key != "market"} for event in events]


def send(state, **fields):
    (event,) = decode_message(orjson.dumps({"market": "m"} | fields))
    state.apply(event)


@pytest.fixture
def state():
    told(state := MarketState("m"), READING)
    return state


def test_the_snapshot_is_the_market_that_the_events_build(state):
    from_file = stated_in(snapshot_of(validate_market(market_file("m", READING))))
    assert replace(from_file, shares={"ml": 3}, usage=READING.usage | {("ads", "gpu"): 0}) == stated_in(
        state.snapshot()
    )
    assert from_file.has_plan and from_file.unit == 1


def test_demand_that_has_gone_is_zero_and_an_account_that_has_gone_is_removed(state):
    later = replace(READING, demand={}, usage={}, parents={"root": None, "ads": "root"}, shares={"ads": 1})
    assert told(state, later) == [
        {"type": "node", "node": "vision", "remove": True},
        {"type": "node", "node": "ml", "remove": True},
        {"type": "shares", "node": "ml", "remove": True},
        {"type": "usage", "node": "vision", "resource": "a100", "remove": True},
        {"type": "demand", "node": "ads", "resource": "gpu", "set": 0},
        {"type": "demand", "node": "vision", "resource": "a100", "remove": True},
    ]


@pytest.mark.parametrize(
    "parents",
    [
        {"root": None, "vision": "root", "ml": "vision", "ads": "ml"},
        {"ml": None, "root": "ml", "vision": "ml", "ads": "ml"},
    ],
)
def test_a_tree_can_be_turned_round(state, parents):
    told(state, replace(READING, parents=parents))
    assert stated_in(state.snapshot()).parents == parents


def test_what_the_planner_sent_stays(state):
    send(state, type="plan", credits=5, save_for=3600, leverage=4)
    send(state, type="market", unit=8)
    send(state, type="notice", set=60)
    send(state, type="limit", node="ml", set=4)
    send(state, type="guarantee", node="ads", resource="gpu", set=2)
    send(state, type="budget", node="ads", resource="gpu", set=2)
    send(state, type="resource", resource="a100", converts_to=["gpu", "large"])
    send(state, type="demand", node="ads", resource="gpu", set=4, curve=[[1, 4], [4, 1]])
    assert told(state, READING) == []
    (event,) = told(state, replace(READING, demand=READING.demand | {("ads", "gpu"): 6}))
    assert event["curve"] == ((1, 4), (4, 1))


def test_the_tree_and_shares_can_be_the_planners(state):
    send(state, type="shares", node="ads", set=9)
    send(state, type="node", node="vision", parent="ads")
    assert told(state, replace(READING, parents=None, shares={})) == []
