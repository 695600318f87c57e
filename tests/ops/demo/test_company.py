import subprocess
import sys

import numpy as np
import pytest

from orgmarket.engine.round import render
from orgmarket.engine.round.clearing import Rules
from orgmarket.ops.demo.company import Company
from orgmarket.schemas.inputs.decode import decode_message
from orgmarket.schemas.inputs.events import encode_event
from orgmarket.streams.machine.markets import Markets
from orgmarket.streams.machine.replay import EPOCH
from support.seeds import seeds


def rounds_after(markets, events):
    for event in events:
        assert event.time is None and decode_message(encode_event(event)) == [event]
        markets.apply(event)
    rounds = {name: m.next_round(m.freeze(), EPOCH, Rules()) for name, m in markets.running.items()}
    assert all(round.converged and not round.held.total for round in rounds.values())
    return rounds


def amounts(rounds):
    return [
        row["amount"] for round in rounds.values() for row in render.result(round.clearing)["allocations"]
    ]


def test_it_has_the_papers_shape():
    rounds = rounds_after(Markets(), Company().opening())
    assert sorted(rounds) == ["a100", "b200", "h100", "v100"]
    for name, round in rounds.items():
        layout, problem = round.clearing.layout, round.clearing.problem
        assert len(layout.tree.preorder) == 1 + 5 + 40 and round.clearing.snapshot.unit == 1
        assert layout.graph.serves[:, layout.graph.names.index(f"{name}/global")].all()
        assert 0.5 < problem.supply[: len(layout.graph)].sum() / problem.total_supply < 1
        assert problem.bids.cap.max() > 3 * np.median(problem.bids.cap)


@pytest.mark.parametrize("seed", seeds(3))
def test_prices_move_in_nearly_every_tick_and_outages_heal(seed):
    company, markets = Company(seed), Markets()
    history = [rounds_after(markets, company.opening())]
    history += [rounds_after(markets, company.step()) for _ in range(120)]
    healed = 0
    for name in history[0]:
        clearings = [rounds[name].clearing for rounds in history]
        prices = np.array([render.zone_prices(clearing, 0)[f"{name}/global"] for clearing in clearings])
        assert np.mean(np.abs(np.diff(prices)) > 1e-3 * prices[1:]) > 0.75
        supply = np.array([clearing.problem.total_supply for clearing in clearings])
        healed += np.count_nonzero((supply[:-1] < supply[0]) & (supply[1:] == supply[0]))
    assert healed


def test_a_seed_repeats_itself():
    def story(seed):
        company = Company(seed)
        return company.opening() + [event for _ in range(20) for event in company.step()]

    assert story(1) == story(1) != story(2)


def test_an_opening_replaces_whatever_another_company_left():
    other, markets = Company(7), Markets()
    rounds_after(markets, other.opening() + [event for _ in range(50) for event in other.step()])
    fresh = amounts(rounds_after(Markets(), Company().opening()))
    assert amounts(rounds_after(markets, Company().opening())) == pytest.approx(fresh)


def test_it_needs_no_numerics():
    code = "import sys, orgmarket.ops.demo.company; sys.exit(bool({'numpy', 'numba'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
