"""Headless Chromium, through Playwright. Without one on PATH a test is skipped, except in CI."""

import os
import shutil
from contextlib import contextmanager

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome")
_QUIET = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)


@contextmanager
def chromium():
    """A browser. It takes a second to start, so share it through a module's fixture."""
    path = next(filter(None, map(shutil.which, _NAMES)), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_QUIET)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def visiting(browser, url, **options):
    """The page at `url`. Leaving fails if it threw, opened a dialog or asked another origin for anything.

    `options` are those of Playwright's `new_context`, such as `color_scheme` and `viewport`.
    """
    home = url if url.startswith("file:") else "/".join(url.split("/")[:3]) + "/"
    faults = []

    def refuse(route):
        faults.append(f"request: {route.request.url}")
        route.abort()

    def dismiss(dialog):
        faults.append(f"dialog: {dialog.message}")
        dialog.dismiss()

    with browser.new_context(**options) as context:
        context.route(lambda address: not address.startswith(home), refuse)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(f"error: {error}"))
        page.on("dialog", dismiss)
        page.goto(url)
        yield page
    assert not faults, faults
