import threading

import pytest

from orgmarket.engine.kernels import cores
from orgmarket.engine.round import render, rows
from orgmarket.engine.round.clearing import clear
from support import markets
from support.benchmarks import markets as large

LARGE = 10**9


def published(snapshot):
    first = clear(snapshot)
    both = first, clear(large.perturb(snapshot, 0, 0.3), first.memory, first.layout, now=60.0)
    assert both[1].verdict.failure is None
    return [
        (b"".join(render.result_json(each)), list(render.changed_allocations(each)), each.changes.moved)
        for each in both
    ]


@pytest.mark.parametrize("unit", [None, 1])
def test_a_second_core_changes_no_byte(monkeypatch, unit):
    middling = large.build(large.S, unit=unit)
    snapshots = [markets.snapshot(markets.random_market(seed, unit)) for seed in range(40)]
    snapshots += middling, large.planned(middling, saves=True, bounded=0.2)
    alone = list(map(published, snapshots))
    monkeypatch.setattr(cores, "_LARGE", 1)
    monkeypatch.setattr(rows, "_STRETCH", 7)
    assert list(map(published, snapshots)) == alone


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("shared_from", [1, LARGE])
def test_the_text_is_the_same_wherever_it_is_cut(monkeypatch, size, shared_from):
    """Also where a list begins or ends, or is empty."""
    snapshots = [markets.snapshot(markets.random_market(seed, 1)) for seed in range(15)]
    whole = list(map(published, snapshots))
    assert any(b'"conversions":[]' in each[0][0] for each in whole)
    monkeypatch.setattr(cores, "_LARGE", shared_from)
    monkeypatch.setattr(rows, "_BATCH", size)
    monkeypatch.setattr(rows, "_STRETCH", size)
    assert list(map(published, snapshots)) == whole


def test_nobody_waits_for_a_second_core_that_is_busy_with_another_market():
    release, turns = threading.Event(), []
    other_market = cores.beside(lambda: release.wait(60), LARGE)
    cores.beside(lambda: turns.append(threading.current_thread()), LARGE)()
    release.set()
    assert other_market() and cores.beside(lambda: turns, LARGE)() == [threading.current_thread()]


def test_an_error_on_the_second_core_reaches_the_caller():
    def fails_late(start, end):
        if start:
            raise ValueError(f"{start} to {end}")

    with pytest.raises(ValueError, match="4 to 9"):
        cores.in_halves(fails_late, 9, LARGE)
