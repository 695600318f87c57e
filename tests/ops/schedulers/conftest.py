import json

import pytest

from support.markets import market


@pytest.fixture
def saved(tmp_path):
    """Writes a market, or a list of events, and gives its path."""

    def save(content):
        if isinstance(content, list):
            path = tmp_path / "events.jsonl"
            path.write_text("".join(json.dumps(event) + "\n" for event in content))
        else:
            path = tmp_path / f"{content['market']}.json"
            path.write_text(json.dumps(content))
        return path

    return save


@pytest.fixture
def company():
    """Every grant has one possible placement. Unit `ml` bids itself, `idle` does not, and `asia` is empty."""

    def build(name="h100"):
        nodes = {"acme": None, "ml": "acme", "vision": "ml", "speech": "ml", "ads": "acme", "idle": "acme"}
        sites = {"us": ["global"], "eu": ["global"], "asia": ["global"], "global": []}
        supply = [("acme", "us", 10), ("acme", "eu", 4), ("ml", "us", 2)]
        demand = [("vision", "global", 9, 6), ("vision", "us", 9, 3), ("ml", "us", 9, 2)]
        demand += [("ads", "us", 9, 5), ("speech", "eu", 0, 5)]
        return market(nodes, supply, demand, sites, unit=1, name=name)

    return build


@pytest.fixture
def awkward_names():
    return [
        *("vision", "Vision", "VISION", "vision ", "vi sion", "vi-sion", "vi_sion", "vi.sion", "visión"),
        *(
            "no",
            "null",
            "007",
            "1e3",
            "0x10",
            "~",
            "-",
            "-rf",
            "a-",
            "set",
            "where",
            "a,b",
            "a=b",
            "a:b",
            "a: b",
        ),
        *(
            "#x",
            "'",
            '"',
            "\\",
            "x\\",
            "{a}",
            "*",
            "---",
            "!!str",
            "研究",
            "调查",
            "🚀",
            "\ufeffx",
            "\u202ex",
        ),
        *("$(touch made)", "`touch made`", "; touch made", "a" * 300, "a" * 300 + "b", "b" * 64),
    ]
