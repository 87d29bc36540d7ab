"""Whatever its bytes, a file gives a result or an InputError, with no warning of Python's."""

import io
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import chirptrack
from chirptrack import InputError
from chirptrack.config.boards import load_configuration
from chirptrack.offline.inspection.doubts import recording_doubts
from chirptrack.offline.recordings import open_recording
from chirptrack.realtime.conditioning import Chain
from chirptrack.realtime.runtime.service import check_settings
from tests.support.captures import CFG, PCAP_HEADER, RADAR, capture_bytes, packets, scene
from tests.support.damage import damaged
from tests.support.frontend import BASE
from tests.support.recordings import SAMPLES
from tests.support.service import merged

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

FULL_CFG = CFG + "".join(
    f"{line}\n"
    for line in (
        "compRangeBiasAndRxChanPhase 0.1" + " 0.5 0.5" * 12,
        "antPhaseRot" + " 1" * 12,
        "antGeometry0 0 -1 -2 -3 -2 -3 -4 -5 -4 -5 -6 -7",
        "antGeometry1 0 0 0 0 1 1 1 1 0 0 0 0",
        "bpmCfg -1 0 0 1",
    )
)
WORDS = "-1|0|1|2|3|4|7|16|511|0.5|1e-300|1e-9|9e11|nan|inf|0x|0xFFFF|1_0|%|x|flushCfg||\n"
SMALL_RADAR = merged(RADAR, {"dwell": {"sweeps": 2}})
STREAM = capture_bytes(scene(sweeps=2), "dca1000")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("any-bytes")


def outcome(read, path, data):
    path.write_bytes(data)
    try:
        return read(path)
    except InputError as error:
        assert str(error).isprintable()
        return None


def configure(path):
    check_settings(found := load_configuration(path))
    chirptrack.Stream(path)
    return found


@st.composite
def reworded(draw, text):
    words = text.replace("\n", " \n ").split(" ")
    for _ in range(draw(st.integers(1, 3))):
        words[draw(st.sampled_from(range(len(words))))] = draw(st.sampled_from(WORDS.split("|")))
    return " ".join(words).encode()


def blocks_of(config):
    def read(path):
        recording, found = open_recording(path, config)
        recording_doubts(recording, found)
        chain = Chain(found, in_order=True)
        frames = list(recording.frames())
        assert sum(frame.snapshots for frame in frames) <= path.stat().st_size * 1100  # what deflate can reach
        return [block for frame in frames if len(frame.samples) == 4 for block in chain.push(frame)]

    return read


def capture(kind):
    """Its bytes, and the places of its headers."""
    records = [STREAM] if kind == "plain" else [PCAP_HEADER] * (kind == "pcap") + packets(STREAM, kind)
    starts = itertools.accumulate(map(len, records[:-1]), initial=0)
    return b"".join(records), [start + at for start in starts for at in range(68 if kind == "pcap" else 14)]


def saved_by(save, *arguments, **options):
    save(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


RX = SAMPLES[:, :130]
NESTED = {"take": {"notes": np.array([1, "a"], object), "rx": RX}}
ARRAY_FILES = {
    "v4.mat": saved_by(savemat, {"rate": 1.0, "rx": RX}, format="4"),
    "v6.mat": b"MATLAB 5.0 MAT-file".ljust(116) + saved_by(savemat, NESTED)[116:],  # less the date
    "v7.mat": b"MATLAB 5.0 MAT-file".ljust(116) + saved_by(savemat, NESTED, do_compression=True)[116:],
    "a.npy": saved_by(np.save, RX),
    "a.npz": saved_by(np.savez_compressed, rx=RX),
}


def test_the_undamaged_files_give_results(folder):
    assert outcome(configure, folder / "a.cfg", FULL_CFG.encode()).dwell.sweeps == 16
    for kind in ("plain", "file", "wire", "pcap"):
        assert len(outcome(blocks_of(SMALL_RADAR), folder / "a.bin", capture(kind)[0])) == 3
    for name, data in ARRAY_FILES.items():
        assert len(outcome(blocks_of(BASE), folder / name, data)) == 1


@settings(max_examples=100)
@given(reworded(FULL_CFG) | damaged(FULL_CFG.encode()) | st.binary().map(b"profileCfg ".__add__))
def test_a_cfg(folder, data):
    outcome(configure, folder / "a.cfg", data)


@pytest.mark.parametrize("kind", ["plain", "file", "wire", "pcap"])
@given(st.data())
def test_a_capture(folder, kind, drawn):
    good, headers = capture(kind)
    data = drawn.draw(damaged(good, headers) | damaged(good) | st.binary().map(good[: len(PCAP_HEADER)].__add__))
    outcome(blocks_of(SMALL_RADAR), folder / "a.bin", data)


@pytest.mark.parametrize("name", ARRAY_FILES)
@given(st.data())
def test_an_array_file(folder, name, drawn):
    good = ARRAY_FILES[name]
    outcome(blocks_of(BASE), folder / name, drawn.draw(damaged(good, range(512)) | damaged(good)))
