import os
import shutil

import pytest


@pytest.fixture(scope="session")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("the page is tested in Chromium, and there is none on the PATH")
    from playwright.sync_api import sync_playwright

    arguments = ["--disable-background-networking", *["--no-sandbox"] * (os.geteuid() == 0)]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=arguments)


@pytest.fixture
def opened(browser):
    """Open a page offline. Any console error, or any request but the page's own, fails the test."""
    context, faults = browser.new_context(viewport={"width": 1366, "height": 800}, offline=True), []

    def open_page(path):
        page, address = context.new_page(), path.resolve().as_uri()
        page.on("console", lambda message: faults.extend([message.text] * (message.type == "error")))
        page.on("pageerror", faults.append)
        page.on(
            "request",
            lambda r: faults.extend([r.url] * (r.url != address and not r.url.startswith(("data:", "blob:")))),
        )
        page.goto(address)
        page.wait_for_selector("body[data-ready]")
        return page

    yield open_page
    context.close()
    assert faults == []
