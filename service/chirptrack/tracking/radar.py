"""The transmitter, in the terms of the tracker's filters, and the radar quantities that it can measure."""

import math

import numpy as np

from chirptrack.conditioning.block import BlockInfo
from chirptrack.config.radar import WaveformSettings
from chirptrack.errors import InputError
from chirptrack.model.array import Array
from chirptrack.tracking.kalman import Floats
from chirptrack.tracking.step import Ramp

Quantities = dict[str, float | None]

_NAMES = (
    "range_m",
    "range_std_m",
    "radial_velocity_m_s",
    "radial_velocity_std_m_s",
    "radial_acceleration_m_s2",
    "radial_acceleration_std_m_s2",
    "radial_jerk_m_s3",
    "radial_jerk_std_m_s3",
)
# Default limits: a fast car for radio, a fast boat in water; reached in 5 s.
_MAX_SPEED_M_S, _MAX_MACH, _SPEED_UP_S = 100.0, 0.01, 5.0
# How long an acceleration takes to change.
_MANOEUVRE_S = 1.0


class Transmitter:
    """A [waveform] section, for one array and order."""

    def __init__(self, waveform: WaveformSettings, array: Array, order: int) -> None:
        self.is_sweep = waveform.kind != "cw"
        if self.is_sweep and not waveform.dechirped and order < 2:
            raise InputError(f"estimator.order = {order} cannot follow the sweep in [waveform]: make it 2 or more")
        self._waveform, self._ramps, self._speed_m_s = waveform, waveform.build(), array.speed_m_s
        self._centre_s = (array.positions_m.mean(0) / array.speed_m_s).tolist()
        # One ramp cannot tell range from velocity, and a steady tone has no range.
        self._of_source = slice(0, 2) if self.is_sweep else slice(2, 2 + 2 * order)
        self._of_track = slice(0, 6) if self.is_sweep else self._of_source

    def ramp(self, info: BlockInfo) -> Ramp:
        waveform, block_s = self._waveform, info.snapshots / info.sample_rate_hz
        to_rad = 2 * math.pi * block_s
        if not self.is_sweep:
            return Ramp(to_rad * waveform.frequency_hz, 0.0, to_rad * (waveform.frequency_hz - info.carrier_hz))
        interval = self._ramps.interval_s * info.input_rate_hz
        number, into = divmod(info.sample_index - waveform.start_sample, interval)
        start_hz, slope_hz_per_s = self._ramps.ramp(int(number))
        frequency_hz = start_hz + slope_hz_per_s * into / info.input_rate_hz
        pitch, slope = to_rad * frequency_hz, to_rad * slope_hz_per_s * block_s
        if not waveform.dechirped:
            return Ramp(pitch, slope, to_rad * (frequency_hz - info.carrier_hz), slope / 2)
        middle_hz = waveform.frequency_hz + (waveform.bandwidth_hz or 0.0) / 2
        no_beat_hz = middle_hz - info.carrier_hz if info.dc_hz is None else info.dc_hz
        x_s, y_s = self._centre_s
        return Ramp(pitch, slope, to_rad * no_beat_hz, 0.0, slope * x_s / block_s, slope * y_s / block_s)

    def delay_model(self, block_s: float) -> tuple[Floats, Floats]:
        """The Gaussian of a new echo's delay polynomial, and its process noise, in blocks."""
        speed = self._waveform.max_speed_m_s or min(_MAX_SPEED_M_S, _MAX_MACH * self._speed_m_s)
        acceleration = self._waveform.max_acceleration_m_s2 or speed / _SPEED_UP_S
        # The limits stand at two standard deviations, and the way there and back doubles each.
        travel = np.array([speed, acceleration * block_s / 2, acceleration / _MANOEUVRE_S * block_s**2 / 6])
        variances = np.r_[(self._waveform.sweep_s or 0.0) / block_s, travel / self._speed_m_s] ** 2
        drift = variances * [0, 0, 1, 1] * block_s / _MANOEUVRE_S
        return np.vstack([np.zeros(len(variances)), np.diag(variances)]), drift

    def of_source(self, motion: list[float]) -> Quantities:
        return _named(motion, self._of_source)

    def of_track(self, motion: list[float]) -> Quantities:
        return _named(motion, self._of_track)


def _named(motion: list[float], known: slice) -> Quantities:
    return dict.fromkeys(_NAMES) | dict(zip(_NAMES[known], motion[known], strict=True))
