"""The manual's pages, and what their examples hold."""

import re

from tests.support.outside import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def example(page_name, language, holding=""):
    """A page's first example in that language with that text in it."""
    examples = re.findall(rf"(?ms)^```{language}\n(.*?)^```", (ROOT / "docs" / page_name).read_text())
    return next(each for each in examples if holding in each)
