import codecs

import pytest

from chirptrack.errors import InputError
from chirptrack.simulation import load_scene

SCENE = """\
sample_rate_hz = 100
carrier_hz = 450
datatype = "ci16_le"

[array]
sensors = 8
spacing_m = 1.5

[[targets]]
name = "Bojë"
doa_deg = 12.5
frequency_hz = 460
"""


def load(tmp_path, data):
    (tmp_path / "scene.toml").write_bytes(data)
    return load_scene(tmp_path / "scene.toml")


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + SCENE.encode(),
        SCENE.encode("utf-16"),
        SCENE.replace("\n", "\r\n").encode(),
        SCENE.replace("ci16_le", "CI16_LE").encode(),
    ],
    ids=["mark", "utf-16", "crlf", "case"],
)
def test_scenes_as_people_save_them(tmp_path, data):
    assert load(tmp_path, data) == load(tmp_path, SCENE.encode())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("doa_deg", "doa_degs", "did you mean doa_deg"),
        ("[[targets]]", "[[target]]", "did you mean targets"),
        ("[[targets]]", "[targets]", r"\[\[targets\]\]"),
        ("frequency_hz = 460", "", "give frequency_hz or phase_coefficients"),
        ("frequency_hz = 460", "range_m = 50", r"add a \[waveform\]"),
        ("460", "460\nrange_m = 50", "remove range_m or frequency_hz"),
        ("460", "460\nphase_coefficients = [1]", "keep one"),
        ("460", "460\nradial_velocity_m_s = 3", "add range_m"),
        ("460", "460\ndoa_swing_deg = 3", "add swing_s"),
        ("460", "460\nstart_s = 3\nstop_s = 2", "not after start_s"),
        ("12.5", "12,5", "decimal point"),
        ("12.5", "nan", "finite"),
        ("carrier_hz", "version = 2\ncarrier_hz", "version = 2"),
    ],
)
def test_a_mistake_gets_one_line_with_its_remedy(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message) as caught:
        load(tmp_path, SCENE.replace(old, new).encode())
    assert "\n" not in str(caught.value)


def test_an_unknown_name_lists_the_built_in_scenes():
    with pytest.raises(InputError, match=r"crossing, .*paper, .*radar"):
        load_scene("sonar")
