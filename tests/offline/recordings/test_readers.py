import contextlib
import io
import json
import tarfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import wavfile

from chirptrack import InputError
from chirptrack.offline.recordings import open_recording
from chirptrack.realtime.ingest import datatypes
from tests.support.frontend import CARRIER_HZ, RATE_HZ, interleaved
from tests.support.recordings import (
    GEOMETRY,
    SAMPLES,
    assert_read_in_little_memory,
    edit_json,
    read_all,
    saved,
    wav_bytes,
    write_collection,
    write_sigmf,
)


def npy_bytes(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.mark.parametrize("container", ["plain", "extensible", "rf64"])
@pytest.mark.parametrize(
    ("bits", "is_float"), [(8, False), (16, False), (24, False), (32, False), (32, True), (64, True)]
)
def test_wav(tmp_path, bits, is_float, container):
    path = saved(tmp_path / "a.WAV", wav_bytes(SAMPLES.real, bits, is_float, container))
    values, frames, warnings = read_all(path, input={"sample_rate_hz": 5})
    np.testing.assert_array_equal(values, SAMPLES.real)
    assert (frames[0].sample_rate_hz, warnings) == (RATE_HZ, [])


def test_wav_from_scipy_with_i_and_q_in_turn(tmp_path):
    wavfile.write(tmp_path / "iq.wav", 1000, np.ascontiguousarray(SAMPLES.T).view(np.float32))
    np.testing.assert_array_equal(read_all(tmp_path / "iq.wav", input={"datatype": "ci16_le"})[0], SAMPLES)
    with pytest.raises(InputError, match=r"if they are I and Q, set input\.datatype"):
        read_all(tmp_path / "iq.wav")


def test_wav_whose_recorder_never_wrote_the_length(tmp_path):
    content = wav_bytes(SAMPLES.real, 16)
    start = content.index(b"data") + 4
    values, _, warnings = read_all(saved(tmp_path / "a.wav", content[:start] + bytes(4) + content[start + 4 :][:1600]))
    np.testing.assert_array_equal(values, SAMPLES.real)
    assert "gives no length" in warnings[0]


@pytest.mark.parametrize(
    "array",
    [
        SAMPLES,
        np.ascontiguousarray(SAMPLES.T),
        np.asfortranarray(SAMPLES),
        SAMPLES.T.astype(">c16"),
        (32768 * SAMPLES[..., None].view(np.float32)).astype(np.int16),
    ],
)
def test_npy_in_any_order(tmp_path, array):
    np.testing.assert_array_equal(read_all(saved(tmp_path / "a.npy", npy_bytes(array)))[0], SAMPLES)


@pytest.mark.parametrize(
    ("name", "stated", "datatype"), [("a.iq", None, "cf32_le"), ("a.cu8", None, "cu8"), ("a", "ci16_be", "ci16_be")]
)
def test_bare_samples(tmp_path, name, stated, datatype):
    path = saved(tmp_path / name, interleaved(datatypes.from_float(SAMPLES, datatype)))
    np.testing.assert_array_equal(read_all(path, input={"datatype": stated})[0], SAMPLES)


@pytest.mark.parametrize("datatype", ["cf32_le", "cf64_be", "ci16_le", "cu8", "ri32_be"])
def test_sigmf_pairs_read_as_the_sigmf_package_reads_them(tmp_path, datatype):
    theirs = write_sigmf(tmp_path / "a", datatypes.from_float(SAMPLES, datatype)).read_samples().T
    for name in ("a", "a.sigmf-meta", "a.sigmf-data"):
        values, _, warnings = read_all(tmp_path / name)
        np.testing.assert_array_equal(values, theirs)
        assert warnings == []


@pytest.mark.parametrize("name", ["b.sigmf", "b.sigmf.gz", "b.sigmf.xz", "b.sigmf.zip"])
def test_sigmf_archives(tmp_path, name):
    write_sigmf(tmp_path / "a", SAMPLES).tofile(tmp_path / name)
    np.testing.assert_array_equal(read_all(tmp_path / name)[0], SAMPLES)


@pytest.mark.parametrize("packing", [None, "flat", "nested"])
def test_a_collection_gives_its_elements_in_order_with_their_positions(tmp_path, packing):
    path = write_collection(tmp_path, SAMPLES, order=[2, 0, 3, 1])
    if packing:
        with tarfile.open(path := tmp_path / "all.sigmf.gz", "w:gz") as archive:
            for file in tmp_path.glob("*.sigmf-*"):
                is_nested = packing == "nested" and file.stem != "array"
                archive.add(file, f"{file.stem}/{file.name}" if is_nested else file.name)
    np.testing.assert_array_equal(read_all(path)[0], SAMPLES)
    recording, found = open_recording(path, None)
    assert found.array.build().positions_m.tolist() == [element["point"][:2] for element in GEOMETRY]
    assert recording.warnings == []


def test_a_collections_phase_offsets_are_taken_out_and_its_faults_named(tmp_path):
    path = write_collection(tmp_path, SAMPLES * np.array([1, 1j, 1, 1], np.complex64)[:, None])
    edit_json(tmp_path / "element1.sigmf-meta", lambda meta: meta["captures"][0].update({"spatial:phase_offset": 90}))
    values, _, warnings = read_all(path)
    np.testing.assert_allclose(values, SAMPLES, atol=1e-6)
    assert warnings == ["element1.sigmf-meta has changed since its collection was written"]
    edit_json(tmp_path / "element2.sigmf-meta", lambda meta: meta["captures"][0].update({"core:frequency": 1}))
    with pytest.raises(InputError, match="differ in the position or frequency"):
        read_all(path)


def test_captures_give_gaps_times_and_tunings(tmp_path):
    captures = {
        0: {"core:global_index": 500, "core:datetime": "2023-11-14T22:13:20.000000001Z"},
        40: {"core:datetime": "2023-11-14T22:13:20.140000001Z"},
        80: {"core:global_index": 9000, "core:frequency": 6000},
        120: {"spatial:calibration": {"caltype": "tone"}},
        160: {},
    }
    write_sigmf(tmp_path / "a", SAMPLES, captures)
    assert [(frame.sample_index, frame.time_ns, frame.carrier_hz) for frame in read_all(tmp_path / "a")[1]] == [
        (500, 1_700_000_000_000_000_001, CARRIER_HZ),
        (640, 1_700_000_000_140_000_001, CARRIER_HZ),
        (9000, None, 6000),
        (9080, None, CARRIER_HZ),
    ]


def test_a_foreign_dataset_with_a_header_and_a_trailer(tmp_path):
    write_sigmf(tmp_path / "a", SAMPLES)
    saved(tmp_path / "foreign.dat", b"header" + interleaved(SAMPLES) + b"end")

    def redirect(meta):
        meta["global"] |= {"core:dataset": "foreign.dat", "core:trailing_bytes": 3}
        meta["captures"][0]["core:header_bytes"] = 6

    edit_json(tmp_path / "a.sigmf-meta", redirect)
    np.testing.assert_array_equal(read_all(tmp_path / "a.sigmf-meta")[0], SAMPLES)
    edit_json(tmp_path / "a.sigmf-meta", lambda meta: meta["global"].update({"core:dataset": "../foreign.dat"}))
    with pytest.raises(InputError, match="outside its folder"):
        read_all(tmp_path / "a.sigmf-meta")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_sigmf_metadata_saved_by_a_windows_editor(tmp_path, encoding):
    write_sigmf(tmp_path / "a", SAMPLES)
    path = tmp_path / "a.sigmf-meta"
    np.testing.assert_array_equal(read_all(saved(path, path.read_text().encode(encoding)))[0], SAMPLES)


def test_geometry_comes_from_the_file_unless_the_configuration_has_some(tmp_path):
    write_sigmf(
        tmp_path / "a", SAMPLES, {0: {"spatial:element_geometry": [GEOMETRY[0], {"unknown": True}, *GEOMETRY[2:]]}}
    )
    config = saved(tmp_path / "speed.toml", b"[array]\nspeed_m_s = 343")
    found = open_recording(tmp_path / "a", config)[1]
    assert (found.conditioning.channel_map, found.array.speed_m_s) == ((0, 2, 3), 343)
    assert found.array.positions_m == ((0, 0), (0, 0.25), (0, 0.375))
    sections = {"array": {"sensors": 3}, "conditioning": {"channel_map": [0, 2, 3]}}
    assert read_all(tmp_path / "a", **sections)[2] == [
        "the recording places the sensors differently from [array], which is used"
    ]


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """By name, each format's bytes, the samples in them, and a folder with any companion files."""
    folder = tmp_path_factory.mktemp("originals")
    write_sigmf(folder / "a", SAMPLES, {0: {"spatial:element_geometry": GEOMETRY}, 90: {"core:global_index": 500}})
    write_sigmf(folder / "b", SAMPLES).tofile(folder / "c.sigmf.zip")
    write_collection(folder, SAMPLES)
    for name, mode in [("d.sigmf", "w"), ("d.sigmf.gz", "w:gz")]:
        with tarfile.open(folder / name, mode, format=tarfile.USTAR_FORMAT) as archive:
            for suffix in ("meta", "data"):
                archive.add(folder / f"b.sigmf-{suffix}", f"b/b.sigmf-{suffix}")
    saved(folder / "a.wav", wav_bytes(SAMPLES.real, 24, container="rf64"))
    saved(folder / "a.npy", npy_bytes(SAMPLES))
    saved(folder / "t.npy", npy_bytes(np.ascontiguousarray(SAMPLES.T)))
    saved(folder / "a.iq", interleaved(SAMPLES))
    return folder


@contextlib.contextmanager
def altered(path, change):
    content = path.read_bytes()
    try:
        yield saved(path, change(content))
    finally:
        saved(path, content)


@pytest.mark.parametrize(
    ("name", "keep"),
    [
        ("a.wav", -101),
        ("a.npy", -101),
        ("t.npy", -101),
        ("a.iq", -101),
        ("b.sigmf-data", -101),
        ("a.sigmf-data", 640),
        ("d.sigmf", 5001),
        ("d.sigmf.gz", -500),
    ],
)
def test_a_truncated_file_gives_its_whole_snapshots_and_a_warning(originals, name, keep):
    with altered(originals / name, lambda content: content[:keep]) as path:
        values, _, warnings = read_all(path)
    assert 10 < values.shape[1] < 200
    np.testing.assert_array_equal(values, (SAMPLES.real if name == "a.wav" else SAMPLES)[:, : values.shape[1]])
    assert "whole snapshots" in warnings[0]


@pytest.mark.parametrize(
    "name", ["a.wav", "a.npy", "a.sigmf-meta", "array.sigmf-collection", "c.sigmf.zip", "d.sigmf", "d.sigmf.gz"]
)
@settings(max_examples=12)
@given(
    damage=st.lists(st.tuples(st.integers(-150, 400), st.integers(0, 255)), min_size=1, max_size=3),
    length=st.none() | st.integers(0, 700),
)
def test_a_damaged_file_is_read_or_refused_in_one_line(originals, name, damage, length):
    def spoil(content):
        content = bytearray(content)
        for position, byte in damage:
            content[position] = byte
        return content[:length]

    with altered(originals / name, spoil) as path:
        try:
            assert all(frame.snapshots for frame in read_all(path)[1])
        except InputError as error:
            assert str(originals) in str(error) or ".sigmf-" in str(error)


VALUES = (
    st.none() | st.integers(-1, 2**65) | st.floats() | st.text(max_size=9) | st.lists(st.integers(0, 3), max_size=3)
)
KEYS = (
    "sample_rate num_channels offset dataset trailing_bytes sample_start global_index frequency datetime header_bytes"
)


@given(st.sampled_from([*(f"core:{key}" for key in KEYS.split()), "spatial:element_geometry"]), VALUES)
def test_any_metadata_value_is_used_or_refused(originals, key, value):
    def spoil(content):
        meta = json.loads(content)
        meta["global"][key] = meta["captures"][1][key] = value
        return json.dumps(meta).encode()

    with altered(originals / "a.sigmf-meta", spoil) as path:
        try:
            assert sum(frame.snapshots for frame in read_all(path)[1]) <= 800
        except InputError as error:
            assert "a.sigmf-meta" in str(error)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.wav", b"ID3 and so on", "does not begin like"),
        ("a.wav", b"RIFF\0\0\0\0WAVE" + b"junk\0\0\0\0" * 2000, "is damaged"),
        ("a.npy", npy_bytes(np.array([{}], object)), "type object"),
        ("a.npy", npy_bytes(np.zeros((3, 3, 3))), "has shape"),
        ("a.flac", bytes(64), "not a format of recording"),
        ("a.iq", b"", "no whole snapshot"),
        ("a.sigmf-meta", b'{"global": {"core:datatype": "cf32_le"}}', r"a\.sigmf-data, which is missing"),
        ("a.sigmf-meta", b'{"global": {"core:datatype": "complex"}}', "with its byte order"),
        ("a.sigmf-meta", b'{"x":' + b"[" * 100_000, "is not SigMF metadata"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, name, content, words):
    with pytest.raises(InputError, match=words):
        read_all(saved(tmp_path / name, content))


def test_memory_does_not_grow_with_the_file(tmp_path):
    write_sigmf(tmp_path / "a", np.zeros((4, 1 << 20), np.complex64))
    with tarfile.open(tmp_path / "b.sigmf.gz", "w:gz", compresslevel=1) as archive:
        for file in tmp_path.glob("a.*"):
            archive.add(file, file.name)
    for name in ("a", "b.sigmf.gz"):
        assert_read_in_little_memory(tmp_path / name, 1 << 20)  # 32 MiB
