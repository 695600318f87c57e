import json
import re

import pytest

from orgmarket.ops.reports import replay_report
from orgmarket.streams.machine import markets as running
from support.browser import chromium, visiting
from support.cli import invoke
from support.markets import CASE_NAMES, CASES, flat, market, random_events, random_market

MARKUP = '"></title></svg><img src=x onerror=alert(1)><script>alert(2)</script>&amp;'


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def events_of(content, minute=0):
    events = [{"type": "market", "unit": content["unit"]}]
    events += [{"type": "node", **row} for row in content["nodes"]]
    events += [{"type": "resource", **row} for row in content["resources"]]
    for kind, rows, field in (
        ("supply", "supply", "quantity"),
        ("demand", "demand", "cap"),
        ("budget", "demand", "budget"),
    ):
        events += [
            {"type": kind, "node": r["node"], "resource": r["resource"], "set": r[field]}
            for r in content[rows]
        ]
    return [at(minute, market=content["market"], **event) for event in events]


def at(minute, **fields):
    return {"market": "m", "time": f"2026-03-04T{minute // 60:02}:{minute % 60:02}:00Z"} | fields


def report(folder, content, *options, code=0):
    """Of a market, or of a list of events."""
    is_log, page = isinstance(content, list), folder / "report.html"
    source = folder / ("log.jsonl" if is_log else "market.json")
    source.write_text("\n".join(map(json.dumps, content if is_log else [content])))
    done = invoke("replay" if is_log else "clear", source, "--report", page, *options)
    assert done.returncode == code, done.stderr
    assert not re.search(r"\b(nan|inf)\b", page.read_text("utf-8"))
    return page


def headline(path):
    return dict(re.findall('<dt>(.*?)</dt><dd class="value">(.*?)</dd>', path.read_text("utf-8")))


def two_hours():
    """Quotas are 4 and 8. For an hour `a` wants 10 and `b` nothing; then both want 10."""
    busy = {"type": "demand", "node": "b", "resource": "gpu", "set": 10}
    return [*events_of(flat(12, {"a": (1, 10), "b": (2, 0)})), at(60, **busy), at(119, **busy)]


@pytest.mark.parametrize(
    ("options", "figures"),
    [
        ([], ["8", "14", "91.7%", "66.7%", "6"]),
        (["--interval", 30], ["7.9", "13.9", "91.6%", "66.5%", "6"]),
        (["--from", "2026-03-04T01:30Z"], ["4", "4", "100.0%", "100.0%", "0"]),
    ],
)
def test_replay_figures(tmp_path, options, figures):
    assert list(headline(report(tmp_path, two_hours(), *options)).values()) == figures


def test_replay_in_a_browser(tmp_path, browser):
    events = [*events_of(flat(3, {"c": (1, 1)}) | {"market": "a100"}), *two_hours()]
    with visiting(browser, report(tmp_path, events).as_uri()) as page:
        assert page.locator("h2").all_inner_texts()[:2] == ["Market a100", "Market m"]
        section = page.locator("section").last
        titles = ["Utilisation", "Unmet demand", "Demand and supply", "Prices at the root", "a", "b"]
        assert section.locator("figcaption b").all_inner_texts() == titles
        assert section.locator("tbody tr").first.inner_text().split() == [
            "a",
            "20",
            "14",
            "8",
            "6",
            "12",
            "6",
        ]
        tips = section.locator("figure").nth(1).locator("title").all_text_contents()
        assert tips[0] == "2026-03-04 00:00:00\nfixed quotas: 6\nmarket: 0"


@pytest.mark.parametrize("as_input", [dict, events_of])
def test_names_stay_text_in_light_and_dark_on_a_phone(tmp_path, browser, as_input):
    nodes, resource = {MARKUP: None, "x" * 500: MARKUP}, MARKUP + "r"
    demand = [(node, resource, 1, cap) for node, cap in zip(nodes, (9, 1), strict=True)]
    path = report(tmp_path, as_input(market(nodes, [(MARKUP, resource, 4)], demand, {resource: []})))
    backgrounds = set()
    for scheme in "light", "dark":
        with visiting(
            browser, path.as_uri(), color_scheme=scheme, viewport={"width": 390, "height": 800}
        ) as page:
            assert {MARKUP, resource} <= set(page.locator("td").all_text_contents())
            assert page.locator("img, script, link, [onerror], [src]").count() == 0
            assert page.evaluate("document.documentElement.scrollWidth") <= 390
            backgrounds.add(page.evaluate("getComputedStyle(document.body).backgroundColor"))
    assert len(backgrounds) == 2


def test_teams_and_markets_drawn_are_bounded_and_totals_are_not(tmp_path, monkeypatch):
    monkeypatch.setattr(replay_report, "MOST_MARKETS_DRAWN", 1)
    teams = {f"t{size}": (1, size) for size in range(1, 601)}
    events = events_of(flat(0, teams)) + events_of(flat(0, {"other": (1, 60)}) | {"market": "z"})
    text = report(tmp_path, events).read_text("utf-8")
    assert re.findall('<b title="(.*?)"', text) == [f"t{600 - rank}" for rank in range(48)]
    for part in (
        "Only the 48 with the most demand",
        "The 500 of 600",
        ">3,005<",
        "first 1 markets",
        "Market z",
    ):
        assert part in text


