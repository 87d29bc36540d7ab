"""TI's four-chip cascade: its files, its index and its calibration."""

import struct

import numpy as np
import pytest
import scipy.io

from chirptrack.offline.recordings import open_recording
from tests.support.chips import assert_echo, heard, settings_of, written
from tests.support.frontend import command
from tests.support.studio import SLOPE_HZ_PER_S, device, export

ECHO, LOOPS = (3.0, 0.3, 25, 5), 4
FRAME_BYTES = LOOPS * 12 * 64 * 4 * 4
RECEIVERS = [(first + m, 0) for first in (11, 50, 46, 0) for m in range(4)]
FIRED = [*((y, 0) for y in range(0, 33, 4)), (9, 1), (10, 4), (11, 6)]  # TX12 to TX1
CUBE = heard([ECHO], FIRED, RECEIVERS, slope=SLOPE_HZ_PER_S, pitch_m=1.95177e-3, loops=LOOPS)
EXPORT = export(
    *(device([1 << (11 - n) % 3 if (11 - n) // 3 == chip else 0 for n in range(12)], chip, LOOPS) for chip in range(4))
)
SCRIPT = """ar1.ChanNAdcConfig_mult(1, 1, 1, 1, 1, 1, 1, 1, 2, 1, 0, 1)
ar1.ChanNAdcConfig_mult(14, 1, 1, 1, 1, 1, 1, 1, 2, 1, 0, 2)
ar1.ProfileConfig_mult(15, 0, 77, 60, 7, 40, 0, 0, 0, 0, 0, 0, 60, 0, 64, 2000, 0, 0, 48)
for n = 0, 11 do
    local on = {0, 0, 0}
    on[(11 - n) % 3 + 1] = 1
    ar1.ChirpConfig_mult(15, n, n, 0, 0, 0, 0, 0, 0, 0, 0)
    ar1.ChirpConfig_mult(2 ^ math.floor((11 - n) / 3), n, n, 0, 0, 0, 0, 0, on[1], on[2], on[3])
end
ar1.FrameConfig_mult(1, 0, 11, 10, 4, 50, 0, 1)
ar1.FrameConfig_mult(14, 0, 11, 10, 4, 50, 0, 2)
"""


def write_set(folder, cube=CUBE, times=(7000,), number=0):
    """The cube is each of its frames, and unused space follows them."""
    for chip, name in enumerate(["master", "slave1", "slave2", "slave3"]):
        values = cube[:, :, 4 * chip : 4 * chip + 4].swapaxes(2, 3)
        frame = np.stack([values.real, values.imag], -1).round().astype("<i2").tobytes()
        written(folder, f"{name}_{number:04}_data.bin", frame * len(times) + bytes(FRAME_BYTES))
    entries = [struct.pack("<28xIQQ", FRAME_BYTES, time, n * FRAME_BYTES) for n, time in enumerate(times)]
    written(folder, f"master_{number:04}_idx.bin", struct.pack("<12xI8x", len(times)) + b"".join(entries))
    written(folder, "take.mmwave.json", EXPORT)


def test_a_folder_with_its_calibration_needs_nothing_else(tmp_path):
    rng = np.random.default_rng(3)
    peaks = rng.uniform(0.7, 1.4, (12, 16)) * np.exp(2j * np.pi * rng.random((12, 16)))
    bins = 100 + rng.integers(-3, 4, (12, 16))
    # It was measured at half the slope, where a delay shifts the beat half as far.
    errors = peaks[..., None] * np.exp(2j * np.pi * 2 * (bins - bins[11, 0])[..., None] * np.arange(64) / (5 * 64))
    write_set(tmp_path, CUBE * np.tile(errors[::-1], (LOOPS, 1, 1)))
    assert "without a calibration" in command("inspect", tmp_path).stdout
    parameters = {"Sampling_Rate_sps": 2e6, "Slope_MHzperus": SLOPE_HZ_PER_S / 2e12}
    scipy.io.savemat(tmp_path / "c.mat", {"calibResult": {"RangeMat": bins, "PeakValMat": peaks}, "params": parameters})
    assert_echo(result := command("process", tmp_path), ECHO)
    assert "read as MMWCAS-RF-EVM" in result.stderr and "warning" not in result.stderr


def test_a_script_gives_what_the_export_gives(tmp_path):
    assert settings_of(written(tmp_path, "a.lua", SCRIPT)) == settings_of(written(tmp_path, "a.json", EXPORT))


def test_sets_are_joined_and_a_lost_frame_is_a_gap(tmp_path):
    write_set(tmp_path, times=(100, 151, 250, 299))
    write_set(tmp_path, number=1)
    recording, _ = open_recording(tmp_path / "slave2_0000_data.bin", None)
    frames = list(recording.frames())
    assert [frame.sample_index // (LOOPS * 12 * 64) for frame in frames] == [0, 1, 3, 4, 5]
    assert all((frame.samples == frames[0].samples).all() for frame in frames)
    assert "1 frames were lost" in "".join(recording.warnings)


def test_what_does_not_belong_together_is_refused(tmp_path, monkeypatch):
    write_set(tmp_path)
    other = written(tmp_path, "other.json", EXPORT.replace('"numLoops": 4', '"numLoops": 2'))
    assert "where the configuration makes 24,576" in command("inspect", tmp_path, "-c", other).error
    other.write_text(EXPORT.replace('"numLoops": 4', '"numLoops": 2', 1))
    assert "chip 2 of the cascade sweeps unlike the first" in command("configure", other).error
    scipy.io.savemat(tmp_path / "c.mat", {"x": np.ones(3)})
    monkeypatch.setenv("CHIRPTRACK_CONDITIONING__CALIBRATION_FILE", str(tmp_path / "c.mat"))
    assert "has no calibResult" in command("inspect", tmp_path).error
    (tmp_path / "slave3_0000_data.bin").unlink()
    with pytest.raises(ValueError, match="slave3_0000_data"):
        open_recording(tmp_path, None)
