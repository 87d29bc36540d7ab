"""The docs name only commands, flags, files and sections that exist."""

import re
import shlex

import pytest
import typer

from chirptrack.commands import _build_app
from tests.support.outside import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = sorted({line for page in PAGES for line in re.findall(r"(?m)^(?:\$ )?chirptrack (.*)", page.read_text())})


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text())


def anchors(page):
    """As GitHub makes them from headings."""
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in re.findall(r"(?m)^#+ (.*)", prose(page))}


@pytest.mark.parametrize("line", COMMANDS)
def test_a_command_has_the_flags_and_shipped_files_that_the_docs_give_it(line):
    name, *arguments = shlex.split(line.split(" > ")[0], comments=True)
    command = typer.main.get_command(_build_app(None)).commands[name]
    _, unknown, _ = command.make_parser(command.context_class(command)).parse_args(list(arguments))
    assert not unknown
    assert all((ROOT / path).is_file() for path in arguments if path.startswith("config/"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
