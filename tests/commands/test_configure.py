"""`configure`: a chip's own file as our settings."""

import tomllib

import numpy as np
import pytest

from chirptrack.config import Settings, load_settings
from tests.support.captures import CFG, radar_config, write_infineon
from tests.support.frontend import command

SIXTY = {"profileCfg 0 77": "profileCfg 0 60", "% Platform:xWR18xx": ""}
THREE = {"frameCfg 0 1": "chirpCfg 1 1 0 0 0 0 0 2\nchirpCfg 2 2 0 0 0 0 0 4\nframeCfg 0 2"}


def run(folder, changes, *arguments, encoding="utf-8"):
    text = CFG
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    (folder / "a.cfg").write_bytes(text.encode(encoding))
    return command("configure", folder / "a.cfg", *arguments)


def configured(result):
    assert result.status == 0, result.stderr
    return Settings(**tomllib.loads(result.stdout))


def virtual_steps(settings, pitch_m):
    """(y, z) of each virtual channel, from the first."""
    places = np.add(np.array(settings.dwell.transmitters_m)[:, None], settings.array.positions_m).reshape(-1, 3)
    return np.round((places - places[0])[:, 1:] / pitch_m, 6).T.tolist()


def test_a_cfg_gives_the_settings_worked_out_by_hand(tmp_path):
    made, by_hand = configured(run(tmp_path, {})), load_settings(radar_config(tmp_path))
    # The chip truncates 60 MHz/us to 1,242 steps of 48.2798 kHz/us.
    swept = {"frequency_hz": 77e9 + 7 * 59.963465e6, "bandwidth_hz": 32 * 59.963465e6}
    assert made.waveform.model_dump(exclude=swept.keys()) == by_hand.waveform.model_dump(exclude=swept.keys())
    assert made.waveform.model_dump(include=swept.keys()) == pytest.approx(swept, rel=1e-7)
    assert (made.dwell.sweeps, made.dwell.period_s, made.dwell.min_speed_m_s) == (16, 0.05, 0)
    assert virtual_steps(made, 0.0019) == [list(range(8)), [0] * 8]
    assert (made.input.layout, made.input.sample_rate_hz, made.conditioning.conjugate) == ("dca1000-swapped", 2e6, True)


@pytest.mark.parametrize(
    ("changes", "key", "value"),
    [
        ({"-1 0 1 1 1": "-1 0 0 1 1"}, "input.layout", "dca1000"),
        ({"adcCfg 2 1": "adcCfg 0 1"}, "input.adc_bits", 12),
        ({"adcCfg 2 1": "adcCfg 2 0"}, "input.datatype", "ri16_le"),
        ({"adcCfg 2 1": "adcCfg 2 2"}, "dwell.range_m", (0, 2.5)),
        ({"18xx": "14xx", "-1 0 1 1 1": "0 1 0 1"}, "input.layout", "dca1000-4-lane"),
        ({"18xx": "14xx", "-1 0 1 1 1": "0 1 0 1"}, "conditioning.conjugate", False),
        ({"18xx": "16xx", "0 0 4": "0 0 2"}, "dwell.transmitters_m", ((0, 0, 0), (0, 0.0076, 0))),
        ({"0 0 4": "0 0 1"}, "dwell.sweeps", 32),
        ({"channelCfg 15": "channelCfg 0x9"}, "array.positions_m", ((0, 0, 0), (0, 0.0057, 0))),
        ({"clutterRemoval -1 0": "clutterRemoval -1 1"}, "dwell.min_speed_m_s", None),
        ({"0 0 60 1": "0 0 -20 1"}, "waveform.bandwidth_hz", pytest.approx(-414 * 48279.8 * 32)),
        ({"sensorStart": "frameCfg 0 1 8 0 50 1 0  % the last one counts"}, "dwell.sweeps", 8),
    ],
)
def test_each_field_reaches_its_key(tmp_path, changes, key, value):
    section, name = key.split(".")
    assert getattr(getattr(configured(run(tmp_path, changes)), section), name) == value


