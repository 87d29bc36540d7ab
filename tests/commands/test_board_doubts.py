"""A chip's files that could be misread in silence: each gives its echo, or says what is in doubt."""

import json

import h5py
import numpy as np
import pytest
import scipy.io

import chirptrack
from tests.support.captures import CFG, PCAP_HEADER, capture_bytes, packets, pcap_record, radar_config, write_infineon
from tests.support.chips import ECHO, assert_echo, edited, heard, settings_of, written
from tests.support.frontend import command, config_with

CUBE = heard()
WORDS = capture_bytes(CUBE, "dca1000-swapped")
BUFFER, PLATFORM = "adcbufCfg -1 0 1 1 1", "% Platform:xWR18xx"
THREE_AT_60 = {
    "Cfg 0 77": "Cfg 0 60",
    "frameCfg 0 1": "chirpCfg 1 1 0 0 0 0 0 2\nchirpCfg 2 2 0 0 0 0 0 4\nframeCfg 0 2",
}


def process(folder, data, changes=None, *arguments, name="a.cfg"):
    capture = written(folder, "a.bin", data) if isinstance(data, bytes) else data
    return command("process", capture, "-c", written(folder, name, edited(changes or {})), *arguments)


def test_what_was_assumed_is_always_said_and_is_no_warning(tmp_path):
    said = (
        "a.cfg: read as xWR1843BOOST (by its Platform comment); two lanes (as that board has); Q first (by adcbufCfg)"
    )
    result = process(tmp_path, WORDS)
    assert f"note: {said}" in result.stderr and "warning" not in result.stderr
    assert f"note: {said}" in command("inspect", tmp_path / "a.bin").stdout
    assert said in command("configure", tmp_path / "a.cfg").stdout.replace("\n# ", " ")
    chirptrack.Stream(tmp_path / "a.cfg", warn=(told := []).append)
    assert told == [said]


@pytest.mark.parametrize(
    ("changes", "layout"),
    [
        ({BUFFER: "testFmkCfg 0 0 1 1\nsetProfileCfg disable ADC disable"}, "dca1000"),
        ({BUFFER: "teskFmkCfg 0 0 0 1", "18xx": "14xx"}, "dca1000-4-lane"),
    ],
)
def test_the_streaming_firmwares_own_command_puts_i_first(tmp_path, changes, layout):
    assert_echo(result := process(tmp_path, capture_bytes(CUBE, layout), changes))
    assert "warning" not in result.stderr


@pytest.mark.parametrize("layout", ["dca1000", "dca1000-swapped"])
@pytest.mark.parametrize("line", ["", BUFFER + "\ntestFmkCfg 0 0 1 1"])
def test_leakage_settles_a_doubt_of_i_and_q(tmp_path, line, layout):
    result = process(tmp_path, capture_bytes(heard([ECHO, (0.2, 0, 0, 0, 900)]), layout), {BUFFER: line})
    assert [round(source["radar"]["range_m"], 1) for source in result.messages()[0]["sources"]] == [0.2, 3]
    assert "first (by the samples)" in result.stderr
    assert ("adcbufCfg and testFmkCfg disagree" in result.stderr) == bool(line)


def test_without_leakage_that_doubt_is_a_warning(tmp_path):
    assert "warning: a.cfg: the order of I and Q is in doubt" in process(tmp_path, WORDS, {BUFFER: ""}).stderr


@pytest.mark.parametrize("signs", ["", "compRangeBiasAndRxChanPhase 0" + " 1 0 -1 0" * 6])
def test_the_samples_tell_an_ods_from_the_board_that_its_file_implies(tmp_path, signs):
    changes, echo = THREE_AT_60 | {"18xx": "68xx", "sensorStart": signs}, (3, 1.5, 25, 15)
    antennas = [(0, 0), (2, 0), (2, -2)], [(0, 0), (0, -1), (1, -1), (1, 0)]
    cube = heard([echo], *antennas, ghz=60.42, slope=59.9997e12, pitch_m=2.426e-3) * np.c_[[1, -1, -1, 1]]
    assert_echo(result := process(tmp_path, capture_bytes(cube, "dca1000-swapped"), changes), echo)
    assert "taken for an xWR6843ISK-ODS, but it may be an" in result.stderr
    unsettled = command("configure", tmp_path / "a.cfg").stderr
    assert f"taken for an xWR6843{'AOP' if signs else 'ISK'}, but" in unsettled and "ODS" in unsettled
    assert_echo(result := process(tmp_path, tmp_path / "a.bin", changes, "--board", "6843ODS"), echo)
    assert "warning" not in result.stderr


