"""When a round is followed, and how actions are carried out."""

import logging
import threading
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from orgmarket.ops.schedulers.connector import rounds as module
from orgmarket.ops.schedulers.connector.adapter import Action, Kind
from orgmarket.ops.schedulers.connector.hands import Hands
from orgmarket.ops.schedulers.connector.rounds import Hold, Rounds
from orgmarket.schemas.errors import ServiceError
from support.cli import invoke


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=1e9, time=lambda: clock.now, monotonic=lambda: clock.now)
    monkeypatch.setattr(module, "time", clock)
    return clock


def hear(rounds, clock, read, skew=0, **record):
    usual = {"certified": True, "frozen": False, "removed": False, "offsets": {"demand": read}}
    record = SimpleNamespace(**usual | record)
    number = rounds.latest.round + 1 if rounds.latest else 1
    rounds.hear(
        SimpleNamespace(round=number, time=datetime.fromtimestamp(clock.now + skew, UTC), record=record)
    )
    return rounds.hold(rounds.latest)


@pytest.mark.parametrize(
    ("round", "hold"),
    [
        ({"read": 5}, None),
        ({"read": 4}, Hold.behind),
        ({"read": 5, "certified": False}, Hold.uncertified),
        ({"read": 5, "frozen": True}, Hold.frozen),
        ({"read": 5, "removed": True}, Hold.removed),
        ({"read": 5, "skew": -200}, Hold.stale),
    ],
)
def test_which_rounds_are_followed(clock, round, hold):
    rounds = Rounds(None)
    rounds.reported({"demand": 5})
    assert hear(rounds, clock, **round) is hold


@pytest.mark.parametrize("skew", [0, 3600])
def test_a_round_is_stale_after_three_that_did_not_come(clock, skew):
    rounds = Rounds(None)
    for _ in range(3):
        clock.now += 10
        hear(rounds, clock, 5, skew)
    for seconds, hold in (34, None), (2, Hold.stale):
        clock.now += seconds
        rounds.reported({"demand": 5})
        assert rounds.hold(rounds.latest) is hold


def test_punctual_rounds_of_a_worker_that_lags_are_stale_too(clock):
    rounds, holds = Rounds(25), []
    for offset in range(4):
        rounds.reported({"demand": offset})
        holds.append(hear(rounds, clock, 0))
        clock.now += 10
    assert holds == [None, None, None, Hold.stale]


def actions(done, *kinds):
    return [Action(kind, f"{kind} {n}", "why", lambda k=kind: done.append(k)) for n, kind in enumerate(kinds)]


def test_lowering_comes_first_and_a_stop_beyond_the_bound_ends_the_pass():
    done, checks = [], []
    first = actions(done, Kind.START, Kind.STOP, Kind.RAISE, Kind.LOWER)
    Hands(True).carry_out([first, actions(done, *[Kind.STOP] * 3, Kind.START)], 2, checks.append)
    assert done == [Kind.LOWER, Kind.RAISE, Kind.STOP, Kind.START, Kind.STOP]
    assert checks == [0, 0, 1, 1, 2]


def test_jobs_are_promoted_beside_the_lowering_and_before_any_raise():
    done, both = [], threading.Barrier(2, timeout=30)

    def meet(kind):
        return Action(kind, "meet", "why", lambda: (both.wait(), done.append(kind)))

    Hands(True).carry_out([[*actions(done, Kind.RAISE), meet(Kind.LOWER), meet(Kind.PROMOTE)]])
    assert set(done[:2]) == {Kind.LOWER, Kind.PROMOTE} and done[2:] == [Kind.RAISE]


def test_nothing_is_raised_after_a_lowering_or_a_check_fails():
    def fail(*_):
        raise ServiceError("down")

    done, hands = [], Hands(True)
    with pytest.raises(ServiceError, match="could not lower it: down"):
        hands.carry_out([[*actions(done, Kind.RAISE), Action(Kind.LOWER, "lower it", "why", fail)]])
    with pytest.raises(ServiceError):
        hands.carry_out([actions(done, Kind.LOWER)], check=fail)
    assert done == [] and hands.counts == {(Kind.LOWER, "failed"): 1}


def test_a_dry_run_does_nothing_and_says_each_thing_once(caplog):
    caplog.set_level(logging.INFO, "orgmarket")
    done, hands = [], Hands(False)
    for kinds in [Kind.LOWER], [Kind.LOWER], [Kind.LOWER, Kind.STOP]:
        hands.carry_out([actions(done, *kinds)], 1)
        hands.end_pass()
    assert (done, caplog.messages) == ([], ["would lower 0: why", "would stop 1: why"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--market m", "give --market and --bootstrap"),
        ("--snapshot --apply", "changes nothing"),
        ("--snapshot --market a/b", "--market:"),
        ("--snapshot --own gpu", "must be PARTITION=ACCOUNT"),
        ("--snapshot --own p=a --own p=b", "given to two accounts"),
        ("--snapshot --signal KILL", "--signal"),
        ("--snapshot --poll nan", "--poll"),
    ],
)
def test_options_that_make_no_sense(options, cause):
    done = invoke("connect", "slurm", *options.split())
    assert (done.returncode, done.stdout) == (2, "") and cause in done.stderr
