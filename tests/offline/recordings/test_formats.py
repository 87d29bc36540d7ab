"""Knowing a file by its bytes and its name, files with headers among the samples, and several files as one."""

import bz2
import gzip
import pickle
import struct

import numpy as np
import pytest

from chirptrack import InputError
from chirptrack.offline.recordings import open_recording
from chirptrack.realtime.ingest import datatypes
from tests.support.frontend import CARRIER_HZ, RATE_HZ, config_with, interleaved, pmt
from tests.support.recordings import SAMPLES, read_all, saved, wav_bytes, write_sigmf

DATA = interleaved(SAMPLES)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (gzip.compress(DATA), "unpack it"),
        (bz2.compress(DATA), "a compressed archive"),
        (pickle.dumps(SAMPLES), "pickle"),
        (b"0.25,-0.5\r\n" * 500, "is text"),
        ("0.25\t-0.5\r\n".encode("utf-16") + "0.25\t-0.5\r\n".encode("utf-16-le") * 500, "is text"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        (b"BLUEEEEIEEEI" + DATA, "Midas BLUE"),
        (b"MCHQ" + DATA, "Heimdall 2"),
        (bytes([2, 1, 4, 3, 6, 5, 8, 7]) + DATA, "point cloud"),
        (b"\0\0\0\x18ftypM4A " + DATA, "cannot decode"),
        (b"\xd4\xc3\xb2\xa1" + DATA, "pcap"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_has_a_header_is_never_taken_for_bare_samples(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read_all(saved(tmp_path / "a.cfile", content))


@pytest.mark.parametrize(
    ("suffix", "datatype"), [("ci16", "ci16_le"), ("CI8", "ci8"), ("ci16_be", "ci16_be"), ("fc64", "cf64_le")]
)
def test_a_suffix_gives_the_datatype(tmp_path, suffix, datatype):
    path = saved(tmp_path / f"a.{suffix}", interleaved(datatypes.from_float(SAMPLES, datatype)))
    np.testing.assert_array_equal(read_all(path)[0], SAMPLES)


@pytest.mark.parametrize(("choice", "tuning"), [("stream", (2.4e6, 915e6)), ("config", (RATE_HZ, CARRIER_HZ))])
def test_a_recordings_own_tuning_wins_or_not_and_the_difference_is_said(tmp_path, choice, tuning):
    write_sigmf(tmp_path / "a", SAMPLES, {0: {"core:frequency": 915e6}}, **{"core:sample_rate": 2.4e6})
    for path in (tmp_path / "a", saved(tmp_path / "gqrx_20240501_120000_915000000_2400000_fc.raw", DATA)):
        recording, _ = open_recording(path, config_with(tmp_path, input={"tuning_from": choice}))
        frame = next(recording.frames())
        assert (frame.sample_rate_hz, frame.carrier_hz) == tuning
        assert [conflict.split()[0] for conflict in recording.conflicts] == ["input.sample_rate_hz", "input.carrier_hz"]


def test_planar_samples(tmp_path):
    path = saved(tmp_path / "a.bin", SAMPLES.tobytes())
    np.testing.assert_array_equal(read_all(path, input={"layout": "planar"})[0], SAMPLES)
    with pytest.raises(InputError, match="does not divide into 4"):
        read_all(saved(path, SAMPLES.tobytes()[:-8]), input={"layout": "planar"})


def one_channel(folder, kind, number, row):
    path = folder / f"channel{number}.{kind}"
    if kind == "npy":
        np.save(path, row)
    elif kind == "sigmf-meta":
        write_sigmf(path, row[None])
    else:
        saved(path, wav_bytes(np.stack([row.real, row.imag]), 16) if kind == "wav" else row.tobytes())
    return path


@pytest.mark.parametrize("kind", ["cfile", "npy", "wav", "sigmf-meta"])
def test_a_file_for_each_channel(tmp_path, kind):
    config = config_with(tmp_path, input={"datatype": "cf32_le", "channels": 4})
    paths = [one_channel(tmp_path, kind, 8 + number, row[: 200 - number]) for number, row in enumerate(SAMPLES)]
    recording, _ = open_recording(paths, config)
    np.testing.assert_array_equal(datatypes.to_float(next(recording.frames()).samples), SAMPLES[:, :197])
    assert ["differ in length" in warning for warning in recording.warnings] == [True]
    assert "not that of their numbers" in open_recording(sorted(paths), config)[0].warnings[-1]
    with pytest.raises(InputError, match="3 files for 4 channels"):
        open_recording(paths[:3], config)
    with pytest.raises(InputError, match="named twice"):
        open_recording(paths[:2] * 2, config)


def dictionary(**entries):
    return b"".join(b"\x09\x07" + pmt(key) + value for key, value in entries.items()) + b"\x06"


def meta_header(data_bytes, time_s, carrier_hz):
    def integer(value):
        return struct.pack(">Bi", 3, value)

    def size(value):
        return struct.pack(">BQ", 11, value)

    extras = dictionary(rx_freq=pmt(float(carrier_hz)))
    time = b"\x0c\0\0\0\2" + size(int(time_s)) + pmt(time_s % 1)
    sizes = {"strt": size(149 + len(extras)), "bytes": size(data_bytes), "size": integer(32)}
    return (
        dictionary(**sizes, cplx=b"\0", type=integer(5), rx_time=time, rx_rate=pmt(RATE_HZ), version=integer(0))
        + extras
    )


@pytest.mark.parametrize("is_detached", [False, True])
def test_gnu_radios_meta_sink_with_an_overflow_a_retune_and_a_kill(tmp_path, is_detached):
    headers = [meta_header(0, 0.0, 0), meta_header(1600, 100.0, 5000), meta_header(1600, 100.25, 5000)]
    headers.append(meta_header(0, 100.3, 6000))
    if is_detached:
        saved(tmp_path / "a.dat.hdr", b"".join(headers))
    segments = zip(headers, [b"", DATA[:1600], DATA[1600:3200], DATA[3200:]], strict=True)
    values, frames, (note,) = read_all(
        saved(tmp_path / "a.dat", DATA if is_detached else b"".join(map(b"".join, segments)))
    )
    np.testing.assert_array_equal(values, SAMPLES)
    assert [(frame.sample_index, frame.carrier_hz, frame.time_ns) for frame in frames[:3]] == [
        (0, 5000, 100_000_000_000),
        (250, 5000, 100_250_000_000),
        (300, 6000, 100_300_000_000),
    ]
    assert "gives no length" in note


def test_a_time_that_no_calendar_has_marks_a_damaged_header(tmp_path):
    with pytest.raises(InputError, match="no readable GNU Radio header"):
        read_all(saved(tmp_path / "a.dat", meta_header(len(DATA), 2.0**60, 5000) + DATA))


def heimdall_frame(samples, counter, kind=0, is_aligned=True):
    header = bytearray(1024)
    struct.pack_into(
        "<II20xI8xQ8xQI4xQ", header, 0, 0x2BF7B95A, kind, 4, 5000, 1000, samples.shape[1], 7000 + 50 * counter
    )
    for offset, value in {84: counter, 100: 32, 236: 1, 240: is_aligned}.items():
        struct.pack_into("<I", header, offset, value)
    return header + samples.tobytes()


def test_of_heimdalls_frames_only_aligned_antenna_data_is_used(tmp_path):
    parts = np.split(SAMPLES, 4, axis=1)
    stored = [heimdall_frame(parts[0], 0, is_aligned=False), heimdall_frame(parts[0], 1), heimdall_frame(parts[1], 2)]
    stored += [heimdall_frame(parts[0], 3, kind=3), heimdall_frame(parts[2], 4), heimdall_frame(parts[3], 5)[:-80]]
    values, frames, warnings = read_all(saved(tmp_path / "a.iqf", b"".join(stored)))
    np.testing.assert_array_equal(values, SAMPLES[:, :190])
    assert [frame.sample_index for frame in frames] == [0, 50, 150, 200]
    assert frames[0].time_ns == 7_000_000_000
    assert "truncated" in warnings[0]
    assert "2 of Heimdall's frames" in warnings[1]
