"""Every example of the manual is run. tests/support/manual.py says how, and how a page marks an exception."""

import pytest

from tests.support import ROOT, manual_page
from tests.support.manual import Reader

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture
def reader(request, cli):
    return Reader(request.getfixturevalue)


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_the_examples_of_a_page(reader, path):
    reader.follow(path)


def test_the_index_leads_to_every_page():
    index = manual_page("index.md")
    pages = [path.relative_to(ROOT / "docs").as_posix() for path in PAGES[1:] if path.name != "index.md"]
    assert [page for page in pages if f"({page})" not in index] == []


def test_the_main_path_is_short():
    pages = [ROOT / "docs" / "index.md", *(ROOT / "docs" / "start").glob("*.md")]
    assert len(pages) <= 6
    assert sum(len(path.read_text("utf-8").split()) for path in pages) <= 5000


PLAN = "```sh\ngaugeline plan --lower 1499.8 --upper 1500.2 --noise 0.04\n```\n"


def test_a_right_page_passes(reader, write):
    page = """<!-- test: start resistors -->
<!-- test: under channels.resistance -->
```toml
noise = 0.03
```
```sh
gaugeline inspect station.toml --part A17  # a comment
```
```text
9 ... A17 [simulated]
```
"""
    reader.follow(write(page, "page.md"))


@pytest.mark.parametrize(
    ("page", "complaint"),
    [
        ("```sh\ngaugeline plan --lower 2 --upper 1 --noise 1\n```\n", "ended with 2"),
        ("```sh\nls\n```\n", "only gaugeline"),
        ("```toml\n[chanels.a]\n```\n", "chanels"),
        ("```python\nassert 1 > 2, 'untrue'\n```\n", "untrue"),
        (PLAN + "```text\nwords that it never prints\n```\n", "the page shows"),
        (PLAN + "<!-- test: exact -->\n```text\n1499.8661234\n```\n", "the page shows"),
    ],
)
def test_a_wrong_page_fails(reader, write, page, complaint):
    with pytest.raises((AssertionError, ValueError), match=complaint):
        reader.follow(write(page, "page.md"))
