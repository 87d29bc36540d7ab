"""A dwell: a burst of sweeps that is estimated as one block. What it can resolve, and where it lies in the stream."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from chirptrack.errors import InputError
from chirptrack.maths.model.waveform import Waveform

Point = tuple[float, float, float]

MAX_SAMPLES = 1 << 23
"""In a dwell, over all its receivers."""
MIN_SWEEP_SAMPLES = 8
MAX_FOLDS = 4
"""Of a velocity, each way. Each costs one more fit of every echo."""
# Rates and times are typed with few digits, so a count of samples is whole if it is this close.
_WHOLE_SAMPLES = 1e-3


@dataclass(frozen=True, slots=True)
class Dwell:
    """Transmitters take turns, so ramp k is sweep ``k // transmitters`` of transmitter ``k % transmitters``.

    A *channel* is one transmitter heard by one receiver, numbered with the receiver varying fastest.
    """

    waveform: Waveform
    sweeps: int
    period_s: float
    transmitters_m: tuple[Point, ...]
    receivers_m: tuple[Point, ...]
    speed_m_s: float
    view_deg: tuple[float, float]
    min_speed_m_s: float
    max_speed_m_s: float
    max_acceleration_m_s2: float
    range_m: tuple[float, float]

    @property
    def transmitters(self) -> int:
        return len(self.transmitters_m)

    @property
    def receivers(self) -> int:
        return len(self.receivers_m)

    @property
    def ramps(self) -> int:
        return self.sweeps * self.transmitters

    @property
    def duration_s(self) -> float:
        return self.ramps * self.waveform.interval_s

    @property
    def middle_s(self) -> float:
        """From the start of the first ramp to time zero, the middle of the ramps."""
        return ((self.ramps - 1) * self.waveform.interval_s + self.waveform.sweep_s) / 2

    @property
    def virtual_positions_m(self) -> NDArray[np.float64]:
        """(channels, 3): a far echo's path through a channel is that to one sensor at the sum of its antennas."""
        return (np.array(self.transmitters_m)[:, None] + np.array(self.receivers_m)).reshape(-1, 3)

    @property
    def wavelength_m(self) -> float:
        return self.speed_m_s / self.waveform.middle_hz

    @property
    def range_cell_m(self) -> float:
        return self.speed_m_s / (2 * abs(self.waveform.bandwidth_hz))

    @property
    def velocity_cell_m_s(self) -> float:
        return self.wavelength_m / (2 * self.duration_s)

    @property
    def unambiguous_velocity_m_s(self) -> float:
        """Velocities twice this apart turn the phase alike from one sweep to the next."""
        return self.velocity_cell_m_s * self.sweeps / 2

    @property
    def folds(self) -> int:
        """How often, each way, a velocity within the limit may have folded."""
        beyond = (self.max_speed_m_s / self.unambiguous_velocity_m_s - 1) / 2
        return min(MAX_FOLDS, math.ceil(beyond - 1e-6)) if self.sweeps > 1 else 0

    @property
    def coupling_s(self) -> float:
        """Within a sweep, the Doppler shift of a velocity looks like the range that it covers in this time."""
        return self.waveform.middle_hz / self.waveform.slope_hz_per_s

    def reach_m(self, sample_rate_hz: float, is_real: bool) -> float:
        """The farthest echo whose beat is in the band, or whose pulse is whole before the next is sent."""
        waveform = self.waveform
        if waveform.dechirped:
            return self.speed_m_s / 2 * sample_rate_hz / (1 + is_real) / abs(waveform.slope_hz_per_s)
        return self.speed_m_s / 2 * (waveform.interval_s - waveform.sweep_s)

    def ramp_snapshots(self, sample_rate_hz: float) -> int:
        """From one ramp to the next in the stream. Raises InputError if the ramps cannot be cut from it."""
        waveform = self.waveform
        if (samples := waveform.sweep_samples(sample_rate_hz)) < MIN_SWEEP_SAMPLES:
            raise InputError(
                f"waveform.sweep_s = {waveform.sweep_s:g} holds {samples} samples at {sample_rate_hz:g} a second, and "
                f"a dwell needs {MIN_SWEEP_SAMPLES}: check it and input.sample_rate_hz"
            )
        if not waveform.gated:
            samples = _whole("waveform.interval_s", waveform.interval_s, sample_rate_hz)
        if samples * self.ramps * self.receivers > MAX_SAMPLES:
            raise InputError(
                f"a dwell would hold {samples * self.ramps * self.receivers:,} samples, and the limit is "
                f"{MAX_SAMPLES:,}: lower dwell.sweeps"
            )
        return samples

    def snapshots(self, sample_rate_hz: float) -> int:
        return self.ramps * self.ramp_snapshots(sample_rate_hz)

    def stride(self, sample_rate_hz: float) -> int:
        """Snapshots from one dwell to the next in the stream."""
        if self.waveform.gated or math.isclose(self.period_s, self.duration_s):
            return self.snapshots(sample_rate_hz)
        return _whole("dwell.period_s", self.period_s, sample_rate_hz)

    def time_s(self, index: int, sample_rate_hz: float) -> float:
        """When a snapshot was taken, after snapshot 0. A gated stream leaves out the idle time, which counts here."""
        if not self.waveform.gated:
            return index / sample_rate_hz
        first = round(self.waveform.start_sample)
        ramp, sample = divmod(index - first, self.ramp_snapshots(sample_rate_hz))
        number, ramp = divmod(ramp, self.ramps)
        return number * self.period_s + ramp * self.waveform.interval_s + (first + sample) / sample_rate_hz


def _whole(key: str, seconds: float, sample_rate_hz: float) -> int:
    samples = seconds * sample_rate_hz
    if abs(samples - round(samples)) > _WHOLE_SAMPLES:
        raise InputError(
            f"{key} = {seconds:.10g} is {samples:.3f} samples, but the ramps must keep in step with the "
            f"sample clock: give a whole number of them, such as {round(samples) / sample_rate_hz:.10g}"
        )
    return round(samples)
