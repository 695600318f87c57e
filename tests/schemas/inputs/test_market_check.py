import pytest

from orgmarket.schemas.errors import InputError
from orgmarket.schemas.inputs.market_check import Speller, validate_market
from orgmarket.schemas.values import limits

ROOT, TEAM, GPU = {"node": "acme"}, {"node": "vision", "parent": "acme"}, {"resource": "gpu"}
HELD = {"node": "acme", "resource": "gpu", "quantity": 8}
BID = {"node": "vision", "resource": "gpu", "budget": 1, "cap": 4}
MARKET = {"market": "m", "nodes": [TEAM, ROOT], "resources": [GPU], "supply": [HELD], "demand": [BID]}


def problems(**changes):
    with pytest.raises(InputError) as refusal:
        validate_market(MARKET | changes)
    return [str(problem) for problem in refusal.value.problems]


def chain(length):
    return [ROOT, TEAM, *({"node": f"n{n}", "parent": f"n{n - 1}" if n else "vision"} for n in range(length))]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"market": "a b"}, "market: may hold only letters"),
        ({"v": 2}, "v: must be 1"),
        ({"unit": 0}, "unit: must be from"),
        ({"suply": []}, "suply: is not a known field; did you mean 'supply'?"),
        ({"supply": {}}, "supply: must be a list"),
        ({"supply": [3]}, "supply[0]: must be an object"),
        ({"nodes": [ROOT, TEAM, {"node": "b"}]}, "nodes[2]: 'b' is a second root beside 'acme'"),
        ({"nodes": [ROOT, TEAM, TEAM]}, "nodes[2]: 'vision' is given twice (first at nodes[1])"),
        ({"nodes": [ROOT, TEAM | {"parent": "vision"}]}, "nodes[1].parent: the parents form a cycle"),
        ({"nodes": [ROOT, TEAM | {"parent": "Acme"}]}, "nodes[1].parent: unknown node 'Acme'; did you mean"),
        ({"nodes": [ROOT, TEAM, TEAM | {"node": "x" * 513}]}, "nodes[2].node: must have at most 512"),
        ({"nodes": [], "supply": [], "demand": []}, "nodes: there is no root"),
        ({"nodes": chain(limits.MAX_DEPTH)}, "nodes[10001]: 'n9999' is too deep"),
        ({"resources": [GPU | {"converts_to": ["x"]}]}, "resources[0].converts_to: unknown resource 'x'"),
        ({"resources": [GPU] * 1001}, "resources: has 1,001 rows, and the limit is 1,000"),
        ({"supply": [HELD, HELD]}, "supply[1]: 'gpu' at 'acme' is given twice"),
        ({"supply": [HELD | {"quantity": 1e13}]}, "supply: adds up to"),
        ({"supply": [HELD | {"quantity": True}]}, "supply[0].quantity: must be a number"),
        ({"demand": [BID | {"budget": float("nan")}]}, "demand[0].budget: must be a number"),
        ({"demand": [BID | {"curve": [[1, 8], [2, 1]]}]}, "demand[0].curve: a curve's price times quantity"),
    ],
)
def test_each_fault_is_one_problem(changes, message):
    [problem] = problems(**changes)
    assert problem.startswith(message)


def test_problems_come_together_in_reading_order():
    found = problems(
        demand=[BID | {"node": "vison", "cap": -1}], supply=[HELD | {"resource": "x"}], unit=True
    )
    places = ["unit", "supply[0].resource", "demand[0].cap", "demand[0].node"]
    assert [problem.split(":")[0] for problem in found] == places


def test_a_long_chain_is_sound():
    market = validate_market(MARKET | {"nodes": chain(5000)[::-1]})
    assert len(market.nodes) == 5002
    assert validate_market(market) == market


@pytest.mark.parametrize("slip", ["viison", "xision", "VISION"])
def test_the_nearest_of_many_names(slip):
    names = [f"{word}-{n}" for word in ("alpha", "zulu") for n in range(500)] + ["vision"]
    assert Speller(names).hint(slip) == "; did you mean 'vision'?"


def test_names_that_look_alike_or_nothing_like():
    assert "accents are stored differently" in Speller(["Zo\xeb team"]).hint("Zoe\u0308 team")
    assert Speller(["vision"]).hint("payroll") == ""
