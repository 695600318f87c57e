import gc
import json
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor, as_completed

import pytest

from orgmarket.engine.round import render
from orgmarket.engine.state.snapshot import empty_snapshot
from orgmarket.schemas.outputs.explanation import Explanation
from orgmarket.streams.web import api, cache, history
from support import markets
from support.plans import planned, teams
from support.service import eventually

AWKWARD = ["..", ".", "a/b", "100%", "%2F", "a+b &c=#?", "<b>x</b>", "Straße", "שלום", "🚀" * 512]


def budget(node, resource, value):
    return {"type": "budget", "node": node, "resource": resource, "set": value}


def names(rows):
    return [row["node"] for row in rows]


def test_markets_say_how_their_last_round_went(worker, company):
    worker.open(company)
    worker.open(company | {"market": "a"})
    worker.tick(budget("nobody", "us", 1), error="it broke")
    rows = worker.ask("markets", market=None)["markets"]
    assert [(row["market"], row["round"], row["converged"], row["error"], row["held"]) for row in rows] == [
        ("a", 1, True, None, 0),
        ("m", 2, False, "it broke", 1),
    ]


def test_a_branch_has_supply_prices_and_grants(worker, company):
    worker.open(company)
    branch = worker.ask("tree")
    lab, shop = branch["children"]
    assert branch["node"]["subtree"] == {"supply": 14, "bids": 4, "cap": 42, "granted": 14}
    assert (lab["zone"], lab["own"]["supply"], lab["subtree"]["granted"]) == ("lab", 4, 4)
    assert (shop["zone"], shop["own"]["granted"], shop["subtree"]["granted"]) == ("acme", 3, 10)
    assert branch["zones"]["acme"] == pytest.approx({"any": 3, "eu": 3, "us": None})
    assert branch["zones"]["lab"]["us"] == pytest.approx(2)


@pytest.mark.parametrize("seed", range(12))
def test_totals_equal_sums_over_the_result(worker, seed):
    market = markets.random_market(seed, most_nodes=14)
    result = render.result(worker.open(market).clearing)
    parents = {row["node"]: row.get("parent") for row in market["nodes"]}

    def is_under(node, top):
        return node == top or (node is not None and is_under(parents[node], top))

    for node in parents:
        for resource in [None, *(row["resource"] for row in market["resources"])]:
            only = {"resource": resource} if resource else {}
            branch = worker.ask("tree", market=market["market"], node=node, **only)
            supply, bids, grants = (
                [row for row in rows if is_under(row["node"], node) and resource in (None, row["resource"])]
                for rows in (market["supply"], market["demand"], result["allocations"])
            )
            caps = [row["cap"] for row in bids]
            assert branch["node"]["subtree"] == pytest.approx(
                {
                    "supply": sum(row["quantity"] for row in supply),
                    "bids": len(bids),
                    "cap": "unlimited" if "unlimited" in caps else sum(caps),
                    "granted": sum(row["granted"] for row in grants),
                }
            )
            assert names(branch["children"]) == sorted(name for name in parents if parents[name] == node)
            assert branch["node"]["descendants"] == sum(is_under(name, node) for name in parents) - 1


def test_a_row_has_a_line_for_each_resource(worker, company):
    worker.open(company)
    lines = worker.ask("tree")["node"]["by_resource"]
    assert [(line["resource"], line["holds"], line["supply"], line["granted"]) for line in lines] == [
        ("any", 0, 0, 7),
        ("eu", 10, 10, 3),
        ("us", 0, 4, 4),
    ]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, "B a10 a9 idle"),
        ({"sort": "name"}, "a9 a10 B idle"),
        ({"sort": "-name"}, "idle B a10 a9"),
        ({"sort": "granted"}, "B a9 a10 idle"),
        ({"sort": "-asked"}, "a9 a10 B idle"),
        ({"sort": "-shares"}, "a10 a9 B idle"),
        ({"sort": "served"}, "a9 a10 B idle"),
        ({"filter": "short", "sort": "-served"}, "a10 deep"),
        ({"filter": "starved"}, "deep"),
        ({"filter": "starved", "node": "a10"}, ""),
        ({"filter": "notice"}, ""),
    ],
)
def test_rows_are_sorted_and_filtered(worker, given, expected):
    nodes = {"root": None, "a9": "root", "a10": ("root", 3), "B": "root", "idle": "root", "deep": "a9"}
    worker.open(
        planned(nodes, [("root", "gpu", 22)], [("deep", "gpu", 40), ("a10", "gpu", 20), ("B", "gpu", 2)])
    )
    page = worker.ask("tree", **given)
    assert (names(page["children"]), page["rows"]) == (expected.split(), len(expected.split()))
    if "filter" not in given:
        assert worker.ask("path", node="deep", **given)["path"][1]["index"] == expected.split().index("a9")