@pytest.mark.parametrize(
    ("name", "changes", "board"),
    [
        ("a.cfg", {BUFFER: "adcbufCfg 0 0 1 1", "15 5": "15 3", "0 0 4": "0 0 2"}, "xWR1642BOOST"),
        ("a.cfg", {BUFFER: "adcbufCfg 0 1 0 1"}, "xWR1443BOOST"),
        ("a.cfg", {}, "xWR1843BOOST"),
        ("parking_aop.cfg", {}, "xWR1843AOP"),
        ("xwr18xx_2d.cfg", {"15 5": "15 3", "0 0 4": "0 0 2"}, "xWR1843BOOST"),
        ("ODS_6m.cfg", THREE_AT_60, "xWR6843ISK-ODS"),
        ("methods.cfg", THREE_AT_60, "xWR6843ISK"),
    ],
)
def test_the_board_of_a_file_that_names_none(tmp_path, name, changes, board):
    assert (
        f"read as {board} (" in command("configure", written(tmp_path, name, edited(changes | {PLATFORM: ""}))).stdout
    )


def test_plain_pairs_are_read_as_such_or_named_as_the_remedy(tmp_path):
    pairs = capture_bytes(1j * CUBE.conj(), "planar")
    assert_echo(result := process(tmp_path, pairs))
    assert 'is read with input.layout = "planar"' in result.stderr
    inspected = command("inspect", tmp_path / "a.bin", "-c", radar_config(tmp_path))
    assert inspected.status == 1 and 'set input.layout = "planar"' in inspected.stdout


@pytest.mark.parametrize("every", [1, 9])
def test_interference_is_taken_neither_for_a_wrong_order_nor_for_a_frames_start(tmp_path, every):
    cube, rng = heard([(*ECHO, 5)], frames=4).reshape(-1, 4, 64), np.random.default_rng(0)
    for ramp in cube[::every]:
        ramp[:, rng.integers(56) :][:, :8] += np.round(3000 * np.exp(7j * rng.random(8)))
    written(tmp_path, "a.cfg", CFG)
    said = command("inspect", written(tmp_path, "a.bin", capture_bytes(cube, "dca1000-swapped"))).stdout
    assert "two lanes (as that board has)" in said and "within a frame" not in said


@pytest.mark.parametrize("range_m", [0.625, 1.25, 3.125])
def test_a_lone_tone_that_another_order_leaves_pure_changes_nothing(tmp_path, range_m):
    written(tmp_path, "a.cfg", edited({"adcCfg 2 1": "adcCfg 2 0"}))
    capture = written(tmp_path, "a.bin", capture_bytes(heard([(range_m, 0, 0, 0)]).real, "dca1000"))
    assert "two lanes (as that board has)" in command("inspect", capture).stdout


def test_the_environment_has_the_last_word(tmp_path, monkeypatch):
    monkeypatch.setenv("CHIRPTRACK_INPUT__LAYOUT", "planar")
    said = process(tmp_path, WORDS).stderr
    assert 'set input.layout = "dca1000"' in said and "lanes" not in said


def test_the_slope_is_truncated_as_the_chip_does_it(tmp_path):
    far = (50, 1.5, 25, 0)
    cube = heard([far], ghz=77.0368, slope=109 * 48.2798e9)
    assert_echo(process(tmp_path, capture_bytes(cube, "dca1000-swapped"), {"0 0 60 1": "0 0 5.3 1"}), far)


