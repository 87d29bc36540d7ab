"""TI's ways of firing, from a .cfg and a capture to the echo."""

import numpy as np
import pytest

from chirptrack_clients import dca1000
from chirptrack_clients.bridging.service_config import ServiceConfig
from tests.support.captures import CFG, capture_bytes
from tests.support.chips import ECHO, LINE, assert_echo, edited, heard, settings_of, written
from tests.support.frontend import command

OFF, RAISED, HIGH_ECHO = np.nan, [(0, 0), (2, 1), (4, 0)], (1.5, 1.5, 25, 10)
CHIRPS = "chirpCfg 0 0 0 0 0 0 0 1\nchirpCfg 1 1 0 0 0 0 0 4\nframeCfg 0 1"
SUBFRAMES = edited(
    {
        "Mode 1": "Mode 3",
        "frameCfg 0 1 16 0 50 1 0": "profileCfg 1 77 7 7 60 0 0 20 1 100 2000 0 0 30\nchirpCfg 2 2 1 0 0 0 0 1\n"
        "advFrameCfg 3 0 0 1 0\nsubFrameCfg 0 0 2 1 5 10 0 1 1 10\nsubFrameCfg 1 0 0 2 16 30 0 1 1 30\n"
        "subFrameCfg 2 0 2 1 3 10 0 1 1 10",
    }
)
AWR2944 = """channelCfg 15 15 0
adcCfg 2 0
adcbufCfg -1 1 0 1 1
profileCfg 0 77 60 7 40 0 0 60 1 64 2000 0 0 30
chirpCfg 0 5 0 0 0 0 0 15
frameCfg 0 5 16 0 64 50 1 0
ddmPhaseShiftAntOrder 0 2 3 1
"""
GEOMETRY = "antGeometryCfg 1 0 1 1 1 2 1 3 0 2 0 3 0 4 0 5 1 4 1 5 1 6 1 7 1 8 1 9 1 10 1 11 0.5 0.8\n"
LOW_POWER = "channelCfg 7 3 0\nchirpComnCfg 50 0 0 64 1 40 0\nchirpTimingCfg 10 14 0 60 60\nframeCfg 32 0 2500 1 50 0\n"


def with_masks(*masks):
    chirps = [f"chirpCfg {number} {number} 0 0 0 0 0 {mask}" for number, mask in enumerate(masks)]
    return edited({CHIRPS: "\n".join([*chirps, f"frameCfg 0 {len(masks) - 1}"])})


def process(folder, data, text, subframe=""):
    return command("process", written(folder, "a.bin", data), "-c", f"{written(folder, 'a.cfg', text)}{subframe}")


@pytest.mark.parametrize(
    ("text", "phases_deg", "echo"),
    [
        (with_masks(5, 5) + "bpmCfg -1 1 0 1", [[0, OFF, 0], [0, OFF, 180]], ECHO),
        (with_masks(5, 2, 5) + "bpmCfg -1 1 0 2", [[0, OFF, 0], [OFF, 0, OFF], [0, OFF, 180]], HIGH_ECHO),
        (with_masks(2, 5), [[OFF, 0, OFF], [0, OFF, 0]], HIGH_ECHO),
        (with_masks(1, 1, 4, 4), [[0, OFF, OFF]] * 2 + [[OFF, OFF, 0]] * 2, ECHO),
        (with_masks(5), [[0, OFF, 0]], ECHO),
        (edited({"40 0 0 60": "40 0 0x400000 60"}), [[0, OFF, OFF], [OFF, OFF, 90]], ECHO),
    ],
    ids=["BPM", "BPM and TDM", "joint and TDM", "twice each", "joint", "shifted"],
)
def test_transmitters_that_fire_together_or_out_of_phase(tmp_path, text, phases_deg, echo):
    cube = heard([echo], RAISED, phases_deg=phases_deg)
    assert_echo(process(tmp_path, capture_bytes(cube, "dca1000-swapped"), text), echo)


def test_transmitters_that_always_fire_in_phase_are_one(tmp_path):
    dwell = settings_of(written(tmp_path, "a.cfg", with_masks(5, 5))).dwell
    assert (dwell.sweeps, dwell.transmitters_m, dwell.transmit_phases_deg) == (32, ((0, 0.0038, 0),), None)


@pytest.mark.parametrize(("chirp", "starts_us"), [("0 0 0 0 0 {} 0 1", [0, 100]), ("1 1 0 0 0 {} 0 4", [0, 300])])
def test_a_chirp_idles_before_its_ramp(tmp_path, chirp, starts_us):
    cube = heard(starts_us=np.add.outer(400 * np.arange(16), starts_us))
    assert_echo(process(tmp_path, capture_bytes(cube, "dca1000-swapped"), edited({chirp.format(0): chirp.format(200)})))


@pytest.mark.parametrize("is_last_sent", [True, False])
def test_the_subframe_that_is_named_is_processed(tmp_path, is_last_sent):
    other = np.random.default_rng(0).integers(-999, 999, 4 * 100 * 2, "<i2").tobytes()
    frames = [
        5 * other + capture_bytes(frame, "dca1000-swapped") + 3 * is_last_sent * other for frame in heard(frames=3)
    ]
    text = SUBFRAMES + "lvdsStreamCfg 2 0 0 0" * (not is_last_sent)
    assert_echo(result := process(tmp_path, b"".join(frames), text, ":1"), dwells=3)
    assert np.diff([message["time_s"] for message in result.messages()]) == pytest.approx(0.05)
    assert "warning" not in result.stderr