def test_the_plan_is_in_the_rows_and_notice_is_a_filter(worker):
    plan = {"credits": 60, "save_for": 600, "leverage": 2}
    worker.open(teams(8, {"a": 8, "b": 0}, guarantees={"b": 2}, plan=plan, notice=600))
    worker.tick({"type": "demand", "node": "b", "resource": "gpu", "set": 8})
    assert names(worker.ask("tree", filter="notice")["children"]) == ["a"]
    assert [row["plan"]["under_notice"] for row in worker.ask("tree")["children"]] == [3, 0]
    standing = worker.ask("tree", node="b", sort="-saved")["node"]["plan"]
    assert (standing["shares"], standing["guarantees"], standing["income"]) == (1, {"gpu": 2}, 30)


def test_it_follows_numbers_and_topology(worker, company):
    worker.open(company)
    assert worker.ask("tree", node="ads")["node"]["own"]["granted"] == 7
    worker.tick(budget("ads", "any", 9))
    assert worker.ask("tree", node="ads")["node"]["own"]["granted"] == 5
    worker.tick(
        {"type": "node", "node": "ads", "parent": "lab"}, {"type": "node", "node": "vision", "remove": True}
    )
    assert names(worker.ask("tree", node="lab")["children"]) == ["Speech", "ads"]
    assert worker.ask("search", text="vision")["matches"] == []
    worker.ask("tree", 404, node="vision")


def test_a_flat_tree_is_paged(worker, flat):
    worker.open(flat)
    page = worker.ask("tree", offset=99_998)
    assert (page["node"]["children"], names(page["children"])) == (100_000, ["team099998", "team099999"])
    assert len(worker.ask("tree")["children"]) == 50
    assert worker.ask("path", node="team054321")["path"][1] == {"node": "team054321", "index": 54_321}
    found = worker.ask("search", text="TEAM0543", limit=3)
    assert (names(found["matches"]), found["more"]) == (["team054300", "team054301", "team054302"], True)


def test_a_deep_chain_has_totals_and_paths(worker, chain):
    worker.open(chain)
    row = worker.ask("tree", node="level1001")["node"]
    assert (row["descendants"], row["subtree"]["granted"]) == (3_999, pytest.approx(2_000))
    assert len(worker.ask("path", node="level5000")["path"]) == 5_001
    assert len(worker.ask("explain", node="level5000")["path"]) == 5_001


def test_search_puts_whole_names_first_and_then_beginnings(worker):
    worker.open(markets.flat(1, dict.fromkeys(["Amass", "MASSive", "mass", "Maße", "other"], (1, 1))))
    assert names(worker.ask("search", text="Mass")["matches"]) == ["mass", "MASSive", "Maße", "Amass"]


def test_any_printable_name_works(worker):
    worker.open(markets.flat(5, dict.fromkeys(AWKWARD, (1, 1))))
    for name in AWKWARD:
        assert worker.ask("tree", node=name)["node"]["node"] == name
        assert worker.ask("search", text=name)["matches"][0] == {"node": name, "parent": "root"}
        assert worker.ask("explain", node=name)["path"] == ["root", name]


