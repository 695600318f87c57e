import re
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from support import markets
from support.browser import chromium, visiting

pytestmark = pytest.mark.xdist_group("live-page")
HTML = '<img src=x onerror="alert(1)"></td><script>alert(2)</script> & ../%2F#?'


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=30_000)
    with chromium() as running:
        yield running


def row(page, node):
    return page.locator("#tree tr").filter(has=page.get_by_title(node, exact=True))


def find(page, text):
    expect(page.locator("#tree")).to_be_visible()
    page.fill("#search", text)
    page.press("#search", "Enter")


def test_a_real_worker_shows_a_team_whose_name_is_html(browser, service):
    service.send_market(markets.flat(12, {HTML: (1, 20), "plain": (3, 20)}, unit=1))
    worker = service.worker().ready()
    with visiting(browser, f"http://{worker.http}/") as page:
        expect(page.locator("#tree tbody th")).to_contain_text(["root", HTML, "plain"])
        page.fill("#search", "ONERROR")
        page.locator("#matches").get_by_text(HTML).click()
        expect(page.locator("#detail h2")).to_have_text(HTML)
        expect(page.locator(".sentences")).to_contain_text(f"{HTML} asked for 20 gpu with a budget of 1")

        service.send({"type": "budget", "node": HTML, "resource": "gpu", "set": 9})
        expect(page.locator("#tree [aria-current] .granted")).to_have_text("9")
        expect(page.locator(".sentences")).to_contain_text("with a budget of 9, and got 9")
        expect(page.locator("#chart .plot path")).to_have_attribute("d", re.compile("L"))
        assert page.locator("main img, main script, #matches img").count() == 0

        page.reload()
        expect(page.locator("#detail h2")).to_have_text(HTML)


def test_a_round_changes_the_numbers_and_nothing_that_is_open(browser, worker, company):
    worker.open(company)
    with visiting(browser, worker.url) as page:
        page.get_by_label("Children of lab").click()
        row(page, "vision").click()
        expect(row(page, "vision").locator("td")).to_have_text(["us", "", "2", "3", "9", ""])
        expect(page.locator("#chart h2")).to_have_text("Prices at lab")
        page.get_by_label("Children of shop").focus()

        worker.tick({"type": "budget", "node": "vision", "resource": "us", "set": 2})
        expect(row(page, "vision").locator(".granted")).to_have_text("2")
        expect(page.locator(".sentences")).to_contain_text("with a budget of 2, and got 2")
        expect(page.locator("#chart .legend li").last).to_have_text("us1")
        expect(page.get_by_label("Children of shop")).to_be_focused()

        page.locator("#chart .plot").hover(position={"x": 5, "y": 50})
        expect(page.locator("#chart .legend li").last).to_have_text("us2")
        page.get_by_label("Children of lab").click()
        expect(row(page, "vision")).to_have_count(0)


def test_rows_of_two_rounds_are_not_shown_together(browser, worker, company):
    worker.open(company)

    def after_a_round(route):
        worker.tick({"type": "supply", "node": "lab", "resource": "us", "set": 8})
        route.continue_()

    with visiting(browser, f"{worker.url}#sum=1") as page:
        page.route(re.compile("api/tree.*node=lab"), after_a_round, times=1)
        page.get_by_label("Children of lab").click()
        page.wait_for_selector("[data-node=vision]")
        assert page.locator("#tree td.granted").all_inner_texts() == ["18", "8", "2", "6", "10"]


def test_markets_and_resources_are_picked_and_may_go_away(browser, worker, company):
    worker.open(company)
    worker.open(markets.flat(77, {"solo": (1, 100)}) | {"market": "other"})
    with visiting(browser, f"{worker.url}#node=ads&sum=1") as page:
        supply = page.locator("#tiles b").first
        expect(page.locator(".sentences")).to_contain_text("ads asked for")
        page.select_option("#resource", "us")
        expect(supply).to_have_text("4")
        worker.tick({"type": "resource", "resource": "us", "remove": True})
        expect(supply).to_have_text("10")

        page.select_option("#market", "other")
        expect(supply).to_have_text("77")
        expect(page.locator("#detail")).to_contain_text("market other has no node 'ads'")
        del worker.latest["other"]
        expect(page.locator("#notices")).to_contain_text("This worker has no market other")


def test_it_says_what_is_wrong(browser, worker, company):
    with visiting(browser, worker.url) as page:
        notices = page.locator("#notices")
        expect(notices).to_contain_text("There is no market yet")
        worker.problems = ["waiting for the broker"]
        expect(notices).to_have_text("The worker is not ready: waiting for the broker")
        worker.problems = []
        worker.open(company)
        worker.tick(error="<b>no</b>", time=datetime.now(UTC) - timedelta(hours=1))
        expect(notices).to_contain_text("Round 2 failed, so the last good grants stand: <b>no</b>")
        expect(notices).to_contain_text("No round has come since")

        worker.stop()
        expect(notices).to_contain_text("The connection to the worker is lost")
        expect(row(page, "lab")).to_be_visible()
        worker.start()
        worker.tick()
        expect(notices).to_be_empty()