def test_a_subframe_must_be_named_and_cannot_be_served_raw(tmp_path, monkeypatch):
    path = written(tmp_path, "a.cfg", SUBFRAMES)
    assert "as a.cfg:0 or a.cfg:1 or a.cfg:2" in command("configure", path).error
    assert "no subframe 3" in command("configure", f"{path}:3").error
    assert settings_of(f"{path}:2").input.skip_bytes == (5 * 1600 + 32 * 1024, 0)
    assert "no subframe 1" in command("configure", f"{written(tmp_path, 'b.cfg', CFG)}:1").error
    monkeypatch.setenv("CHIRPTRACK_INPUT__FORMAT", "raw")
    assert "input.skip_bytes is for files" in command("serve", "--check", "-c", f"{path}:1").error


@pytest.mark.parametrize("is_listed", [False, True])
def test_the_awr2944s_ddm_with_its_calibration(tmp_path, is_listed):
    """The second capture has the filler of a card that stores four lanes."""
    phases_deg = np.round(-np.outer(range(6), [0, 3, 1, 2]) % 6 / 6 * 64) * 5.625
    errors, echo = np.exp(2j * np.pi * np.random.default_rng(2).random((4, 4))), (1.5, -7, 25, 10)
    cube = sum(
        heard([echo], [place], LINE, phases_deg=phases_deg[:, [number]], pitch_m=1.9e-3) * errors[number, :, None]
        for number, place in enumerate([(0, 0), (2, 1.6), (4, 0), (8, 0)])
    )
    factors = 1 / errors[[0, 1, 2, 3] if is_listed else [0, 2, 3, 1]].ravel()
    text = (
        AWR2944 + GEOMETRY * is_listed + "antennaCalibParams " + " ".join(f"{z.imag:.4f} {z.real:.4f}" for z in factors)
    )
    words = np.frombuffer(capture_bytes(cube.real.round(), "dca1000"), "<i2").reshape(-1, 2)
    assert_echo(process(tmp_path, np.pad(words, ((0, 0), (0, 2 * is_listed))).tobytes(), text), echo)


def test_the_awr2944_in_turns(tmp_path):
    text = edited({"0 5 0 0 0 0 0 15": "0 0 0 0 0 0 0 1\nchirpCfg 1 1 0 0 0 0 0 8", "Cfg 0 5": "Cfg 0 1"}, AWR2944)
    dwell = settings_of(written(tmp_path, "a.cfg", text)).dwell
    assert (dwell.period_s, dwell.transmitters_m, dwell.transmit_phases_deg) == (
        0.05,
        ((0, 0, 0), (0, 0.0152, 0)),
        None,
    )


def test_the_xwrl6432s_settings(tmp_path):
    text = edited({"50 0 0 64 1 40": "20 0 0 64 1 30", "10 14 0 60": "20 20 0 40"}, LOW_POWER)
    made = settings_of(written(tmp_path, "a.cfg", text))
    assert (made.input.sample_rate_hz, made.input.datatype, made.waveform.sweep_s) == (5e6, "ri16_le", 64 / 5e6)
    assert (made.waveform.frequency_hz, made.waveform.bandwidth_hz) == (60.16e9, 512e6)
    assert (made.dwell.sweeps, len(made.dwell.transmitters_m), made.dwell.period_s) == (16, 2, 0.05)
    for changes, words in [({"Cfg 7 3": "Cfg 153 255"}, "three receivers"), ({"40 60": "40 77"}, "antGeometryCfg")]:
        assert words in command("configure", written(tmp_path, "a.cfg", edited(changes, text))).error


@pytest.mark.parametrize(
    ("changes", "phases_deg", "within_us", "burst_us"),
    [
        ({"64 1 40": "64 4 40", "32 0 2500 1": "2 0 250 16"}, [[0, 0], [0, 180]], [0, 50], 250),
        ({"32 0 2500 1": "2 2 300 16"}, None, [0, 100], 300),
        ({"32 0 2500 1": "8 0 600 16"}, None, 50 * np.arange(8), 600),
        (
            {"32 0 2500 1 50 0": "2 0 100 16 50 0\nantGeometryCfg 0 0 1 1 0 2 0 1 1 2 0 3 2.418 2.418"},
            None,
            [0, 50],
            100,
        ),
    ],
    ids=["BPM", "accumulated", "long bursts", "listed"],
)
def test_the_xwrl6432s_bursts(tmp_path, monkeypatch, changes, phases_deg, within_us, burst_us):
    phases_deg = np.add(phases_deg or [[0, OFF], [OFF, 0]], [0, 180])
    starts_us, antennas = (
        np.add.outer(burst_us * np.arange(16), within_us),
        ([(0, 0), (1, 0)], [(0, 0), (1, -1), (2, 0)]),
    )
    radar = {"ghz": 60.42, "slope": 60e12, "pitch_m": 2.418e-3}
    cube = heard([HIGH_ECHO], *antennas, phases_deg=phases_deg, starts_us=starts_us, **radar) * np.c_[[1, -1, 1]]
    np.save(tmp_path / "a.npy", cube.real.astype(np.int16))
    monkeypatch.setenv("CHIRPTRACK_INPUT__AXES", '["dwell", "sweep", "channel", "sample"]')
    config = written(tmp_path, "a.cfg", edited(changes, LOW_POWER))
    assert_echo(command("process", tmp_path / "a.npy", "-c", config), HIGH_ECHO)


def test_the_bridge_counts_a_patterns_ramps_and_refuses_subframes(tmp_path):
    def options(text, subframe=""):
        made = command("configure", f"{written(tmp_path, 'a.cfg', text)}{subframe}").stdout
        return dca1000._options_from(ServiceConfig(written(tmp_path, "a.toml", made)))

    assert options(AWR2944)["dwell_ramps"] == 6 * 16
    with pytest.raises(ValueError, match="cannot part subframes"):
        options(SUBFRAMES, ":1")
