"""The manual as a site: it is opened from a folder, with no server and no network."""

import importlib.util
import shutil
import subprocess
import sys

import pytest
from playwright.sync_api import sync_playwright

from tests.support import CHROMIUM_FLAGS, PATIENCE, ROOT, absent


def build(folder, *flags):
    if not importlib.util.find_spec("material"):
        absent("the extra docs")
    return subprocess.run([sys.executable, "-m", "mkdocs", "build", *flags], cwd=folder, capture_output=True, text=True)


def test_the_search_works_from_a_folder_and_nothing_comes_from_elsewhere(tmp_path, program):
    built = build(ROOT, "--site-dir", tmp_path)
    assert built.returncode == 0, built.stderr
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=CHROMIUM_FLAGS)
        page, requested = browser.new_page(offline=True), []
        page.set_default_timeout(1000 * PATIENCE)
        page.on("request", lambda request: requested.append(request.url))
        page.goto((tmp_path / "start" / "install.html").as_uri())
        page.locator(".md-search__input").press_sequentially("concession")
        page.locator(".md-search-result__link[href*='marks.html']").first.click()
        page.wait_for_url("**/guides/marks.html*")
        browser.close()
    assert [url for url in requested if not url.startswith(("file:", "data:"))] == []


@pytest.mark.parametrize("link", ["nowhere.md", "start/install.md#nowhere"])
def test_a_broken_link_or_anchor_fails_the_build(tmp_path, link):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    shutil.copy(ROOT / "mkdocs.yml", tmp_path)
    with (tmp_path / "docs" / "index.md").open("a", encoding="utf-8") as index:
        index.write(f"\n[A link]({link})\n")
    built = build(tmp_path)
    assert (built.returncode, "nowhere" in built.stderr) == (1, True)
