from datetime import UTC, datetime, timedelta

import pytest

from orgmarket.engine.round import render
from orgmarket.engine.round.clearing import Rules
from orgmarket.engine.state.names import Names
from orgmarket.streams.machine.markets import RunningMarket
from orgmarket.streams.machine.replay import EPOCH
from orgmarket.streams.web import chronicle, timeline
from orgmarket.streams.web.timeline import Timeline
from support import markets
from support.service import eventually


def supply(quantity):
    return {"type": "supply", "node": "root", "resource": "gpu", "set": quantity}


def history(worker, **given):
    def rebuilt():
        answer = worker.ask("history", node="a", **given)
        return not answer["rebuilding"] and answer

    return eventually(rebuilt)


@pytest.fixture
def two_hours(worker):
    worker.keeps_past, now = True, datetime.now(UTC)
    worker.open(markets.flat(12, {"a": (1, 20), "b": (1, 20)}), time=now - timedelta(hours=2))
    worker.tick(supply(8), time=now - timedelta(minutes=90))
    worker.tick(supply(6), time=now - timedelta(minutes=30))
    worker.tick()


def random_rounds(seed, count):
    document = markets.random_market(seed, unit=1)
    market = RunningMarket(markets.state_of(document))
    for number, fields in enumerate(markets.random_events(seed, document, count)):
        markets.apply_all(market.state, [fields])
        yield market.next_round(market.freeze(), EPOCH + timedelta(minutes=number), Rules())


@pytest.mark.parametrize("seed", range(6))
def test_a_timeline_gives_what_each_round_granted_however_it_was_joined_or_cut(seed, monkeypatch):
    monkeypatch.setattr(timeline, "MOST_CHANGES", 10 if seed % 2 else 10**6)
    rounds, names = list(random_rounds(seed, 40)), Names()
    whole, later = Timeline(names), Timeline(names)
    for part, some in (later, rounds[36:]), (whole, rounds[:36]):
        for round in some:
            part.record(round)
    whole.go_on_with(later)
    nodes = set(rounds[0].clearing.snapshot.node_names[:3])
    answer = whole.of(nodes, EPOCH)
    times = [datetime.fromisoformat(time) for time in answer["times"]]
    assert whole.is_cut == (times[0] > EPOCH)
    for round in (round for round in rounds if round.time >= times[0]):
        point = sum(time <= round.time for time in times) - 1
        expected = dict.fromkeys(answer["chips"], 0.0)
        for row in render.result(round.clearing)["allocations"]:
            if row["node"] in nodes and row["granted"]:
                expected[row["resource"]] += row["granted"]
        assert {name: lines["granted"][point] for name, lines in answer["chips"].items()} == expected


def test_a_long_history_comes_in_few_points_that_end_with_the_latest(monkeypatch):
    monkeypatch.setattr(timeline, "_MOST_POINTS", 5)
    market, line = (
        RunningMarket(markets.state_of(markets.flat(1, {"a": (1, "unlimited")}))),
        Timeline(Names()),
    )
    for number in range(1, 30):
        markets.apply_all(market.state, [supply(number)])
        line.record(market.next_round(market.freeze(), EPOCH + timedelta(minutes=number), Rules()))
    chips = line.of({"a"}, EPOCH)["chips"]["gpu"]
    assert chips["granted"] == pytest.approx([1, 2, 11, 20, 29]) and set(chips["asked"]) == {"unlimited"}


@pytest.mark.usefixtures("two_hours")
def test_earlier_rounds_are_rebuilt_and_later_ones_recorded(worker):
    assert history(worker)["chips"]["gpu"]["granted"] == [4, 3]
    worker.keeps_past = False
    worker.tick(supply(10))
    answer = history(worker, seconds=86_400)
    assert answer["chips"]["gpu"]["granted"] == [6, 4, 3, 5]
    assert [(row["round"], *row["granted"].values()) for row in answer["changes"]] == [
        (5, 3, 5),
        (3, 4, 3),
        (2, 6, 4),
    ]


@pytest.mark.usefixtures("two_hours")
def test_it_says_why_it_cannot_go_back_and_tries_again(worker, monkeypatch):
    monkeypatch.setattr(chronicle, "RETRY_SECONDS", 0.5)
    worker.kafka_fault = "the broker is away"
    answer = history(worker)
    assert (answer["trouble"], answer["chips"]["gpu"]["granted"]) == ("the broker is away", [3])
    worker.kafka_fault = None
    eventually(lambda: history(worker)["chips"]["gpu"]["granted"] == [4, 3])
    monkeypatch.setattr(chronicle, "MOST_REBUILT_BIDS", 1)
    assert "over 1 bids" in history(worker, seconds=86_400)["trouble"]


@pytest.mark.usefixtures("two_hours")
def test_a_market_that_is_made_anew_has_no_past(worker):
    history(worker)
    worker.past.clear()
    worker.open(markets.flat(2, {"a": (1, 20)}))
    assert history(worker)["chips"]["gpu"]["granted"] == [2]