@pytest.mark.parametrize(
    ("query", "status", "cause"),
    [
        ("tree", 400, "market is missing"),
        ("tree?market=m&market=m", 400, "more than once"),
        ("tree?market=m&team=ads", 400, "'team' is not a parameter"),
        ("tree?market=m&limit=501", 400, "limit must be a whole number from 0 to 500"),
        ("tree?market=m&offset=-1", 400, "offset must be"),
        ("tree?market=m&offset=%C2%B2", 400, "offset must be"),
        ("search?market=m&text=", 400, "text must be 1 to 512"),
        ("search?market=m&text=a%0Ab", 400, "printable"),
        ("tree?market=m&sort=size", 400, "sort must be one of name,"),
        ("history?market=m&seconds=9999999", 400, "seconds must be"),
        ("history?market=m&node=x", 404, "no node 'x'"),
        ("explain?market=m", 400, "node is missing"),
        ("tree?market=x", 404, "no market 'x'"),
        ("tree?market=m&resource=x", 404, "no resource 'x'"),
        ("prices?market=m&node=%FF", 404, "no node"),
        ("explain?market=m&node=vison", 404, "did you mean 'vision'"),
    ],
)
def test_bad_parameters_are_refused_with_the_cause(worker, company, query, status, cause):
    worker.open(company)
    response = worker.request(f"/api/{query}")
    assert response.status == status
    assert cause in json.loads(response.body)["error"]


def test_markets_with_little_in_them(worker):
    worker.open(empty_snapshot("m"))
    assert "no nodes yet" in worker.ask("tree", 404)["error"]
    assert worker.ask("search", text="a")["matches"] == []
    worker.tick({"type": "node", "node": "root"})
    assert worker.ask("tree")["zones"] == {"root": {}}
    assert worker.ask("prices")["prices"] == {}
    assert worker.ask("path", node="root")["path"] == [{"node": "root", "index": 0}]
    worker.tick(clearing=None, error="too large")
    assert "too large" in worker.ask("tree", 404)["error"]


def test_prices_are_those_that_the_node_paid_in_each_round(worker, company):
    worker.open(company)
    worker.tick(budget("vision", "us", 10))
    worker.tick({"type": "supply", "node": "lab", "resource": "us", "set": 0})
    lines = worker.ask("prices", node="vision")
    assert (lines["zone"], lines["rounds"]) == ("acme", [1, 2, 3])
    assert lines["prices"]["us"] == pytest.approx([2, 3, None])
    assert worker.ask("prices")["prices"]["us"] == [None] * 3


def test_history_is_bounded(worker, company, monkeypatch):
    monkeypatch.setattr(history, "MOST_CELLS", 5)
    worker.open(company)
    for _ in range(history.MOST_ROUNDS):
        worker.tick()
    lines = worker.ask("prices", node="vision")
    assert (lines["zone"], lines["rounds"]) == ("acme", list(range(2, history.MOST_ROUNDS + 2)))


def test_all_is_dropped_with_the_market(worker, company):
    granted = weakref.ref(worker.open(company).clearing.grants.granted)
    worker.ask("tree")
    worker.ask("explain", node="ads")
    worker.tick(budget("ads", "any", 9))
    worker.latest.clear()
    eventually(lambda: gc.collect() >= 0 and granted() is None)
    eventually(lambda: not worker.round_listeners[0].__self__._prices.of("m"))


def test_an_explanation_fits_its_schema(worker, company):
    worker.open(company)
    explanation = Explanation.model_validate(worker.ask("explain", node="vision"))
    assert (explanation.round, explanation.bids[0].granted) == (1, 3)


def test_explanations_wait_in_a_bounded_queue_and_hold_up_nothing(worker, company, monkeypatch):
    worker.open(company)
    release, calls = threading.Event(), []
    monkeypatch.setattr(cache, "explain", lambda _, node: calls.append(node) or {"waited": release.wait(60)})
    with ThreadPoolExecutor(api.MOST_WAITING_EXPLANATIONS + 1) as clients:
        path = "/api/explain?market=m&node=ads"
        asked = [clients.submit(worker.request, path) for _ in range(api.MOST_WAITING_EXPLANATIONS + 1)]
        refused = next(as_completed(asked)).result()
        worker.ask("tree")
        release.set()
    assert (refused.status, refused.headers["Retry-After"]) == (503, "1")
    assert sum(b'"waited":true' in each.result().body for each in asked) == api.MOST_WAITING_EXPLANATIONS
    assert calls == ["ads"]


def test_rejects_of_no_known_market_go_with_every_market(worker, company):
    worker.open(company)
    worker.open(company | {"market": "other"})
    worker.rejected = [{"market": name} for name in ("other", "typo", "m", None)]

    def listed(**parameters):
        answer = worker.ask("rejects", **parameters)
        return [reject["market"] for reject in answer["rejects"]], answer["more"]

    assert listed() == (["typo", "m", None], False)
    assert listed(market=None, limit=2) == (["other", "typo"], True)
