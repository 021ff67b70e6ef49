import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.services import PATIENCE

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
SCREENS = {"desktop": (1280, 800, "light"), "phone": (375, 667, "dark")}

expect.set_options(timeout=1000 * PATIENCE / 2)


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, BROWSERS)), None)
    if not path:
        pytest.skip("the web page's tests need Chromium: put it on PATH, or set CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-quic"])


@pytest.fixture(params=SCREENS)
def visit(browser, request):
    """Opens a service's page, and fails the test on a console error or a request to another host."""
    width, height, scheme = SCREENS[request.param]

    @contextmanager
    def visiting(service, view, expected_error="no error at all"):
        options = {"viewport": {"width": width, "height": height}, "color_scheme": scheme}
        with browser.new_context(**options, permissions=["clipboard-read", "clipboard-write"]) as context:
            page, errors, urls = context.new_page(), [], []
            page.on("console", lambda message: message.type == "error" and errors.append(message.text))
            page.on("pageerror", lambda error: errors.append(str(error)))
            page.on("request", lambda sent: urls.append(sent.url))
            page.goto(f"{service.url}/#/{view}")
            try:
                yield page
            finally:
                if folder := os.environ.get("SCREENSHOTS"):
                    page.screenshot(path=f"{folder}/{request.node.name}.png", full_page=True)
                assert [error for error in errors if expected_error not in error] == []
            assert all(url.removeprefix("blob:").startswith(service.url) for url in urls)
            assert page.evaluate("document.documentElement.scrollWidth") <= width

    return visiting
