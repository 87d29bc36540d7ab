"""The reference and the examples say what the settings do."""

import pytest

from chirptrack.config import load_settings
from chirptrack.modes import mode_of
from tests.docs import reference
from tests.support.outside import ROOT


@pytest.mark.parametrize("name", reference.SECTIONS)
def test_a_section_and_each_of_its_keys_have_a_description(name):
    section = reference.SECTIONS[name]
    assert section.__doc__
    assert set(reference.descriptions(section)) >= set(section.model_fields)


def test_the_page_is_up_to_date():
    assert reference.PAGE.read_text() == reference.fresh_page(), "run `python -m tests.docs.reference`"


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.toml")), ids=lambda path: path.name)
def test_an_examples_first_line_names_its_mode(path):
    assert path.read_text().startswith(f"# Mode: {mode_of(load_settings(path)).name}. ")
