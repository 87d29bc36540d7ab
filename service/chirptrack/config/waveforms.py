"""The waveforms that are known by their samples: a recorded pulse, and what a reference channel hears."""

import functools
import io
import math
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chirptrack.config.files import read_text
from chirptrack.maths.model.pulse import RecordedPulse
from chirptrack.maths.model.waveform import MARGIN_LAGS, Waveform

MAX_PULSE_SAMPLES = 1 << 17
_MIN_INTERVAL_SAMPLES = 16
_BARE_SUFFIXES = (".cf32", ".cfile", ".iq")

# A reference is taken to fill this share of the band, until it is heard.
_USUAL_BAND = 0.8
# Batches for each cycle of the fastest Doppler shift. With the fewest, that echo loses 0.4 dB.
_BATCHES_PER_CYCLE, _MIN_BATCHES, _MIN_BATCH_SAMPLES = 6.0, 16, 8
# Over all batches and receivers, which bounds the memory. By default, the range is at most so many samples of delay.
_MAX_CORRELATIONS, _USUAL_LAGS = 1 << 22, 224
# The first samples of a dwell are lost, as many as there are delays. They may be this share of it.
_MAX_LOST_SHARE = 0.25


class StatedTuning(NamedTuple):
    """What the settings say of the input, and of the band that dwells are cut from."""

    rate_hz: float | None
    carrier_hz: float | None
    is_real: bool = False
    center_hz: float | None = None
    decimation: int | None = None

    def stated(self, kind: str) -> tuple[float, float]:
        """The input's rate and carrier. Raises ValueError if they are not known."""
        carrier_hz = self.carrier_hz or (0.0 if self.is_real or self.center_hz else None)
        if self.rate_hz is None or carrier_hz is None:
            raise ValueError(f'waveform.kind = "{kind}" needs the input\'s sample_rate_hz and carrier_hz: add them')
        return self.rate_hz, carrier_hz

    @property
    def block_rate_hz(self) -> float:
        return (self.rate_hz or math.nan) / (self.decimation or 1 + self.is_real)

    def whole_s(self, seconds: float) -> float:
        """To the nearest sample of a block."""
        return round(seconds * self.block_rate_hz) / self.block_rate_hz


class Batches(NamedTuple):
    """How a dwell is cut into ramps, and the ranges that are wanted of it."""

    waveform: Waveform
    sweeps: int
    range_m: tuple[float, float]


def recorded_waveform(path: Path, interval_s: float, tuning: StatedTuning) -> Waveform:
    """Raises ValueError if the file holds no pulse."""
    try:
        pulse = _read_pulse(path, path.stat().st_mtime_ns, *tuning.stated("recorded"))
    except OSError as error:
        raise ValueError(f"cannot read waveform.file, {path}: {error.strerror}; check the path") from None
    if pulse.duration_s >= interval_s:
        raise ValueError(
            f"waveform.file lasts {pulse.duration_s:g} s, which leaves none of interval_s = {interval_s:g} to listen "
            'in: cut it to the pulse alone, or use kind = "reference" for a transmitter that never pauses'
        )
    if interval_s * tuning.block_rate_hz < _MIN_INTERVAL_SAMPLES:
        raise ValueError(f"waveform.interval_s = {interval_s:g} holds under {_MIN_INTERVAL_SAMPLES} samples: check it")
    if pulse.middle_hz <= pulse.bandwidth_hz / 2:
        raise ValueError("waveform.file reaches below 0 Hz: its samples are about input.carrier_hz, so check that")
    start_hz = pulse.middle_hz - pulse.bandwidth_hz / 2
    return Waveform("recorded", start_hz, pulse.bandwidth_hz, pulse.duration_s, interval_s, pulse=pulse)