def test_a_hundred_thousand_teams_come_a_page_at_a_time(browser, worker, flat):
    worker.open(flat)
    with visiting(browser, worker.url) as page:
        page.get_by_label("Last page").click()
        expect(page.locator(".pager")).to_contain_text("99,951 to 100,000 of 100,000")
        find(page, "team054399")
        expect(row(page, "team054399")).to_be_in_viewport()
        expect(page.locator(".sentences")).to_contain_text("team054399 asked for 1 gpu")
        expect(page.locator("#pulse")).to_be_in_viewport()
        assert page.locator("#tree tr[data-node]").count() == 51


def test_a_deep_chain_shows_the_levels_nearby(browser, worker, chain):
    worker.open(chain)
    with visiting(browser, worker.url) as page:
        find(page, "level4000")
        expect(page.locator("#tree [aria-current]")).to_contain_text("level4000")
        for level in range(4000, 4007):
            page.get_by_label(f"Children of level{level}").click()
        expect(row(page, "level4007")).to_be_visible()
        assert page.locator("#tree tr[data-node]").count() < 10
        page.locator("#tree .crumbs").get_by_text("root").click()
        expect(row(page, "level1")).to_be_visible()


def test_resources_are_added_up_only_when_asked(browser, worker, company):
    worker.open(company)
    with visiting(browser, worker.url) as page:
        expect(row(page, "acme").locator(".granted div")).to_have_text(["7", "3", "4"])
        expect(page.locator("#tiles dd").first).to_have_text("10 eu4 us")
        page.get_by_label("Add them up").check()
        expect(row(page, "acme").locator(".granted")).to_have_text("14")


def test_rows_sort_and_starved_teams_are_one_click_away(browser, worker):
    worker.open(markets.flat(30, {"team10": (5, 20), "team9": (1, 30), "Team2": (9, 8)}, unit=1))
    with visiting(browser, worker.url) as page:
        names = page.locator("#tree .name")
        expect(names).to_have_text(["root", "Team2", "team9", "team10"])
        page.get_by_role("button", name="Granted").click()
        expect(names).to_have_text(["root", "team10", "Team2", "team9"])
        page.get_by_role("button", name="Starved 1").click()
        expect(names).to_have_text(["team9"])
        page.reload()
        expect(names).to_have_text(["team9"])
        find(page, "team10")
        expect(page.locator("#tree [aria-current]")).to_contain_text("team10")


def test_a_teams_chips_are_charted_over_the_chosen_range(browser, worker):
    worker.keeps_past, now = True, datetime.now(UTC)
    worker.open(markets.flat(12, {"a": (1, 20), "b": (1, 20)}, unit=1), time=now - timedelta(hours=9))
    worker.tick(
        {"type": "supply", "node": "root", "resource": "gpu", "set": 8}, time=now - timedelta(hours=3)
    )
    worker.tick({"type": "demand", "node": "a", "resource": "gpu", "set": 1})
    with visiting(browser, f"{worker.url}#node=a") as page:
        expect(page.locator("#history .fell")).to_have_text(["4 → 1", "6 → 4"])
        expect(page.locator("#history .legend li")).to_have_text(["granted1", "asked1"])
        page.locator("#history .plot").hover(position={"x": 40, "y": 50})
        expect(page.locator("#history .legend li")).to_have_text(["granted6", "asked20"])
        page.get_by_role("button", name="1h").click()
        expect(page.locator("#history .fell")).to_have_text(["4 → 1"])


def test_long_names_fit_a_narrow_screen(browser, worker):
    worker.open(markets.flat(1, {"W" * 512: (1, 2)}))
    with visiting(browser, worker.url, viewport={"width": 360, "height": 640}) as page:
        row(page, "W" * 512).click()
        expect(page.locator(".sentences")).to_be_visible()
        expect(page.locator("#detail h2")).to_be_in_viewport()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_real_worker_shows_rejects_a_freeze_and_chips_from_before_its_restart(browser, service):
    service.send_market(markets.flat(12, {"vision": (3, 20), "ads": (1, 20)}, unit=1))
    worker = service.worker().ready()
    service.settle()
    service.send({"type": "budget", "node": "ads", "resource": "gpu", "set": 3})
    service.settle()
    assert worker.stop() == 0

    worker = service.worker().ready()
    service.send(
        {"type": "budget", "node": HTML, "resource": "gpu", "add": -1}, {"type": "freeze", "set": True}
    )
    with visiting(browser, f"http://{worker.http}/#node=vision") as page:
        expect(page.locator("#history .fell")).to_have_text("9 → 6")
        expect(page.locator("#notices")).to_contain_text("This market is frozen")
        page.get_by_text("1 event was rejected").click()
        service.more_rounds(5)
        cells = page.locator("#rejects td")
        expect(cells).to_contain_text(["m", HTML, "0"])
        expect(cells.first).to_be_visible()
        assert page.locator("#rejects img, #rejects script").count() == 0


def test_a_link_that_is_opened_before_its_market_shows_the_team_once_it_is_there(browser, worker, company):
    with visiting(browser, f"{worker.url}#market=m&node=vision") as page:
        expect(page.locator("#notices")).to_contain_text("This worker has no market m")
        worker.open(company)
        expect(page.locator("#history figure")).to_be_visible()
        expect(page.locator("#detail h2")).to_have_text("vision")
