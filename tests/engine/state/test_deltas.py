"""The short cuts, in reading and in applying, must never disagree with models that are applied one by one."""

import json
import random
from collections import Counter
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from orgmarket.engine.round.clearing import Rules
from orgmarket.engine.state import deltas
from orgmarket.engine.state.market import MarketState
from orgmarket.schemas.inputs.decode import Refused
from orgmarket.schemas.values import limits
from orgmarket.streams.checkpoint.image import image_of, still_of
from orgmarket.streams.machine import fold, log_times, markets
from orgmarket.streams.machine.replay import Replay

ODD = [
    *("null", "true", "false", '"1"', '""', '"a\\n"', '"\\ud800"', '"a\\":"', '"\x7f"', '"25%"', "[]", "{}"),
    *("1.0", "9" * 30, "-0", "-0.0", "-1", "9e-13", "1e-400", "1000000000000001", "1e400", "NaN"),
    *(
        '"unlimited"',
        "[[1,2],[1,3]]",
        '"n"',
        '"node"',
        '"2026-03-04T09:30:00"',
        '"0001-01-01T00:00:00+01:00"',
    ),
]
NUMBERS = [0, 1, 2, 2.5, 0.1, 1e-12, 0.0000005, 7, 100] * 9 + [99_999_999.9999995, 4e11, 1e15]
KINDS = {
    "topology": ["node"] * 12 + ["market", "resource", "notice", "freeze"],
    "supply": ["supply", "supply", "usage"],
    "demand": ["demand"],
    "budget": ["budget", "budget", "guarantee", "shares", "limit", "deposit"] * 5 + ["plan"],
}
RARE = {
    "market": {"unit": 1},
    "resource": {"resource": "gpu", "converts_to": ["tpu"]},
    "notice": {"set": 60},
    "freeze": {"set": False},
    "plan": {"credits": 5},
}


def sound_event(rng, kind):
    event = {"type": kind, "market": "m" if rng.random() < 0.99 else "n"}
    if rng.random() < 0.3:
        event |= rng.choice([{"v": 1}, {"id": rng.randrange(300)}, {"id": f"x{rng.random()}"}, {"id": None}])
    if kind in RARE:
        return event | RARE[kind]
    event["node"] = rng.choice(["a", "b", "é", "k:v", f"t{rng.randrange(9)}"])
    if kind == "node":
        return event | rng.choice([{}, {"parent": "a"}, {"parent": "b"}, {"parent": None}, {"remove": True}])
    if kind not in ("shares", "limit", "deposit"):
        event["resource"] = rng.choice(["gpu", "gpu", "tpu", f"r{rng.randrange(3)}"])
    change = {"add": rng.choice(NUMBERS) * (-1 if rng.random() < 0.04 else 1)}
    actions = [{"set": rng.choice(NUMBERS)}] * 3 + [{"remove": True}, {"set": 1, "remove": False}]
    actions += [change] * 3 * (kind in ("supply", "demand", "budget"))
    if kind == "demand" and rng.random() < 0.2:
        actions = [{"set": "unlimited"}, {"set": 3, "curve": [[1, rng.choice([2, 3])]]}]
    return event | (change if kind == "deposit" else rng.choice(actions))


def text_of(rng, event, odds):
    fields = [(name, json.dumps(value)) for name, value in event.items()]
    if rng.random() < odds:
        extra = rng.choice(
            [*fields, ("add", "1"), ("curve", "[[1,2]]"), ("parent", '"a"'), ("resource", '"r"')]
        )
        if rng.random() < 0.6:
            extra = rng.choice([extra[0], extra[0], "time", "v", "id", "set"]), rng.choice(ODD)
        if rng.random() < 0.7:
            fields = [field for field in fields if field[0] != extra[0]]
        fields += [extra] * (rng.random() < 0.9)
        rng.shuffle(fields)
    return "{" + ",".join(f'"{name}":{value}' for name, value in fields) + "}"


def messages_of(rng, events):
    odds, messages = rng.choice([0, 0.02, 0.2]), []
    while events:
        size = rng.choice([1, 1, 1, 0, 3, 15])
        texts, events = [text_of(rng, event, odds) for event in events[:size]], events[size:]
        messages.append((texts[0] if size == 1 else f"[{','.join(texts)}]").encode())
    return [damaged(rng, message) if rng.random() < odds / 2 else message for message in messages]


def damaged(rng, message):
    """Or only spelled otherwise."""
    marks = [at + side for at, byte in enumerate(message) if byte in b'{}[],:"' for side in (0, 1)]
    at, put = (
        rng.choice(marks),
        rng.choice([*(bytes([byte]) for byte in b' \n\t\v\0\xff,:{}[]"\\'), b"", b"{}"]),
    )
    if rng.random() < 0.2:
        return message.replace(b"t", rb"\u0074", rng.randrange(5))
    return message[:at] + put + message[at + (rng.random() < 0.4) :]