@functools.lru_cache(4)
def _read_pulse(path: Path, modified_ns: int, rate_hz: float, carrier_hz: float) -> RecordedPulse:
    name, suffix = f"waveform.file, {path},", path.suffix.lower()
    if suffix not in (".npy", ".txt", *_BARE_SUFFIXES) or not path.is_file():
        raise ValueError(f"{name} is no pulse: give a file that ends in .npy, .txt, {', '.join(_BARE_SUFFIXES)}")
    text = read_text(path) if suffix == ".txt" else ""
    try:
        with warnings.catch_warnings(action="ignore"):  # an empty file is refused below
            samples = _parsed(text) if suffix == ".txt" else _mapped(path)
    except (ValueError, EOFError, SyntaxError, TypeError):
        forms = {".npy": "save an array with numpy.save", ".txt": "write one number on each line, such as 0.7-0.7j"}
        raise ValueError(f"{name} cannot be read: {forms.get(suffix, 'write pairs of 32-bit floats')}") from None
    if samples.dtype.kind not in "iufc" or samples.squeeze().ndim != 1 or not 2 <= samples.size <= MAX_PULSE_SAMPLES:
        raise ValueError(
            f"{name} holds {samples.dtype} of shape {samples.shape}: give one pulse, as a row of 2 to "
            f"{MAX_PULSE_SAMPLES:,} numbers"
        )
    values = np.array(samples, complex).ravel()
    if not 0 < np.abs(values).max() < math.inf:
        raise ValueError(f"{name} is silent, or holds NaN or infinity: record the pulse again")
    # Without a carrier, the samples are the wave itself.
    return RecordedPulse(values if carrier_hz or values.imag.any() else values.real, rate_hz, carrier_hz)


def _parsed(text: str) -> np.ndarray:
    return np.loadtxt(io.StringIO(text), complex, ndmin=1)


def _mapped(path: Path) -> np.ndarray:
    """So that a whole recording, named by mistake, is refused before it is read."""
    return np.lib.format.open_memmap(path, "r") if path.suffix.lower() == ".npy" else np.memmap(path, "<c8", "r")


def reference_batches(
    duration_s: float,
    range_m: tuple[float, float] | None,
    speeds_m_s: tuple[float, float],
    receivers: int,
    tuning: StatedTuning,
) -> Batches:
    """`speeds_m_s` are the fastest target's and the wave's. Raises ValueError if no cut suits them."""
    (input_hz, carrier_hz), (fastest_m_s, wave_m_s) = tuning.stated("reference"), speeds_m_s
    rate_hz = tuning.block_rate_hz
    middle_hz, snapshots = (
        tuning.center_hz or carrier_hz + tuning.is_real * input_hz / 4,
        round(duration_s * rate_hz),
    )
    fewest = max(_MIN_BATCHES, math.ceil(_BATCHES_PER_CYCLE * 2 * fastest_m_s / wave_m_s * middle_hz * duration_s))
    if snapshots < fewest * _MIN_BATCH_SAMPLES:
        raise ValueError(
            f"dwell.duration_s = {duration_s:g} holds {snapshots} samples, which are too few for speeds up to "
            f"{fastest_m_s:g} m/s: check it and input.sample_rate_hz, or lower waveform.max_speed_m_s"
        )
    most_lags = int(min(_MAX_CORRELATIONS / fewest / receivers, _MAX_LOST_SHARE * snapshots)) - 2 * MARGIN_LAGS
    lag_m = wave_m_s / 2 / rate_hz
    range_m = range_m or (0.0, max(1, min(most_lags, _USUAL_LAGS)) * lag_m)
    if range_m[1] > most_lags * lag_m:
        raise ValueError(
            f"a dwell of {duration_s:g} s, with speeds up to {fastest_m_s:g} m/s, reaches only "
            f"{max(0, most_lags) * lag_m:.4g} m: narrow dwell.range_m, lower waveform.max_speed_m_s, or change "
            "dwell.duration_s"
        )
    # Of the counts that FFTs like, the lowest that wastes no sample, or else the one that wastes least.
    counts = [count for count in _smooth_numbers(1.5 * fewest) if fewest <= count <= snapshots / _MIN_BATCH_SAMPLES]
    count = min(counts or [fewest], key=lambda count: (snapshots % count, count))
    batch_s, width_hz = snapshots // count / rate_hz, _USUAL_BAND * rate_hz
    return Batches(Waveform("reference", middle_hz - width_hz / 2, width_hz, batch_s, batch_s), count, range_m)


def _smooth_numbers(limit: float) -> list[int]:
    """Those with no prime factor above 5."""
    numbers = [1]
    for prime in (2, 3, 5):
        numbers = [each * prime**k for each in numbers for k in range(int(math.log(limit / each, prime) + 1e-9) + 1)]
    return numbers
