import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import CHROMIUM_FLAGS, PATIENCE, patient

expect.set_options(timeout=1000 * PATIENCE)


@pytest.fixture(scope="module")
def browser(program):
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=program("chromium"), args=CHROMIUM_FLAGS)
        yield launched
        launched.close()


@pytest.fixture
def visit(browser, daemon, write):
    """Each test has a page with its own storage and cookies."""
    page, troubles = browser.new_page(viewport={"width": 1024, "height": 600}, has_touch=True), []
    page.set_default_timeout(1000 * PATIENCE)
    page.on("pageerror", troubles.append)
    page.on("dialog", troubles.append)
    page.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or troubles.append(request.url))

    def open_page(text, query=""):
        running = daemon(write(patient(text)), "--simulate")
        page.goto(running.url + query)
        expect(page.locator("#word")).not_to_have_text("CONNECTING")
        return running, page

    yield open_page
    page.close()
    assert troubles == []
