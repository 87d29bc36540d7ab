"""A radar's captures: the order of their samples, their losses and their size."""

import itertools
import re

import numpy as np
import pytest

from chirptrack import InputError
from chirptrack.config import load_settings
from chirptrack.offline.recordings import dca1000, open_recording
from chirptrack.realtime.ingest import datatypes, make_decoder
from tests.support.captures import (
    DWELL_SNAPSHOTS,
    PAYLOAD_BYTES,
    PCAP_HEADER,
    SAMPLES,
    as_stream,
    capture_bytes,
    packets,
    pcap_record,
    radar_config,
    scene,
)
from tests.support.recordings import saved

CUBE = scene()
STREAM, DATA = as_stream(CUBE), capture_bytes(CUBE, "dca1000")
SWEEP_BYTES = 4 * 4 * SAMPLES


def read(paths, folder, **sections):
    """The stream with NaN in its gaps, and the warnings."""
    recording, _ = open_recording(paths, radar_config(folder, **sections))
    frames = list(recording.frames(1000))
    values = np.full((recording.channels, frames[-1].end_index), np.nan, complex)
    for frame in frames:
        values[:, frame.sample_index : frame.end_index] = datatypes.to_float(frame.samples)
    return values, recording.warnings


def without_packets(*numbers):
    expected = STREAM.copy()
    for number in numbers:
        first, last = number * PAYLOAD_BYTES // SWEEP_BYTES, ((number + 1) * PAYLOAD_BYTES - 1) // SWEEP_BYTES
        expected[:, first * SAMPLES : (last + 1) * SAMPLES] = np.nan
    return expected


@pytest.mark.parametrize("layout", ["dca1000", "dca1000-swapped", "dca1000-4-lane", "planar"])
@pytest.mark.parametrize(
    ("is_real", "bits", "receivers"), [(False, 16, 4), (True, 16, 4), (False, 12, 2), (True, 14, 2)]
)
def test_each_layout_in_a_file_and_on_the_wire(tmp_path, layout, is_real, bits, receivers):
    cube = (CUBE.real if is_real else CUBE)[..., :receivers, :]
    data, expected = capture_bytes(cube, layout, bits), as_stream(cube) * 2 ** (16 - bits)
    source = {"layout": layout, "datatype": "ri16_le" if is_real else "ci16_le", "adc_bits": bits, "format": "raw"}
    values, warnings = read(saved(tmp_path / "a.bin", data), tmp_path, input=source, array={"sensors": receivers})
    np.testing.assert_array_equal(values, expected)
    assert warnings == []

    decoder = make_decoder(load_settings(tmp_path / "radar.toml"))
    messages = (data[start : start + PAYLOAD_BYTES] for start in range(0, len(data), PAYLOAD_BYTES))
    frames = [frame for message in messages for frame in decoder.decode([message], 0)]
    np.testing.assert_array_equal(np.hstack([datatypes.to_float(frame.samples) for frame in frames]), expected)


def test_two_lanes_against_words_written_out_by_hand(tmp_path):
    words = np.resize(np.array([1, 2, 10, 20], "<i2"), len(DATA) // 2)
    for layout, first_two in [("dca1000", [1 + 10j, 2 + 20j]), ("dca1000-swapped", [10 + 1j, 20 + 2j])]:
        values, _ = read(
            saved(tmp_path / "a.bin", words.tobytes()), tmp_path, input={"layout": layout, "datatype": None}
        )
        assert (32768 * values[0, :2]).tolist() == first_two


def test_a_split_capture_is_joined_in_the_order_of_its_numbers(tmp_path):
    edges = [*range(0, len(DATA), 8190), len(DATA)]
    paths = [saved(tmp_path / f"a_Raw_{n}.bin", DATA[a:b]) for n, (a, b) in enumerate(itertools.pairwise(edges))]
    saved(tmp_path / "other_Raw_13.bin", DATA)
    assert len(paths) == 13
    for given in (paths[0], paths[10], sorted(paths)):
        np.testing.assert_array_equal(read(given, tmp_path)[0], STREAM)
    data = capture_bytes(CUBE, "planar")
    reordered = [saved(tmp_path / f"b_Raw_{n}.bin", part) for n, part in enumerate((data[:5000], data[5000:]))]
    np.testing.assert_array_equal(read(reordered[0], tmp_path, input={"layout": "planar"})[0], STREAM)
    paths[9].unlink()
    values, warnings = read(paths[0], tmp_path)
    np.testing.assert_array_equal(values, STREAM[:, : 9 * 8190 // SWEEP_BYTES * SAMPLES])
    assert "part 9 of the capture is missing" in warnings[0]


@pytest.mark.parametrize("kind", ["file", "wire", "pcap"])
@pytest.mark.parametrize("lost", [(), (0,), (1,), (30, 31, 50)])
def test_packets_are_put_in_order_and_a_lost_one_is_a_gap(tmp_path, kind, lost):
    records = packets(DATA, kind)
    order = [*range(10), 12, 10, 11, 11, *range(13, len(records))]
    opening = PCAP_HEADER + pcap_record(b"a reply to a command", 4096) if kind == "pcap" else b""
    path = saved(tmp_path / "a.bin", opening + b"".join(records[n] for n in order if n not in lost))
    values, warnings = read(path, tmp_path)
    np.testing.assert_array_equal(values, without_packets(*lost))
    assert "1,456 bytes came twice" in warnings[0]
    assert [f"lost {len(lost) * PAYLOAD_BYTES:,} bytes" in warning for warning in warnings[1:]] == [True] * bool(lost)


@pytest.mark.parametrize("scan_bytes", [1 << 20, 1000])
def test_packets_filled_with_zeros_are_gaps(tmp_path, monkeypatch, scan_bytes):
    monkeypatch.setattr(dca1000, "_SCAN_BYTES", scan_bytes)
    data = bytearray(DATA)
    for number in (0, 20, 21, 40):
        data[number * PAYLOAD_BYTES : (number + 1) * PAYLOAD_BYTES] = bytes(PAYLOAD_BYTES)
    values, warnings = read(saved(tmp_path / "a.bin", data), tmp_path)
    np.testing.assert_array_equal(values, without_packets(0, 20, 21, 40))
    assert "lost 5,82" in warnings[0]


def test_one_stray_header_costs_only_the_bytes_that_it_displaced(tmp_path):
    path = saved(tmp_path / "a.bin", packets(DATA, "wire")[0][:PAYLOAD_BYTES] + DATA[PAYLOAD_BYTES:])
    values, warnings = read(path, tmp_path)
    assert np.count_nonzero(values != STREAM) == 3
    assert "stray packet header" in warnings[0]


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"waveform": {"sweep_s": 56 / 2e6}}, r"try waveform\.sweep_s = 3\.2e-05 \(64 samples\)"),
        ({"dwell": {"transmitters_m": [[0, 0]] * 5}}, r"try 2 in dwell\.transmitters_m"),
        ({"array": {"sensors": 5}}, r"input\.channels = 4"),
    ],
)
def test_a_size_that_does_not_fit_names_the_setting_that_the_samples_call_for(tmp_path, sections, words):
    try:
        (message,) = read(saved(tmp_path / "a.bin", DATA), tmp_path, **sections)[1]
    except InputError as error:
        message = str(error)
    assert re.search(words, message)


