import base64
import json
from itertools import islice

import numpy as np
import pytest

from orgmarket.engine.round import render
from orgmarket.engine.round.clearing import Rules
from orgmarket.engine.state.market import MarketState
from orgmarket.streams.checkpoint.image import image_of, still_of
from orgmarket.streams.checkpoint.store import BadCheckpoint, Checkpoint, Head, restore
from orgmarket.streams.machine.markets import RunningMarket
from orgmarket.streams.machine.records import RoundRecords
from orgmarket.streams.machine.replay import EPOCH
from support import benchmarks, markets
from support.cli import documents
from support.paths import FIXTURES
from support.seeds import seeds

RELEASED = FIXTURES / "v1"


def next_round(market):
    return market.next_round(market.state.snapshot(), EPOCH, Rules())


def save(checkpoint, market):
    name, image = market.state.name, image_of(still_of(market.state, market.state.snapshot()), market.memory)
    return [*checkpoint.save(name, image), checkpoint.seal([market.last] if market.last else [])]


def published(round):
    return (
        [list(RoundRecords(round).changes(topic)) for topic in ("prices", "allocations")],
        round.sweeps,
        round.moved,
    )


@pytest.mark.parametrize("unit", [None, 1])
def test_a_restored_market_goes_on_exactly_as_the_original(unit):
    for seed in seeds(60):
        document = markets.random_market(seed, unit)
        market, checkpoint, topic = (
            RunningMarket(markets.state_of(document)),
            Checkpoint(Head(partitions=1)),
            {},
        )
        events = (
            event | {"id": number % 25}
            for number, event in enumerate(markets.random_events(seed, document, 36))
        )
        for _ in range(12):
            topic |= dict(save(checkpoint, market))
            checkpoint = restore(topic.items(), "it") if seed % 2 else checkpoint
            restored, step = restore(topic.items(), "it").market("m"), list(islice(events, 3))
            for each in market, restored:
                markets.apply_all(each.state, step)
            assert published(next_round(restored)) == published(next_round(market)), seed


def test_storage_stays_bounded_and_a_small_change_is_a_small_write():
    snapshot = benchmarks.markets.build(benchmarks.markets.M, unit=1)
    market, checkpoint, topic, writes = (
        RunningMarket(MarketState(snapshot)),
        Checkpoint(Head(partitions=1)),
        {},
        [],
    )
    for seed in range(50):
        market.state = MarketState(benchmarks.markets.perturb(snapshot, seed))
        next_round(market)
        entries = save(checkpoint, market)
        topic |= dict(entries)
        writes.append(sum(len(value or b"") for _, value in entries))
        assert max(len(value or b"") for _, value in entries) < 1_000_000 < writes[0]
        assert sum(len(value or b"") for value in topic.values()) < 2.1 * writes[0]
    assert np.median(writes) < writes[0] / 10 and sum(writes) > 3 * writes[0]


def fixture_entries():
    lines = map(json.loads, (RELEASED / "checkpoint.jsonl").read_text().splitlines())
    return [(line["key"].encode(), line["value"] and base64.b64decode(line["value"])) for line in lines]


def test_a_version_1_checkpoint_and_log_give_the_version_1_result():
    expected = json.loads((RELEASED / "result.json").read_text())
    market = restore(fixture_entries(), "it").market("h100")
    assert not market.state.apply(
        markets.event(type="budget", market="h100", node="ads", resource="eu", add=50, id="raise")
    )
    round = next_round(market)
    assert (round.number, published(round), round.held.total) == (expected["round"] + 1, ([[], []], 1, 0), 1)
    for result in render.result(round.clearing), documents("replay", RELEASED / "events.jsonl", "--json")[-1]:
        for field in "granted", "placement":
            assert markets.by_cell(result["allocations"], field) == markets.by_cell(
                expected["allocations"], field
            )
        assert markets.by_cell(result["prices"], "price") == pytest.approx(
            markets.by_cell(expected["prices"], "price")
        )


@pytest.mark.parametrize(
    ("entry", "cause"),
    [((b"h100/0", None), "damaged"), ((b"head", None), "damaged"), ((b"head", b'{"v":3}'), "version 3")],
)
def test_a_checkpoint_that_cannot_be_trusted_is_refused(entry, cause):
    with pytest.raises(BadCheckpoint, match=cause):
        restore([*fixture_entries(), entry], "it")


def test_a_worker_that_takes_over_from_the_first_release_republishes_nothing(service):
    for key, value in fixture_entries():
        service.send_raw("checkpoints", value, key)
    service.worker()
    service.more_rounds(2, "h100")
    assert [record["round"] for record in service.records("rounds")[:2]] == [5, 6]
    assert not service.raw_records("allocations") and not service.raw_records("prices")
    heads = [
        json.loads(record.value) for record in service.raw_records("checkpoints") if record.key == b"head"
    ]
    assert {head["v"] for head in heads} == {1}, "the first release could no longer read it"


def test_a_worker_restores_a_million_bids_from_kafka(service):
    market = RunningMarket(
        MarketState(benchmarks.markets.build(benchmarks.markets.L, unit=1)._replace(market="m"))
    )
    next_round(market)
    for key, value in save(Checkpoint(Head(partitions=1)), market):
        service.send_raw("checkpoints", value, key)
    service.worker(interval=600)
    resumed = service.settle()
    assert (resumed["round"], resumed["sweeps"], resumed["certified"]) == (2, 1, True)
    assert [written["records"] for written in resumed["written"].values()] == [0, 0]
