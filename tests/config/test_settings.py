import pytest

from chirptrack import InputError
from chirptrack.config import load_settings
from chirptrack.realtime.runtime.service import check_settings
from tests.support.outside import ROOT

LINE = "[array]\nsensors = 8\nspacing_m = 1.5\n"


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "site.toml").write_text(text)
        return load_settings(tmp_path / "site.toml")

    return load


def mistake(load, text):
    with pytest.raises(InputError) as caught:
        load(text)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def test_an_array_is_all_that_is_needed_and_everything_listens_on_loopback(load):
    settings = load(LINE)
    assert settings.array.build().positions_m[3].tolist() == [0, 4.5]
    assert (settings.output.endpoint, settings.http.host) == ("tcp://127.0.0.1:5556", "127.0.0.1")
    assert settings.input.endpoint == "tcp://127.0.0.1:5555"


def test_the_three_layouts(load):
    assert load("[array]\nsensors = 5\nradius_m = 2").array.build().positions_m[0].tolist() == [2, 0]
    assert load("[array]\npositions_m = [[0, 0], [1, 2], [3, 1]]").array.build().sensors == 3


@pytest.mark.parametrize("name", ["sonar", "radar", "gnuradio", "room", "drive"])
def test_the_examples_are_valid_and_raise_no_warning(name):
    assert check_settings(load_settings(ROOT / "config" / f"{name}.toml")) == []


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "array is missing"),
        ("[array]\nsensors = 8", "give sensors with spacing_m"),
        ("[array]\nsensors = 1\nspacing_m = 1", "sensors = 1: a bearing needs 2 or more"),
        ("[array]\nsensors = true\nspacing_m = 1", "array.sensors = true: give a number"),
        ("[array]\nsensors = 8\nspacing = 1", "array.spacing = 1: did you mean spacing_m?"),
        ("[array]\nsensors = 8\nspacing_m = nan", "array.spacing_m = NaN: give a finite number"),
        ("[array]\nsensors = 3\npositions_m = [[0, 0], [0, 1]]", "sensors = 3, but positions_m has 2"),
        ("[array]\npositions_m = [[0, 0], [0, 1, 2]]", "array.positions_m: give a finite [x, y]"),
        (LINE + "radius_m = 1", "spacing_m and radius_m each describe the layout"),
        (LINE + "snapshots = 64", "array.snapshots = 64: move it under [window]"),
        (LINE + "[estimater]\norder = 2", "unknown section [estimater]: did you mean estimator?"),
        (LINE + "[estimator]\norder = 9", "order = 9: use a whole number from 1 to 6"),
        (LINE + "[estimator]\norder = 2.5", "estimator.order = 2.5: give a whole number"),
        (LINE + '[estimator]\nmethod = "lowcost"', 'did you mean "low-cost"?'),
        (LINE + '[estimator]\nsources = "many"', 'estimator.sources = "many": use "auto" or give a whole number'),
        (LINE + "[workers]\ncount = 0", "workers.count = 0: make it greater than or equal to 1"),
        (LINE + '[workers]\nscheduler = "tls://a:1"', "needs tls_ca_file"),
        (LINE + '[output]\nendpoint = "localhost:5556"', 'output.endpoint = "localhost:5556": give a ZeroMQ address'),
        (LINE + '[security]\nsecret_key_file = "a"', "alone protects nothing"),
        (LINE + '[security]\noutput_clients = ["a"]', "needs secret_key_file"),
        ('_env_file = "x"\n' + LINE, 'unknown key "_env_file"'),
    ],
)
def test_a_mistake_names_the_file_the_key_the_value_and_the_remedy(load, text, expected):
    message = mistake(load, text)
    assert "site.toml" in message
    assert expected in message


def test_choices_take_any_letter_case(load):
    text = LINE + '[input]\nformat = "{}"\ndatatype = "{}"\n[estimator]\nmethod = "{}"\nsources = "{}"'
    words = ("GNURadio", "CI16_LE", "Low-Cost", "AUTO")
    assert load(text.format(*words)) == load(text.format(*map(str.lower, words)))


def test_paths_start_at_the_files_folder(load, tmp_path):
    security = load(LINE + '[security]\nsecret_key_file = "keys/a"\noutput_clients = ["/etc/b"]').security
    assert (security.secret_key_file, str(security.output_clients[0])) == (tmp_path / "keys/a", "/etc/b")


def test_the_environment_overrides_single_keys(load, monkeypatch):
    monkeypatch.setenv("CHIRPTRACK_ARRAY__SENSORS", "4")
    monkeypatch.setenv("CHIRPTRACK_ARRAY__FIELD_OF_VIEW_DEG", "[-30, 60]")
    monkeypatch.setenv("CHIRPTRACK_ESTIMATOR__SOURCES", "3")
    monkeypatch.setenv("CHIRPTRACK_DOWNCONVERT__DECIMATION", "5")
    monkeypatch.setenv("CHIRPTRACK_INPUT__BIND", "true")
    monkeypatch.setenv("CHIRPTRACK_PORT", "tcp://10.0.0.1:9464")  # Kubernetes sets such variables for any service
    settings = load(LINE + "[estimator]\norder = 3")
    assert (settings.array.sensors, settings.array.spacing_m, settings.array.field_of_view_deg) == (4, 1.5, (-30, 60))
    assert (settings.estimator.order, settings.estimator.sources) == (3, 3)
    assert (settings.downconvert.decimation, settings.input.bind) == (5, True)


@pytest.mark.parametrize(
    ("variable", "value", "expected"),
    [
        ("CHIRPTRACK_WORKERS__COUNT", "two", 'workers.count = "two": give a whole number'),
        ("CHIRPTRACK_WORKERS__CONT", "2", "did you mean count?"),
        ("CHIRPTRACK_WORKER__COUNT", "2", "did you mean WORKERS?"),
        ("CHIRPTRACK_WORKERS_COUNT", "2", "two underscores"),
        ("CHIRPTRACK_ESTIMATOR__ORDER", "9", "estimator.order = 9"),
        ("CHIRPTRACK_ARRAY__FIELD_OF_VIEW_DEG", "-60,60", "list"),
        ("CHIRPTRACK_WORKERS", "2", "table"),
        ("CHIRPTRACK_WORKERS", "two", "JSON"),
    ],
)
def test_a_mistake_in_the_environment_names_the_variable(load, monkeypatch, variable, value, expected):
    monkeypatch.setenv(variable, value)
    message = mistake(load, LINE)
    assert variable in message
    assert expected in message


def test_ambiguous_arrays_and_open_sockets_get_warnings(load):
    wide = "[array]\nsensors = 8\nspacing_m = {}\nspeed_m_s = 1500\n[input]\nsample_rate_hz = {}\ncarrier_hz = 450\n"
    assert "grating lobes at 450 Hz" in check_settings(load(wide.format(3, 100)))[0]
    assert "grating lobes at 610 Hz" in check_settings(load(wide.format(1.5, 400)))[0]
    assert "without encryption" in check_settings(load(LINE + '[output]\nendpoint = "tcp://*:5556"'))[0]