def test_failed_rounds_are_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(running, "clear", lambda *_: 1 / 0)
    assert "120 rounds failed" in report(tmp_path, two_hours(), code=1).read_text("utf-8")


@pytest.mark.parametrize("seed", range(15))
def test_any_market_makes_both_pages(tmp_path, seed):
    content = random_market(seed, unit=seed % 2 or None)
    changes = [at(minute, **event) for minute, event in enumerate(random_events(seed, content, 20))]
    assert headline(report(tmp_path, content))["Bids"] == str(len(content["demand"]))
    assert len(headline(report(tmp_path, events_of(content) + changes))) == 5


@pytest.mark.parametrize(
    "events",
    [
        [{"type": "market", "market": "m", "unit": 1}],
        [at(0, type="demand", node="held", resource="gpu", set=1)],
        [at(0, type="node", node="top") | {"time": "9999-12-31T23:59:30Z"}],
    ],
)
def test_a_log_with_no_bid(tmp_path, events):
    assert "No team asked for anything" in report(tmp_path, events).read_text("utf-8")


def test_clear_draws_the_papers_plots_for_each_file(tmp_path, browser):
    path = tmp_path / "report.html"
    done = invoke("clear", *(CASES / f"{name}.json" for name in CASE_NAMES), "--json", "--report", path)
    assert len(done.stdout.splitlines()) == len(CASE_NAMES)
    with visiting(browser, path.as_uri()) as page:
        assert page.locator("h2").all_inner_texts() == [f"Market {name}" for name in CASE_NAMES]
        section = page.locator("section").nth(CASE_NAMES.index("nearly-slack"))
        titles = ["Budget against demand", "Budget ratio", "Payment error", "Allocation error"]
        assert section.locator("figcaption b").all_inner_texts() == titles
        plain, fast = (line.bounding_box() for line in section.locator("figure").last.locator("path").all())
        assert plain["width"] > 2 * fast["width"] and fast["height"] > 10 * plain["height"]


PLANNED = {
    "market": "m",
    "unit": 1,
    "plan": {"credits": 100},
    "nodes": [
        {"node": "acme"},
        {"node": "lab", "parent": "acme", "shares": 3, "limit": 10},
        {"node": "<b>x", "parent": "lab"},
        {"node": "serving", "parent": "acme"},
    ],
    "resources": [{"resource": "a100"}, {"resource": "h100"}],
    "supply": [
        {"node": "acme", "resource": "a100", "quantity": 32},
        {"node": "acme", "resource": "h100", "quantity": 4},
    ],
    "guarantees": [{"node": "serving", "resource": "h100", "quantity": 6}],
    "demand": [
        {"node": "<b>x", "resource": "a100", "cap": 20},
        {"node": "serving", "resource": "a100", "cap": 2},
        {"node": "serving", "resource": "h100", "cap": 8},
    ],
}


def test_a_clearing_leads_with_the_org_chart_and_its_plan(tmp_path, browser):
    with visiting(browser, report(tmp_path, PLANNED).as_uri()) as page:
        assert page.locator("h3").all_inner_texts() == ["Who got what", "Grants", "Prices", "Convergence"]
        assert "covers only 4 of the 6 h100" in page.locator(".warning").inner_text()
        rows = [row.locator("td, th").all_inner_texts() for row in page.locator(".org tr").all()]
    assert ["|".join(row) for row in rows] == [
        "node|resource|granted|asked||held back by|shares|guarantee|limit|supply",
        "acme|a100|12|22||||||32",
        "|h100|4|8||||||4",
        "lab|a100|10|20|||3 of 4||10|",
        "<b>x|a100|10|20||a limit|1 of 1|||",
        "serving|a100|2|2|||1 of 4|||",
        "|h100|4|8||supply||6||",
    ]


def test_a_large_market_makes_a_small_page(tmp_path):
    teams = {f"t{index}": (1 + index % 97, 1 + index % 89) for index in range(8_000)}
    path = report(tmp_path, flat(100_000, teams), "--json")
    assert "The largest 500 of 8,000" in path.read_text("utf-8")
    assert "the 500 of 8,001 nodes that got the most" in path.read_text("utf-8")
    assert path.stat().st_size < 500_000


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("clear market.json --report -", "needs a file of its own"),
        ("clear market.json --report market.json", "is also the input"),
        ("clear market.json --report no/r.html", "no such file"),
        ("clear market.json missing.json --report r.html", "missing.json"),
        ("replay log.jsonl --report -", "needs a file of its own"),
        ("replay log.jsonl --report r.html --csv ./r.html", "needs a file of its own"),
        ("replay log.jsonl --report log.jsonl", "is also the input"),
        ("replay log.jsonl --report r.html --from 2030-01-01T00:00Z", "no round in that range"),
    ],
)
def test_bad_input_leaves_no_page(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "market.json").write_text(json.dumps(flat(1, {"a": (1, 1)})))
    (tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, two_hours())))
    done = invoke(*arguments.split())
    assert done.returncode == 2 and cause in done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.jsonl", "market.json"]
