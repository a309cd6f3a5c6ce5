"""The manual holds together: each link leads somewhere, and nothing in it is out of reach."""

import re

import pytest

from tests.support.manual import DOCS

ROOT = DOCS.parent
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def anchors(page):
    """Name the headings as GitHub does."""
    titles = re.findall(r"^#+ (.+)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def links(page):
    """Return the file and the anchor of each relative link and image."""
    found = re.findall(r"\]\((?![a-z]+:)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in found]


def leads_somewhere(file, anchor):
    return file.exists() and (not anchor or anchor in anchors(file))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_link_and_image_resolves(page):
    assert [link for link in links(page) if not leads_somewhere(*link)] == []


def test_each_image_and_schema_is_used():
    used = {file for page in PAGES for file, _ in links(page)}
    assert {*DOCS.glob("images/*"), *DOCS.glob("schemas/*")} - used == set()


def test_the_readme_lists_each_page():
    assert set(PAGES[1:]) - {file for file, _ in links(PAGES[0])} == set()


def test_each_page_that_the_code_names_exists():
    patterns = "edged/**/*.py", "calib/**/*.py", "benchmarks/*.*", "systemd/*", "*.toml"
    text = "".join(file.read_text("utf-8") for one in patterns for file in ROOT.glob(one))
    named = re.findall(r"\b(docs/[\w-]+\.md)#?([\w-]*)", text)
    assert named
    assert [one for one in named if not leads_somewhere(ROOT / one[0], one[1])] == []
