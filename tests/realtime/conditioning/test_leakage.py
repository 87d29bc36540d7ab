"""Taking the start of pulses from their leakage."""

import numpy as np
import pytest

from chirptrack.config import Settings
from chirptrack.realtime.conditioning import Chain
from chirptrack.realtime.ingest import Frame
from tests.support import sdr

AUTO = {"start_sample": "auto"}
SWEEP = {"kind": "sawtooth", "file": None, "frequency_hz": 1.2996e9, "bandwidth_hz": 8e5, "sweep_s": 30e-6}


def late(folder, start, **keys):
    scene = sdr.pulsed(folder, transmitter={"snr_db": 45}, targets=[sdr.mover(9000, 120, 20, 5)])
    return sdr.merged(sdr.merged(scene, keys), {"clutter": {"scatterers": 20}, "waveform": {"start_sample": start}})


@pytest.mark.parametrize("waveform", [{}, SWEEP], ids=["recorded", "sweep"])
@pytest.mark.parametrize(("start", "period_s"), [(137, None), (299, None), (23137, 0.04), (45000, 0.04), (3000, 0.04)])
def test_the_start_is_found_in_a_train_of_pulses_or_of_bursts(start, period_s, waveform, tmp_path):
    scene = late(tmp_path, start, waveform=waveform, dwell={"period_s": period_s})
    result = sdr.run(scene, 4, 5, waveform=AUTO)
    assert len(result.reports) >= 3 and (result.found, result.extra, result.warnings) == (1, [], [])


def test_a_part_of_a_sample_counts_too(tmp_path):
    def delayed(samples):
        return np.fft.ifft(np.fft.fft(samples) * np.exp(-2j * np.pi * 0.4 * np.fft.fftfreq(samples.shape[1])))

    assert sdr.run(late(tmp_path, 137), 3, 5, delayed, waveform=AUTO).found == 1  # it is 50 m


def test_it_is_found_again_when_samples_are_lost_unseen(tmp_path):
    scene = late(tmp_path, 137)
    settings, samples = Settings(**sdr.config_of(scene, waveform=AUTO)), sdr.samples_of(scene, 6)
    samples = np.delete(samples, slice(137 + 2 * 9600, 137 + 2 * 9600 + 41), 1)
    chain = Chain(settings, in_order=True)
    blocks = [
        block
        for first in range(0, samples.shape[1], 1000)
        for block in chain.push(Frame(samples[:, first : first + 1000], first, 1.2e6, 1.3e9))
    ]
    assert [(block.info.sample_index - 4800) % 300 for block in blocks] == [137] * 2 + [96] * 3
    chain.flush()
    assert sum(chain.counts.snapshots.values()) == samples.shape[1] and chain.counts.snapshots["used"] == 5 * 9600


@pytest.mark.parametrize("period_s", [None, 0.04])
def test_without_leakage_no_range_is_guessed(period_s, tmp_path):
    scene = late(tmp_path, 137, dwell={"period_s": period_s}) | {"transmitter": None}
    result = sdr.run(scene, 9, 5, waveform=AUTO)
    assert result.reports and not any(report.detections.sources for report in result.reports)
    assert "no leakage of the pulses stands out" in result.warnings[0]


def test_a_start_that_the_leakage_contradicts_is_warned_of(tmp_path):
    scene = late(tmp_path, 137)
    assert sdr.run(scene, 2.1, 5).warnings == []
    [warning] = sdr.run(scene, 2.1, 5, waveform={"start_sample": 0}).warnings
    assert "starts at sample 137.0" in warning and "17,113 m off" in warning