def test_such_a_capture_is_refused_if_its_sweeps_clearly_do_not_line_up(tmp_path):
    with pytest.raises(InputError, match="repeat at another length"):
        read(saved(tmp_path / "a.bin", DATA), tmp_path, array={"sensors": 5})


def test_a_size_that_does_not_fit_is_only_a_warning_if_the_sweeps_line_up(tmp_path):
    (warning,) = read(saved(tmp_path / "a.bin", DATA), tmp_path, dwell={"sweeps": 17})[1]
    assert "try dwell.sweeps = 16" in warning
    mover = CUBE - CUBE.mean(1, keepdims=True)
    values, (warning,) = read(saved(tmp_path / "a.bin", capture_bytes(mover, "dca1000")[: len(DATA) // 2]), tmp_path)
    assert values.shape[1] == 1.5 * DWELL_SNAPSHOTS
    assert "holds 1.5 dwells" in warning


NAMES = ["dwell", "sweep", "transmitter", "channel", "sample"]


@pytest.mark.parametrize("order", list(itertools.permutations(range(5)))[::17])
def test_named_axes_in_any_order(tmp_path, order):
    np.save(tmp_path / "a.npy", CUBE.transpose(order) / 32768)
    values, warnings = read(tmp_path / "a.npy", tmp_path, input={"axes": [NAMES[axis] for axis in order]})
    np.testing.assert_array_equal(values, STREAM)
    assert warnings == []


def test_dwells_that_are_not_gated_keep_their_places_in_the_stream(tmp_path):
    np.save(tmp_path / "a.npy", CUBE / 32768)
    sections = {"waveform": {"gated": False, "interval_s": 32e-6}, "dwell": {"period_s": 2e-3}}
    values, _ = read(tmp_path / "a.npy", tmp_path, input={"axes": NAMES}, **sections)
    np.testing.assert_array_equal(np.hstack([values[:, n * 4000 :][:, :DWELL_SNAPSHOTS] for n in range(3)]), STREAM)


def test_ramps_in_the_order_sent_need_no_axis_of_transmitters_and_i_and_q_may_come_last(tmp_path):
    np.save(tmp_path / "a.npy", np.stack([CUBE.real, CUBE.imag], -1).astype(np.int16).reshape(-1, 4, SAMPLES, 2))
    values, _ = read(tmp_path / "a.npy", tmp_path, input={"axes": ["sweep", "channel", "sample"]})
    np.testing.assert_array_equal(values, STREAM)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({}, r'perhaps \["dwell", "sweep", "transmitter", "channel", "sample"\]'),
        ({"input": {"axes": NAMES[1:]}}, "names 4 axes"),
        ({"input": {"axes": [*NAMES[:4], "sweep"]}}, "name each axis once"),
        ({"input": {"axes": NAMES}, "waveform": {"sweep_s": 16e-6}}, r"makes 32: .*waveform\.sweep_s"),
        ({"input": {"axes": NAMES}, "dwell": {"sweeps": 8}}, r"makes 8: .*dwell\.sweeps"),
        ({"input": {"axes": NAMES}, "dwell": {"transmitters_m": [[0, 0]]}}, r"makes 1: .*dwell\.transmitters_m"),
    ],
)
def test_an_array_that_disagrees_with_the_configuration_is_refused(tmp_path, sections, words):
    np.save(tmp_path / "a.npy", CUBE)
    with pytest.raises(InputError, match=words):
        read(tmp_path / "a.npy", tmp_path, **sections)
