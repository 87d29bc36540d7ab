"""Files whose sizes or numbers are absurd: each gets a result or one line, in bounded time and memory."""

import contextlib
import json
import re
import tomllib
import tracemalloc

import pytest

import chirptrack
from chirptrack import InputError
from chirptrack.config import load_settings
from chirptrack.config.boards import load_configuration
from chirptrack.config.files import MAX_VALUES, read_table
from chirptrack.realtime.runtime.service import check_settings
from chirptrack.simulation import Simulator, load_scene
from chirptrack_clients.bridging.service_config import ServiceConfig
from tests.support.captures import CFG, RADAR
from tests.support.frontend import BASE, command, config_with
from tests.support.outside import ROOT
from tests.support.service import merged

LONG_KEY = "a." * 10_000 + "a"
DOTS = "a." * 40 + "a"
EXTREMES = 1e-300, -1e-300, 1e-30, 1e30, 1e300, 1.7e308


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "file").write_text(content if isinstance(content, str) else json.dumps(content), "latin-1")
        return tmp_path / "file"

    return save


@pytest.mark.parametrize("read", [load_settings, load_scene, ServiceConfig])
@pytest.mark.parametrize(
    "text",
    [
        f"{LONG_KEY} = 1",
        f"[{LONG_KEY}]",
        f"x = {{{LONG_KEY} = 1}}",
        '"#" . \'"\' . ' * 5000 + "a = 1",
        f'x = \'\\\'\ny = """\'\'\'\\""""" # "\n{LONG_KEY} = 1',
        f"# 20 \xb0C\n{LONG_KEY} = 1",
    ],
    ids=["key", "heading", "inline", "quoted parts", "after awkward strings", "in a code page"],
)
def test_a_long_dotted_key_is_refused_in_little_memory(saved, read, text):
    path = saved(text)
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"more than 16|not UTF-8"):
        read(path)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 5e6


@pytest.mark.parametrize(
    "text",
    [
        f"# {DOTS}",
        f'a = "\\"{DOTS}"',
        f"a = '{DOTS}'",
        f'a = """\n"" {DOTS} = 1\n"""',
        f"a = '''\n{DOTS}''''",
        f'"{DOTS}" = [{"1.5, " * 40}]',
        "a." * 15 + "a = 1.5",
    ],
    ids=lambda text: text[:8],
)
def test_other_dots_are_no_key(saved, text):
    assert read_table(saved(text)) == tomllib.loads(text)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"conditioning": {"gain_db": [""] * MAX_VALUES}}, "over 65,536 values"),
        ("seed = 0x" + "f" * 5000, "over 300 digits"),
        (merged(BASE, {"workers": {"scheduler": "a" * 100_000}}), "give a Dask address"),
        (merged(BASE, {"conditioning": {"calibration_file": "a\0"}}), "no file's name can hold"),
        (merged(BASE, {"conditioning": {"calibration_file": "~no-such-user/a"}}), "names no user"),
        (merged(BASE, {"array": {"spacing_m": 1e-300}}), "array.spacing_m = 1e-300: .* check the exponent"),
        (merged(RADAR, {"dwell": {"transmitters_m": [[0, 1e300]]}}), "dwell.transmitters_m = .* check the exponent"),
        (merged(RADAR, {"waveform": {"bandwidth_hz": 1.92}}), "waveform.bandwidth_hz = 1.92 is no sweep"),
        (CFG + "chirpCfg 0 0 0 0 0 0 0 1\n" * 5000, "chirpCfg is given over 4,096 times"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_one_short_line_names_the_cause(saved, content, words):
    with pytest.raises(InputError, match=words) as caught:
        load_configuration(saved(content))
    assert len(str(caught.value)) < 1100


def test_an_override_that_nests_too_deep(tmp_path, monkeypatch):
    monkeypatch.setenv("CHIRPTRACK_ARRAY__POSITIONS_M", "[" * 50_000)
    assert "CHIRPTRACK_ARRAY__POSITIONS_M" in command("serve", "--check", "-c", config_with(tmp_path)).error


def test_a_mere_limit_may_be_of_any_size_and_a_position_may_be_a_rounded_zero(saved):
    limits = {"health": {"silence_s": 1e99}, "dwell": {"range_m": [0, 1e99], "transmitters_m": [[1e-40, 0]]}}
    assert load_settings(saved(merged(RADAR, limits))).dwell.range_m == (0, 1e99)


def test_a_cfg_of_little_but_comments(saved):
    """A search that began again at each of them would take hours."""
    platform, commands = CFG.split("\n", 1)
    assert load_configuration(saved("%\n" * 200_000 + commands + platform)) == load_configuration(saved(CFG))


@pytest.mark.parametrize("slope", ["1e-300", "-5e-324", "1e-9", "0"])
def test_a_cfg_with_next_to_no_slope(saved, slope):
    assert "profile has no slope" in command("configure", saved(CFG.replace(" 60 1 64", f" {slope} 1 64"))).error


def with_each_extreme(text):
    for number in re.finditer(r"(?<=[ \[])-?\d[\d.e+-]*", text):
        yield from (f"{text[: number.start()]}{value}{text[number.end() :]}" for value in EXTREMES)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("text", [CFG, json.dumps(RADAR), json.dumps(BASE)], ids=["cfg", "dwells", "chirps"])
def test_any_number_in_a_configuration_may_be_extreme(saved, text):
    refusals = 0
    for path in map(saved, with_each_extreme(text)):
        try:
            check_settings(load_configuration(path))
            chirptrack.Stream(path)
        except InputError:
            refusals += 1
    assert refusals >= 20


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", ["paper", "traffic"])
def test_any_number_in_a_scene_may_be_extreme(saved, name):
    scene = read_table(ROOT / f"service/chirptrack/simulation/scenes/{name}.toml")
    shapes = []
    for path in map(saved, with_each_extreme(json.dumps(scene | {"targets": scene["targets"][:1]}))):
        with contextlib.suppress(InputError):
            shapes.append(Simulator(load_scene(path)).read(16).shape[1])
    assert set(shapes) == {16}
