from datetime import timedelta
from itertools import islice

import pytest

from orgmarket.engine.explain.blend import Blend
from orgmarket.engine.explain.since import changes_of
from orgmarket.engine.round.clearing import Rules, clear
from orgmarket.schemas.outputs.explanation import Since
from orgmarket.streams.machine.markets import RunningMarket
from orgmarket.streams.machine.replay import EPOCH
from support.markets import apply_all, event, flat, random_events, snapshot, state_of
from support.plans import planned, random_controls, random_plan, teams


def causes(then, now, node="a"):
    (change,) = changes_of(clear(snapshot(then)), clear(snapshot(now)), node)["changes"]
    return [(row["cause"], round(row["chips"], 6)) for row in change["causes"]]


def next_round(market, *events):
    for fields in events:
        market.state.apply(event(**fields))
    when = EPOCH + timedelta(minutes=market.rounds)
    return market.next_round(market.freeze(), when, Rules()).clearing


def with_node(document, node, **fields):
    return document | {"nodes": [row | fields if row["node"] == node else row for row in document["nodes"]]}


EVEN = teams(24, {"a": 24, "b": 24})


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        (EVEN, []),
        (teams(24, {"a": 5, "b": 24}), [("own_demand", -7)]),
        (teams(24, {"b": 4, "a": 24}), [("others_demand", 8)]),
        (teams(24, {"new": 24, "a": 24, "b": 24}), [("others_demand", -4)]),
        (teams(24, {"a": 24}), [("others_demand", 12)]),
        (teams(16, {"a": 24, "b": 24}), [("supply", -4)]),
        (with_node(EVEN, "b", shares=3), [("shares", -6)]),
        (with_node(EVEN, "a", limit=2), [("limits", -10)]),
        (teams(24, {"a": 24, "b": 24}, guarantees={"b": 16}), [("guarantees", -8)]),
        # Supply first: -6, then -2. The newcomer first: -4, then -4.
        (teams(12, {"a": 24, "b": 24, "c": 24}), [("supply", -5), ("others_demand", -3)]),
    ],
)
def test_each_cause_gets_its_part(now, expected):
    assert causes(EVEN, now) == expected


def test_a_new_team_with_a_budget_is_new_demand():
    then = flat(12, {"a": (1, 12), "b": (1, 12)})
    assert causes(then, flat(12, {"a": (1, 12), "b": (1, 12), "c": (2, 12)})) == [("others_demand", -3)]
    assert causes(then, flat(12, {"a": (1, 12), "b": (3, 12)})) == [("budgets", -3)]


def test_a_move_is_the_org_charts_doing_and_a_units_demand_is_its_own():
    def chart(parent, cap=12):
        nodes = {"root": None, "lab": "root", "a": "lab", "b": "root", "c": parent}
        return planned(nodes, [("root", "gpu", 12)], [("a", "gpu", cap), ("b", "gpu", 12), ("c", "gpu", 12)])

    assert causes(chart("root"), chart("lab")) == [("org_chart", -1)]
    assert causes(chart("root"), chart("root", cap=1), "lab") == [("own_demand", -3)]


def test_savings_and_notice_are_causes():
    plan = {"credits": 100, "save_for": 600, "leverage": 3}
    market = RunningMarket(state_of(teams(24, {"a": 24, "b": 24}, plan=plan, notice=600)))
    then = next_round(market)
    now = next_round(market, {"type": "deposit", "node": "b", "add": 10_000})
    answer = changes_of(then, now, "a")
    found = {row["cause"]: row["chips"] for row in answer["changes"][0]["causes"]}
    assert found == pytest.approx({"savings": -6, "notice": 6})
    assert answer["sentences"][0] == "a has 12 gpu, as it had then, since these cancel out:"
    assert "+6 from notice: it now keeps 6 more than it is due." in answer["sentences"]
    for _ in range(11):
        later = next_round(market)
    assert changes_of(now, later, "a")["sentences"][1] == (
        "-6 from notice: it then kept 6 more than it was due, after a change that an earlier --since shows."
    )


def test_the_words():
    now = teams(13, {"a": 24, "b": 24, "c": "unlimited"})
    assert changes_of(clear(snapshot(EVEN)), clear(snapshot(now)), "b")["sentences"] == [
        "b went from 12 to 4 gpu, which is 8 fewer:",
        "-4.58 from supply (root: 24 to 13 gpu).",
        "-3.08 from others' demand (c: none to unlimited gpu).",
        "-0.33 from rounding to whole chips.",
    ]


@pytest.mark.parametrize("seed", range(12))
def test_the_ends_of_a_blend_are_the_two_rounds_so_only_rounding_is_left_over(seed):
    document = random_plan(seed, most_resources=3, most_nodes=8, stated=seed % 3 / 2, curves=0.2)
    if document["plan"] and seed % 2:
        document["plan"] |= {"save_for": 600, "leverage": 4}
    market = RunningMarket(state_of(document))
    next_round(market)
    then = next_round(market)
    apply_all(market.state, [*random_events(seed, document, 6), *islice(random_controls(seed, document), 4)])
    now = next_round(market)
    node = now.snapshot.node_names[now.layout.tree.preorder[-1]]
    for top in node, document["nodes"][0]["node"]:
        blend = Blend(then, now, top)
        for side, (real, parts) in enumerate([(then, []), (now, blend.changed_parts())]):
            expected = blend.inside(side, real.equilibrium.amount)
            assert blend.amounts(parts) == pytest.approx(expected, abs=1e-7)
    if seed < 3:
        answer = changes_of(then, now, node)
        for change in Since(round=1, time=EPOCH, **answer).changes:
            assert sum(row.chips for row in change.causes) == pytest.approx(
                change.after - change.before, abs=1e-5
            )
