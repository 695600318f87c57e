import gzip
import json
from collections import Counter
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from orgmarket.engine.round import render
from orgmarket.engine.round.clearing import Rules
from orgmarket.ops.reports import recording as measures
from orgmarket.ops.reports.fixed_quotas import FixedQuotas, demand_of
from orgmarket.ops.reports.recording import CLEARED, GRANTED, SERVED, UNMET, UNSERVED, Recording
from orgmarket.ops.reports.tally import Tally
from orgmarket.streams.machine.markets import RunningMarket
from orgmarket.streams.machine.replay import Replay
from support.markets import apply_all, flat, random_events, random_market, state_of
from support.paths import TRACES

HELIOS = TRACES / "helios/events.jsonl.gz"
START = datetime(2026, 3, 4, tzinfo=UTC)


def rounds_of(content, events_by_minute, minutes):
    running = RunningMarket(state_of(content))
    for minute in minutes:
        apply_all(running.state, events_by_minute.get(minute, ()))
        yield running.next_round(running.freeze(), START + timedelta(minutes=minute), Rules())


def recorded(rounds):
    recording = None
    for round in rounds:
        recording = recording or Recording(round.time, 60)
        recording.add(round)
    recording.flush()
    return recording


@pytest.mark.parametrize("seed", range(12))
def test_sums_equal_those_taken_round_by_round(seed, monkeypatch):
    monkeypatch.setattr(measures, "MOST_BUCKETS", 8)
    content = random_market(seed, unit=seed % 2 or None)
    events = {2 * index: [event] for index, event in enumerate(random_events(seed, content, 40))}
    rounds = list(rounds_of(content, events, range(90)))
    recording, expected = recorded(rounds), Counter()
    for minute, round in enumerate(rounds):
        clearing = round.clearing
        fixed = FixedQuotas(clearing).serve(demand_of(clearing))
        for row, served in zip(render.allocations(clearing, np.arange(len(fixed))), fixed, strict=True):
            for measure, value in (GRANTED, row["granted"]), (SERVED, served):
                for name in row["node"], row["resource"], None:
                    expected[name, measure, minute // 16] += value

    histories = {None: recording.whole.T}
    for tally, names in (
        (recording.teams, recording.node_names),
        (recording.resources, recording.resource_names),
    ):
        histories |= {names[id]: tally.history(id, 6) for id in tally.largest()}
    assert recording.rounds_per_bucket == 16
    assert all(name in histories for (name, _, _), value in expected.items() if value)
    for name, history in histories.items():
        for measure in GRANTED, SERVED:
            assert history[measure, :6] == pytest.approx([expected[name, measure, b] for b in range(6)])


def test_prices_are_means_over_the_rounds_with_something_on_offer():
    supply = {"type": "supply", "node": "root", "resource": "gpu"}
    events = {1: [supply | {"set": 2}], 3: [supply | {"set": 0}]}
    recording = recorded(rounds_of(flat(4, {"a": (8, 99)}), events, range(5)))
    assert recording.resources.totals[[measures.ROOT_PRICE, measures.ON_OFFER], 0] == pytest.approx([10, 3])


def test_a_bid_without_a_cap_is_never_unmet():
    recording = recorded(rounds_of(flat(4, {"a": (1, "unlimited"), "b": (1, 1)}), {}, [0]))
    assert recording.whole[0, : UNSERVED + 1] == pytest.approx([4, 4, 3, 0, 0])
    assert recording.has_endless_bid


def test_rounds_left_out_are_a_gap_and_take_no_room():
    recording = recorded(rounds_of(flat(4, {"a": (1, 9)}), {}, [0, 1, 10**7]))
    assert recording.bucket < measures.MOST_BUCKETS
    assert recording.whole[[0, 1, recording.bucket], CLEARED].tolist() == [2, 0, 1]


def test_only_the_largest_are_followed_and_what_was_missed_is_unknown():
    tally = Tally(1, most_followed=2)
    for bucket, sizes in enumerate([[5, 4, 1], [5, 0, 4], [5, 0, 90], [5, 0, 7, 900]]):
        tally.add(bucket, np.array([sizes], float))
    assert (tally.followed.tolist(), tally.largest()) == ([2, 3], [3, 2, 0, 1])
    assert tally.totals.tolist() == [[20, 4, 102, 900]]
    np.testing.assert_equal(tally.history(2, 4), [[np.nan, np.nan, np.nan, 7]])
    np.testing.assert_equal(tally.history(3, 4), [[0, 0, 0, 900]])


@pytest.mark.skipif(not HELIOS.exists(), reason="needs the Helios trace")
def test_helios_matches_its_published_totals():
    lines = gzip.decompress(HELIOS.read_bytes()).splitlines()
    # The totals are for the whole month, whose last 32 minutes have no event.
    lines.append(json.dumps(json.loads(lines[-1]) | {"time": "2020-05-31T23:59:00Z"}).encode())
    recording = recorded(Replay(60, Rules(), pytest.fail).rounds(enumerate(lines)))
    hours = (recording.whole.sum(axis=0) / 60).round()
    assert (recording.rounds, hours[UNSERVED], hours[UNMET]) == (44_640, 37_611, 199)
