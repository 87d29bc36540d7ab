"""The docs, and the pointers to them, name only files and sections that exist."""

import re

import pytest

from tests.support.docs import PAGES
from tests.support.outside import ROOT


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text())


def anchors(page):
    """As GitHub makes them from headings."""
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in re.findall(r"(?m)^#+ (.*)", prose(page))}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_pointers_from_the_source_and_the_examples_lead_somewhere():
    patterns = (
        "service/**/*.py",
        "clients/**/*.py",
        "config/*.toml",
        "tests/*/*.py",
    )
    for path in (path for pattern in patterns for path in ROOT.glob(pattern)):
        for page, anchor in re.findall(r"(docs/[\w-]+\.md)#?([\w-]*)", path.read_text()):
            assert (ROOT / page).exists(), f"{path}: {page}"
            assert not anchor or anchor in anchors(ROOT / page), f"{path}: {page}#{anchor}"