@pytest.mark.parametrize(
    ("name", "pitch_m", "across", "up", "signs"),
    [
        ("IWR6843ISK", 2.5e-3, "0 -1 -2 -3 -2 -3 -4 -5 -4 -5 -6 -7", "-1 -1 -1 -1 0 0 0 0 -1 -1 -1 -1", None),
        (
            "iwr6843 aop",
            2.5e-3,
            "-1 -1 0 0 -3 -3 -2 -2 -1 -1 0 0",
            "-1 0 -1 0 -3 -2 -3 -2 -3 -2 -3 -2",
            (0, 180, 0, 180),
        ),
        (
            "6843ISK-ODS",
            2.426e-3,
            "0 0 -1 -1 -2 -2 -3 -3 -2 -2 -3 -3",
            "0 -1 -1 0 0 -1 -1 0 -2 -3 -3 -2",
            (0, 180, 180, 0),
        ),
    ],
)
def test_the_boards_agree_with_the_geometry_that_their_cfg_files_list(tmp_path, name, pitch_m, across, up, signs):
    named = configured(run(tmp_path, SIXTY | THREE, "--board", name))
    listed = np.array([across.split(), up.split()], float) * [[-1], [1]]
    assert virtual_steps(named, pitch_m) == (listed - listed[:, :1]).tolist()
    assert named.conditioning.phase_deg == signs
    lines = {"sensorStart": f"antGeometry0 {across}\nantGeometry1 {up}"}
    assert configured(run(tmp_path, SIXTY | THREE | lines)) == named


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "gbk"])
def test_a_cfg_as_editors_save_it(tmp_path, encoding):
    changes = {"sensorStop": "% 雷达", "\n": " \r\n", "adcCfg ": "  adcCfg\t"}
    assert configured(run(tmp_path, changes, encoding=encoding)) == configured(run(tmp_path, {}))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"Mode 1": "Mode 2"}, "has no frames"),
        ({"Mode 1": "Mode 3"}, "there is no advFrameCfg"),
        ({"0 0 4": "0 0 0"}, "chirp 1 has no transmitter"),
        ({"sensorStart": "bpmCfg -1 1 0 1"}, "bpmCfg needs two transmitters in chirp 1"),
        ({"1 1 0 0 0 0 0 4": "1 1 0 0 500 0 0 4"}, "differ in slope"),
        ({"frameCfg 0 1": "frameCfg 0 2"}, "chirp 2, which is not defined"),
        ({"lvdsStreamCfg -1 0": "lvdsStreamCfg -1 1"}, "headers"),
        ({"sensorStart": "setProfileCfg enable ADC disable"}, "headers"),
        ({"15 5 0": "15 5 1"}, "cascaded"),
        ({"channelCfg 15": "channelCfg 0"}, "no receiver"),
        ({"-1 0 1 1 1": "-1 0 1 0 1"}, "receivers are interleaved"),
        ({"Cfg 0 77": "Cfg 0 24"}, "no board that we know"),
        ({"16 0 50 1": "16 0 1 1"}, "dwell.period_s"),
        ({"60 7 40": "60 7 40,5"}, "line 8"),
    ],
)
def test_what_cannot_be_processed_is_refused_by_name(tmp_path, changes, words):
    assert words in run(tmp_path, changes).error


def test_an_infineon_config(tmp_path):
    path = write_infineon(tmp_path)
    made = configured(command("configure", path))
    assert made == configured(command("configure", tmp_path))
    # 32 of the ramp's 35.1125 us are sampled, and they are its last.
    assert made.waveform.bandwidth_hz == pytest.approx(1.5e9 * 32 / 35.1125)
    assert made.waveform.frequency_hz + made.waveform.bandwidth_hz == pytest.approx(61.5e9)
    assert (made.dwell.sweeps, made.dwell.period_s, made.waveform.interval_s) == (32, 0.05, 400e-6)
    assert virtual_steps(made, 2.5e-3) == [[0, 1, 1], [0, -1, 0]]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rx_antennas": []}, "rx_antennas"),
        ({"tx_antennas": [1, 2]}, "not for a BGT60TR13C"),
        ({"sample_rate_Hz": "fast"}, "sample_rate_Hz"),
        ({"num_chirps_per_frame": None}, "num_chirps_per_frame"),
    ],
)
def test_infineon_refusals(tmp_path, changes, words):
    assert words in command("configure", write_infineon(tmp_path, **changes)).error


def test_other_files_and_boards_are_refused(tmp_path):
    assert "neither a TI .cfg" in command("configure", radar_config(tmp_path)).error
    assert "name one of xWR1642BOOST" in run(tmp_path, {}, "--board", "BGT60TR13C").error
    assert "on TX3" in run(tmp_path, {}, "--board", "1642").error


@pytest.mark.parametrize(
    ("fields", "position_m", "yaw_deg", "pitch_deg"),
    [
        ("2 10 15", (0, 0, 2), -10, 15),
        ("1 3 1.9 -20 5", (3, -1, 1.9), 20, 5),
        ("0 1.2 1.1 90 0 0", (1.2, 0, 1.1), 0, 90),
    ],
)
def test_the_site_is_turned_into_our_axes(tmp_path, fields, position_m, yaw_deg, pitch_deg):
    made = configured(run(tmp_path, {"sensorStart": f"sensorPosition {fields}\nboundaryBox -1 4 0.5 8 0 3"}))
    assert (made.platform.position_m, made.platform.yaw_deg, made.platform.pitch_deg) == (
        position_m,
        yaw_deg,
        pitch_deg,
    )
    assert made.tracking.boundary_m == ((0.5, -4), (8, -4), (8, 1), (0.5, 1))


@pytest.mark.parametrize("measured", ["0.9 0.1 0.9 0 0.9 0 0.9 0", "0.9 0.1 -0.9 0 0.9 0 -0.9 0"])
def test_inverted_receivers_are_undone_once_whether_or_not_the_calibration_has_their_signs(tmp_path, measured):
    lines = f"antPhaseRot{' 1 -1' * 6}\ncompRangeBiasAndRxChanPhase 0 {measured} {measured} {measured}"
    made = configured(run(tmp_path, SIXTY | THREE | {"sensorStart": lines}, "--board", "6843AOP"))
    assert np.abs(made.conditioning.phase_deg).tolist() == [6.3, 180, 0, 180] * 3


@pytest.mark.parametrize("line", ["sensorPosition 0 1 1 90 -90 0", "boundaryBox 1 1 0 5 0 3"])
def test_a_site_that_cannot_be_read_is_left_out_with_a_warning(tmp_path, line):
    result = run(tmp_path, {"sensorStart": line})
    assert "is left out" in result.stderr and configured(result) == configured(run(tmp_path, {}))


def test_infineon_frames_of_one_chirp_are_gathered(tmp_path):
    path = write_infineon(tmp_path, num_chirps_per_frame=1, frame_repetition_time_s=5e-3)
    dwell = configured(command("configure", path)).dwell
    assert (dwell.sweeps, dwell.pattern_s, dwell.period_s) == (8, 5e-3, 0.04)
