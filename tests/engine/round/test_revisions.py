"""`audit` rebuilds rounds that earlier releases published, so no revision may ever change by a byte.

The digests were recorded with the first release of each revision. If one differs, do not record it
anew: keep the old choice for the old revisions, and raise REVISION.
"""

import json
from hashlib import sha256

import pytest

from orgmarket.engine.round.clearing import Rules
from orgmarket.schemas.values.defaults import REVISION
from orgmarket.streams.machine.markets import RunningMarket
from orgmarket.streams.machine.records import RoundRecords
from orgmarket.streams.machine.replay import EPOCH
from support import markets
from support.paths import FIXTURES

RECORDED = json.loads((FIXTURES / "revisions.json").read_text())


def histories(size, unit):
    for seed in range(3 if size == "wide" else 100):
        if size == "wide":
            document = markets.wide_market(seed, unit)
            yield document, [markets.new_caps(step, document) for step in range(4)]
        else:
            document = markets.random_market(seed, unit)
            for bid in document["demand"]:
                bid.pop("curve", None)  # The last bit of a power depends on the C library.
            yield document, [markets.random_events(seed + step, document, 3) for step in range(4)]


def digest(size, unit, rules):
    whole = sha256()
    for document, steps in histories(size, unit):
        running = RunningMarket(markets.state_of(document))
        for events in (), *steps:
            markets.apply_all(running.state, events)
            round = running.next_round(running.state.snapshot(), EPOCH, rules)
            assert round.converged
            whole.update(b"".join(value for _, value in RoundRecords(round).changes("allocations")))
    return whole.hexdigest()


@pytest.mark.parametrize("revision", range(1, REVISION + 1))
@pytest.mark.parametrize("size", ["small", "wide"])
@pytest.mark.parametrize("unit", [None, 1])
def test_a_revision_publishes_what_it_always_has(revision, size, unit):
    name = f"{size}, {'whole' if unit else 'divisible'}"
    assert digest(size, unit, Rules(revision=revision)) == RECORDED[str(revision)][name]
