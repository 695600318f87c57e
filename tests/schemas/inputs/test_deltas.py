"""The short cut must never disagree with the models."""

import json
import random
from types import SimpleNamespace

import pytest

from orgmarket.schemas.inputs.deltas import decode_deltas
from orgmarket.schemas.values import limits
from orgmarket.streams.checkpoint.image import freeze, image_of
from orgmarket.streams.machine import fold

NUMBERS = [
    "0",
    "-0",
    "-0.0",
    "1",
    "-1",
    "2.5",
    "1e-12",
    "9e-13",
    "1e-400",
    "1e15",
    "-1e15",
    "1000000000000001",
    "1e400",
    "NaN",
    "Infinity",
]
ODD = ["null", "true", "false", '"1"', '""', '"a\\n"', '"\\ud800"', '"a:b"', "[]", "1.0", "9" * 30]
USUAL = {
    "market": ['"m"'] * 9 + ['"n"'],
    "node": ['"a"', '"b"', '"é"'],
    "resource": ['"gpu"'],
    "v": ["1"],
    "id": ["1", "2", '"1"', '"x"'],
    "time": ['"2026-03-04T09:30:00Z"', '"2026-03-04T09:30:00"'],
    "add": NUMBERS,
    "set": [*NUMBERS, '"unlimited"'],
    "remove": ["true"],
    "curve": ["[[1,2]]"],
}


def random_event(rng, topic):
    names = [
        "type",
        "market",
        "node",
        "resource",
        rng.choice(["add", "set"]),
        *rng.sample(["v", "id", "time"], 1),
    ]
    if rng.random() < 0.1:
        names.append(rng.choice([*USUAL, "extra"]))
    if rng.random() < 0.1:
        names.remove(rng.choice(names))
    usual = USUAL | {"type": [f'"{topic}"'] * 20 + ['"supply"', '"node"']}
    fields = (
        f'"{name}":{rng.choice(usual.get(name, ODD) if rng.random() < 0.98 else ODD)}' for name in names
    )
    return "{" + ",".join(fields) + "}"


def outcome(topic, records):
    folded = fold.Fold("p", 0, 1)
    counts = [folded.apply(topic, [record], record.offset + 1) for record in records]
    images = {
        name: image_of(freeze(market.state, market.state.snapshot()), market.memory)
        for name, market in folded.markets.running.items()
    }
    stored = {(name, key): array.tobytes() for name, image in images.items() for key, array in image.items()}
    return counts, folded.rejects, stored


@pytest.mark.parametrize("topic", ["supply", "demand", "budget"])
def test_it_changes_no_state_count_or_reject(topic, monkeypatch):
    rng, taken = random.Random(topic), 0
    for _ in range(300):
        events = [[random_event(rng, topic) for _ in range(rng.randint(0, 3))] for _ in range(12)]
        texts = [each[0] if len(each) == 1 else f"[{','.join(each)}]" for each in events]
        records = [
            SimpleNamespace(
                offset=offset, key=rng.choice([b"m", b"m", b"n", None]), value=text.encode(), timestamp=0
            )
            for offset, text in enumerate(texts)
        ]
        taken += sum(decode_deltas(record.value, topic) is not None for record in records)
        quick = outcome(topic, records)
        with monkeypatch.context() as patch:
            patch.setattr(fold, "decode_deltas", lambda *_: None)
            assert quick == outcome(topic, records)
    assert taken > 300


def test_it_takes_no_message_over_the_limit():
    message = json.dumps({"type": "budget", "market": "m", "node": "a", "resource": "gpu", "set": 0}).encode()
    assert decode_deltas(message.ljust(limits.MAX_MESSAGE_BYTES), "budget")
    assert decode_deltas(message.ljust(limits.MAX_MESSAGE_BYTES + 1), "budget") is None
