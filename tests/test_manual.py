"""Every example of the manual is run. tests/support/manual.py says how, and how a page marks an exception."""

import pytest

from tests.support import ROOT
from tests.support.manual import Reader

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture
def reader(request, cli):
    return Reader(request.getfixturevalue)


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_the_examples_of_a_page(reader, path):
    reader.follow(path)


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [path.name for path in PAGES[1:] if f"({path.relative_to(ROOT).as_posix()})" not in readme] == []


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