def stored(running):
    images = {
        name: image_of(still_of(market.state, market.state.snapshot()), market.memory)
        for name, market in running.items()
    }
    counts = [(market.state.changes, market.state.snapshot().roster) for market in running.values()]
    return counts, {(name, key): it.tobytes() for name, image in images.items() for key, it in image.items()}


@pytest.fixture
def agree(monkeypatch):
    """Does some work with the short cuts, on runs as short as can be, and then without them."""
    runs, apply_run = Counter(), MarketState.apply_run

    def counted(state, run):
        runs[applied := apply_run(state, run)] += 1
        return applied

    def compare(work, rng, shortest_run):
        with monkeypatch.context() as patch:
            for name, low in {"ENTRIES": 9, "NODES": 6, "NAMED_RESOURCES": 3, "MARKETS": 1}.items():
                if rng.random() < 0.1:
                    patch.setattr(limits, f"MAX_{name}", low)
            patch.setattr(MarketState, "apply_run", counted)
            patch.setattr(deltas, "SHORTEST_RUN", shortest_run)
            patch.setattr(log_times, "SHORTEST_RUN", 2)
            patch.setattr(deltas, "_FEWEST_BYTES", 1)
            quick = work()
            patch.setattr(deltas, "_FEWEST_BYTES", 10**9)
            assert quick == work()

    compare.runs = runs
    return compare


@pytest.mark.parametrize("topic", KINDS)
def test_they_change_no_state_count_or_reject(topic, agree):
    rng = random.Random(topic)

    def work():
        folded = fold.Fold("p", 0, 1)
        folded.controls_from[topic] = controls_from
        counts = [folded.apply(topic, records[at : at + 4], 0) for at in range(0, len(records), 4)]
        return counts, folded.rejects, folded.markets.controls_from, stored(folded.markets.running)

    for _ in range(50):
        events = [sound_event(rng, rng.choice(KINDS[topic] * 30 + ["supply"])) for _ in range(80)]
        records = [
            SimpleNamespace(offset=offset, key=rng.choice([b"m"] * 30 + [b"n", None]), value=message)
            for offset, message in enumerate([*messages_of(rng, events), None])
        ]
        controls_from = rng.choice([0, 0, 9])
        agree(work, rng, 2)
    assert topic == "topology" or (agree.runs[True] > 50 and agree.runs[False] > 10)


def test_they_change_no_round_or_warning_of_a_replay(agree, monkeypatch):
    rng = random.Random(0)
    monkeypatch.setattr(
        markets.RunningMarket, "next_round", lambda _, snapshot, time, __: (time, repr(snapshot))
    )

    def work():
        warnings = []
        replay = Replay(3_600, Rules(), lambda *warning: warnings.append(warning))
        rounds = list(replay.rounds(enumerate(messages)))
        tally = replay.accepted, replay.rejected, replay.repeated, replay.late
        return rounds, warnings, tally, stored(replay.markets.running)

    for _ in range(40):
        time, events = datetime(2026, 3, 4, tzinfo=UTC), []
        for _ in range(5):
            time += timedelta(hours=rng.choice([0, 1, -2, 13]))
            step = rng.choice([None, 0, 0, 1, 400, -1])
            for _ in range(rng.choice([1, 4, 30, 40])):
                time += timedelta(seconds=step or 0)
                event = sound_event(rng, rng.choice(deltas.KINDS * 20 + ("node",)))
                events.append(event if step is None else event | {"time": time.isoformat()})
        messages = messages_of(rng, events)
        agree(work, rng, 11)
    assert agree.runs[True] > 10 and agree.runs[False] > 1


def test_every_kind_of_change_is_applied_by_column():
    state, head = MarketState("m"), {"market": "m", "node": "a"}
    ways = [("demand", {"set": "unlimited"}), ("demand", {"remove": True}), ("demand", {"add": 0.1})]
    ways += [(kind, {"set": 1}) for kind in ("supply", "usage", "budget", "guarantee")]
    events = [{"type": kind, **head, "resource": "gpu", **action} for kind, action in ways]
    events += [{"type": kind, **head, "set": 2} for kind in ("shares", "limit")]
    events += [{"type": "deposit", **head, "add": -3}]
    message = json.dumps([*events * 5, {"type": "plan", "market": "m", "credits": 1}]).encode()
    (_, run), (_, (_, plan)) = deltas.decode_many([message])
    assert state.apply_run(run) and plan["credits"] == 1
    assert (state.snapshot().cap.tolist(), state.snapshot().controls.deposited.tolist()) == ([0.1], [-15])


def test_they_take_no_message_over_the_limit():
    message = json.dumps([{"type": "budget", "market": "m", "node": "a", "resource": "gpu", "set": 0}] * 50)
    for extra, form in (0, deltas.Run), (1, Refused):
        [(_, decoded)] = deltas.decode_many([message.encode().ljust(limits.MAX_MESSAGE_BYTES + extra)])
        assert isinstance(decoded, form)
