import pytest

from orgmarket.engine.plan.warnings import plan_warnings
from support import markets
from support.plans import planned

TREE = {"root": None, "unit": "root", "a": "unit", "b": "unit"}
SITES = {"a100": ["gpu"], "t4": ["gpu"], "gpu": []}


def warnings(nodes=(), supply=(("root", "a100", 8),), demand=(("a", "gpu", 4),), sure=(), **more):
    return plan_warnings(markets.snapshot(planned(TREE | dict(nodes), supply, demand, sure, SITES, **more)))


@pytest.mark.parametrize(
    "market",
    [
        {},
        {"supply": []},
        {"nodes": {"unit": ("root", 0, 0)}, "supply": [("unit", "t4", 1)]},
        {
            "nodes": {"unit": ("root", 1, 4)},
            "supply": [("root", "t4", 4), ("unit", "t4", 2)],
            "sure": [("a", "gpu", 6)],
        },
    ],
)
def test_a_sound_plan_has_none(market):
    assert warnings(**market) == []


def test_a_limit_below_the_guarantees_under_it():
    assert warnings({"unit": ("root", 1, 5)}, sure=[("a", "gpu", 4), ("b", "a100", 2)]) == [
        "the limit of 'unit', 5, is below the 6 guaranteed at or under it"
    ]


def test_bids_that_can_get_nothing():
    assert warnings(demand=[("a", "t4", 1), ("b", "t4", 0)]) == [
        "the bid of 'a' for 't4' can get nothing: no supply at or above it can serve it"
    ]
    assert warnings({"unit": ("root", 1, 0)}) == [
        "the bid of 'a' for 'gpu' can get nothing: a limit of 0 is in its way"
    ]


def test_budgets_do_not_flow_down():
    document = markets.market(TREE, [("root", "gpu", 8)], [("unit", "gpu", 100, 0), ("a", "gpu", 0, 4)])
    first, second = plan_warnings(markets.snapshot(document))
    assert "that of 'unit' does not reach" in first and second.endswith("its budget is 0")


def test_controls_that_do_nothing():
    assert len(warnings({"root": (None, 2, 5)}, demand=[], sure=[("root", "gpu", 1)], plan=None)) == 3


def test_a_guarantee_of_more_than_could_serve_it():
    supply = [("root", "a100", 8), ("unit", "t4", 2), ("a", "t4", 50)]
    assert warnings(supply=supply, sure=[("a", "gpu", 10), ("b", "a100", 9)]) == [
        "'b' is guaranteed 9 'a100', but the supply above it is 8"
    ]
    assert warnings(supply=[], sure=[("b", "a100", 9)]) == []


def test_a_fraction_beside_a_sibling_with_the_default():
    assert warnings({"a": ("unit", 0.5), "b": ("unit", 0.5)}) == []
    [warning] = warnings({"a": ("unit", 0.5)})
    assert warning.startswith("'a' has 0.5 shares") and warning.endswith("write 50%")
