"""Fixtures that give a test a page in Chromium, which may reach nothing beyond that page's origin.

Playwright runs an event loop of its own in the test's thread, so these are for tests that are not
async, and the browser lasts for one module.
"""

import os
import shutil
from urllib.parse import urlsplit

import pytest

from tests.environment import require

_OFFLINE = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-domain-reliability",
    "--no-pings",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
)


def launch(playwright):
    path = os.environ.get("VOLSTREAM_CHROMIUM") or shutil.which("chromium")
    require(path, "Chromium, on PATH or in $VOLSTREAM_CHROMIUM")
    return playwright.chromium.launch(executable_path=path, args=_OFFLINE)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = launch(playwright)
        yield chromium
        chromium.close()


@pytest.fixture
def page_faults():
    """What has gone wrong in `page`. A test that provokes a fault checks it and clears it."""
    return []


@pytest.fixture
def page(browser, page_faults):
    """Fails the test on a console error, or a request to any origin but the first one visited."""
    origins = []

    def on_request(request):
        url = urlsplit(request.url)
        origin = url.scheme, url.hostname, url.port
        if url.scheme not in ("data", "blob"):
            origins.append(origin)
            if origin != origins[0]:
                page_faults.append(f"request to {request.url}")

    def on_console(message):
        if message.type == "error":
            page_faults.append(message.text)

    context = browser.new_context(viewport={"width": 1440, "height": 900}, locale="en-GB")
    context.on("request", on_request)
    context.on("console", on_console)
    context.on("weberror", lambda failure: page_faults.append(str(failure.error)))
    yield context.new_page()
    context.close()
    assert page_faults == []