def test_an_array_of_virtual_channels(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["radar"] = CUBE.reshape(1, 16, 8, 64).astype(np.complex64)
    monkeypatch.setenv("CHIRPTRACK_INPUT__AXES", '["dwell", "sweep", "channel", "sample"]')
    assert_echo(process(tmp_path, tmp_path / "a.h5"))


@pytest.mark.parametrize("shape", [(-1,), (4, -1), (1, 16, 2, 4, 128)])
def test_the_cards_words_saved_with_numpy(tmp_path, shape):
    np.save(tmp_path / "a.npy", words := np.frombuffer(WORDS, "<i2").reshape(shape))
    assert_echo(process(tmp_path, tmp_path / "a.npy"))
    np.save(tmp_path / "a.npy", words.astype(float))
    assert "save the card's words as int16" in process(tmp_path, tmp_path / "a.npy").error


@pytest.mark.parametrize("link", [113, 276, 101])
def test_a_pcap_of_any_interface(tmp_path, link):
    records = b"".join(pcap_record(each, 4098, link) for each in packets(WORDS, "wire"))
    assert_echo(process(tmp_path, PCAP_HEADER[:20] + link.to_bytes(4, "little") + records))
    assert "no UDP datagram to port 4098" in process(tmp_path, PCAP_HEADER + records).error
    assert "link type 7" in process(tmp_path, PCAP_HEADER[:20] + bytes([7, 0, 0, 0]) + records).error


def test_frames_of_one_loop_are_gathered_or_the_user_is_told_how(tmp_path):
    slow = (3, 0.5, 25, 0)
    cube = heard([slow], starts_us=np.add.outer(1000 * np.arange(32), [0, 100]))
    assert_echo(process(tmp_path, capture_bytes(cube, "dca1000-swapped"), {"16 0 50": "1 0 1"}), slow)
    said = command("configure", written(tmp_path, "a.cfg", edited({"16 0 50": "1 0 20"}))).stderr
    assert "no velocity is measured" in said and "dwell.pattern_s = 0.02" in said


@pytest.mark.parametrize("late", [0, 5, 30])
def test_a_capture_that_starts_within_a_frame(tmp_path, late):
    ramps = heard(frames=5).reshape(-1, 4, 64)[late:][:128]
    result = process(tmp_path, capture_bytes(ramps, "dca1000-swapped"))
    assert_echo(result, dwells=3 if late else 4, moved_m=0.075 * bool(late))
    assert ("began within a frame" in result.stderr) == bool(late)
    own = radar_config(tmp_path, input={"layout": "dca1000-swapped"})
    advice = f"set waveform.start_sample = {64 * (32 - late)}"
    assert (advice in command("inspect", tmp_path / "a.bin", "-c", own).stdout) == bool(late)


def test_a_file_for_each_frame(tmp_path, monkeypatch):
    for number, frame in zip((8, 9, 10), heard(frames=3).reshape(3, 16, 2, 4, 64), strict=True):
        np.save(tmp_path / f"{number}.npy", frame.transpose(3, 0, 2, 1))
    monkeypatch.setenv("CHIRPTRACK_INPUT__AXES", '["sample", "sweep", "channel", "transmitter"]')
    assert_echo(command("process", *sorted(tmp_path.glob("*.npy")), "-c", written(tmp_path, "a.cfg", CFG)), dwells=3)


def test_doubles_that_matlab_stores_as_integers_keep_their_size(tmp_path):
    tone = np.round(200 * np.cos(np.arange(2048) * 1.3) + np.random.default_rng(0).normal(0, 2, (4, 2048)))
    scipy.io.savemat(tmp_path / "a.mat", {"x": tone.astype(np.int16)})
    data = bytearray((tmp_path / "a.mat").read_bytes())
    assert data[144] == 10  # the array's class: int16
    config, amplitudes = config_with(tmp_path, input={"carrier_hz": None}), []
    for data[144] in (10, 6):
        result = command("process", written(tmp_path, "a.mat", bytes(data)), "-c", config)
        amplitudes.append(result.messages()[0]["sources"][0]["amplitude"])
    assert amplitudes == pytest.approx([200 / 32768, 200], rel=0.02)


@pytest.mark.parametrize(
    ("pairs", "words"), [(" 0.9 0.1" * 8, "too few pairs"), (" 0.9 0.1" * 11 + " 0.001 0", "next to zero")]
)
def test_a_calibration_that_cannot_be_used_is_named(tmp_path, pairs, words):
    path = written(tmp_path, "a.cfg", f"{CFG}compRangeBiasAndRxChanPhase 0{pairs}")
    assert words in command("configure", path).stderr
    assert settings_of(path).conditioning.gain_db is None


@pytest.mark.parametrize(
    ("receivers", "chip"), [([3], "BGT60TR13C"), ([1], "BGT60UTR11AIP"), ([1, 2, 3], "BGT60TR13C")]
)
def test_infineon_with_one_receiver_or_no_sample_rate(tmp_path, receivers, chip):
    slope, echo = 1.5e9 / 67.1125e-6, (1.5, 1, 20 * (len(receivers) > 1), 0)
    places = [(0, 0), (1, -1), (1, 0)][: len(receivers)]
    # At 1 MHz, the beats are those of twice the slope at 2 MHz.
    radar = {"ghz": 61.5 - 64e-15 * slope, "slope": 2 * slope, "pitch_m": 2.5e-3}
    cube = heard([echo], [(0, 0)], places, starts_us=400 * np.arange(32), **radar)
    config = write_infineon(tmp_path, 2048 + cube.real.swapaxes(1, 2), rx_antennas=receivers)
    table = json.loads(config.read_text())
    del table["device_config"]["fmcw_single_shape"]["sample_rate_Hz"]
    config.write_text(json.dumps(table))
    config.with_name("meta.json").write_text(json.dumps({"description": chip}))
    assert_echo(result := command("process", tmp_path), echo)
    assert (result.messages()[0]["sources"][0]["doa_deg"] is None) == (len(receivers) == 1)


def test_echoes_that_beat_with_one_another_are_not_taken_for_channels(tmp_path):
    """Their power repeats every 7 samples, and so every 28 values."""
    cube = heard([(1, 0, 0, 0), (1 + 5 / 7, 0, 0, 0)], frames=3)
    path = written(tmp_path, "a.bin", cube.swapaxes(2, 3).astype(np.complex64).tobytes())
    source = {"layout": "interleaved", "datatype": "cf32_le"}
    assert "input.channels" not in command("inspect", path, "-c", radar_config(tmp_path, input=source)).stdout
    halved = radar_config(tmp_path, input=source, array={"sensors": 3})
    assert "input.channels = 4" in "".join(command("inspect", path, "-c", halved)[1:])
