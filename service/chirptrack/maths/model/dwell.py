"""A dwell: a burst of sweeps that is estimated as one block. What it can resolve, and where it lies in the stream."""

import math
from dataclasses import dataclass
from functools import cached_property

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
# Across the board and back from its cover, with the ringing of the receiver's filters.
_LEAKAGE_M = 0.15
# With a singular value below this, a pattern leaves some mixture of the transmitters unheard.
_UNHEARD = 0.1
# Between the velocities that are tried for a pulse, in RMS phase: an echo halfway loses 0.9 dB. And how many, each way.
_TRIAL_STEP_RAD, _MAX_TRIALS = 0.9, 256
# A lone pulse measures velocity if the fastest changes it by this RMS phase. Less leaves under 1 % of an echo.
_TELLING_RAD = 0.1


@dataclass(frozen=True)
class Dwell:
    """A pattern of ramps repeats once for each sweep, so ramp k is sweep ``k // slots`` of time slot ``k % slots``.

    A *channel* is one slot heard by one receiver, and an *element* of the virtual array is one transmitter heard by
    one receiver. In both the receiver varies fastest. They are the same where the transmitters take turns.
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
    phases_deg: tuple[tuple[float | None, ...], ...] | None = None
    """(slots, transmitters), with None for one that is off. By default they take turns."""
    starts_s: tuple[float, ...] | None = None
    """Of each slot, and then of the next pattern. By default they are the waveform's interval apart."""
    far_transmitter_m: Point | None = None
    """Of one that is not at the array. Ranges and speeds here are then those of half the path's excess."""

    @property
    def transmitters(self) -> int:
        return len(self.transmitters_m)

    @property
    def receivers(self) -> int:
        return len(self.receivers_m)

    @property
    def slots(self) -> int:
        return len(self.phases_deg or self.transmitters_m)

    @property
    def channels(self) -> int:
        return self.slots * self.receivers

    @property
    def ramps(self) -> int:
        return self.sweeps * self.slots

    @property
    def codes(self) -> NDArray[np.complex128]:
        """(slots, transmitters): what each transmitter's wave is multiplied by."""
        if self.phases_deg is None:
            return np.eye(self.transmitters, dtype=complex)
        return np.nan_to_num(np.exp(1j * np.radians(np.array(self.phases_deg, float))))

    @property
    def parts_transmitters(self) -> bool:
        """Whether each element can be worked out from the channels."""
        return bool(np.linalg.matrix_rank(self.codes, _UNHEARD) == self.transmitters)

    @cached_property
    def slot_starts_s(self) -> NDArray[np.float64]:
        """(slots,), after the first."""
        return np.array(self.starts_s[:-1] if self.starts_s else np.arange(self.slots) * self.waveform.interval_s)

    @property
    def pattern_s(self) -> float:
        return self.starts_s[-1] if self.starts_s else self.slots * self.waveform.interval_s

    @cached_property
    def ramp_starts_s(self) -> NDArray[np.float64]:
        """(ramps,), after the first."""
        return np.add.outer(np.arange(self.sweeps) * self.pattern_s, self.slot_starts_s).ravel()

    @cached_property
    def duration_s(self) -> float:
        return self.sweeps * self.pattern_s

    @property
    def middle_s(self) -> float:
        """From the start of the first ramp to time zero, the middle of the ramps."""
        return (float(self.ramp_starts_s[-1]) + self.waveform.sweep_s) / 2

    @cached_property
    def virtual_positions_m(self) -> NDArray[np.float64]:
        """(elements, 3): a far echo's path through an element is that to one sensor at the sum of its antennas."""
        return (np.array(self.transmitters_m)[:, None] + np.array(self.receivers_m)).reshape(-1, 3)

    @cached_property
    def has_bearing(self) -> bool:
        return bool(np.ptp(self.virtual_positions_m, axis=0).any())

    @property
    def wavelength_m(self) -> float:
        return self.speed_m_s / self.waveform.middle_hz

    @cached_property
    def range_cell_m(self) -> float:
        return self.speed_m_s / (2 * abs(self.waveform.bandwidth_hz))

    @property
    def leakage_m(self) -> float:
        """Within this range, what is still is the board's own leakage, unless a nearer range was asked for."""
        return min(_LEAKAGE_M, self.range_m[0] or math.inf) * self.waveform.dechirped

    @cached_property
    def velocity_cell_m_s(self) -> float:
        return self.wavelength_m / (2 * self.duration_s)

    @cached_property
    def unambiguous_velocity_m_s(self) -> float:
        """Velocities twice this apart turn the phase alike from one sweep to the next."""
        return self.velocity_cell_m_s * self.sweeps / 2

    @cached_property
    def folds(self) -> int:
        """How often, each way, a velocity within the limit may have folded."""
        beyond = (self.max_speed_m_s / self.unambiguous_velocity_m_s - 1) / 2
        return min(MAX_FOLDS, math.ceil(beyond - 1e-6)) if self.sweeps > 1 else 0

    @cached_property
    def coupling_s(self) -> float:
        """Within a sweep, the Doppler shift of a velocity looks like the range that it covers in this time."""
        return self.waveform.coupling_s

    @property
    def has_velocity(self) -> bool:
        return self.sweeps > 1 or self.max_speed_m_s * self._rad_per_m_s > _TELLING_RAD

    @property
    def map_speed_m_s(self) -> float:
        """How far, each way, a range-Doppler map is searched. Only a reference's has room to spare."""
        if self.waveform.kind == "reference":
            return min(self.max_speed_m_s + self.velocity_cell_m_s, self.unambiguous_velocity_m_s)
        return self.unambiguous_velocity_m_s

    @property
    def trials_m_s(self) -> NDArray[np.float64]:
        """The velocities that each have a map, slowest first. Sound needs many; they are whole folds apart."""
        step_m_s, fold_m_s = _TRIAL_STEP_RAD / max(self._rad_per_m_s, 1e-300), 2 * self.unambiguous_velocity_m_s
        if self.max_speed_m_s <= step_m_s / 2:
            return np.zeros(1)
        if self.sweeps > 1:
            step_m_s = fold_m_s * min(max(1, step_m_s // fold_m_s), 2 * MAX_FOLDS + 1)
        each_way = min(_MAX_TRIALS, math.ceil(self.max_speed_m_s / step_m_s - 0.5 - 1e-6))
        return step_m_s * np.array(sorted(range(-each_way, each_way + 1), key=abs))

    @property
    def walks(self) -> bool:
        """Whether an echo's walk from pulse to pulse says more of its velocity than its Doppler shift, which folds."""
        return self.sweeps > 1 and len(self.trials_m_s) > 1

    @property
    def covered_speed_m_s(self) -> float:
        """The speed limit, unless that would take too many trials."""
        trials_m_s = self.trials_m_s
        return min(self.max_speed_m_s, float(trials_m_s[-1] + trials_m_s[2] / 2) if trials_m_s[1:].any() else math.inf)

    @property
    def _rad_per_m_s(self) -> float:
        """The RMS phase by which a velocity stretches the pulses, and walks them through range."""
        walk_rad = math.tau * abs(self.waveform.bandwidth_hz) / math.sqrt(12) * float(self.ramp_starts_s.std())
        return 2 / self.speed_m_s * math.hypot(self.waveform.stretch_rad, walk_rad) * self.waveform.is_pulsed

    def reach_m(self, sample_rate_hz: float, is_real: bool) -> float:
        """The farthest echo whose beat is in the band, or whose pulse is whole before the next is sent."""
        waveform = self.waveform
        if waveform.kind == "reference":
            return self.range_m[1] + self.range_cell_m
        if waveform.dechirped:
            return self.speed_m_s / 2 * sample_rate_hz / (1 + is_real) / abs(waveform.slope_hz_per_s)
        return self.speed_m_s / 2 * (waveform.interval_s - waveform.sweep_s)

    def ramp_snapshots(self, sample_rate_hz: float) -> int:
        """From one ramp to the next in the stream. Raises InputError if the ramps cannot be cut from it."""
        waveform = self.waveform
        if (samples := waveform.sweep_samples(sample_rate_hz)) < MIN_SWEEP_SAMPLES and not waveform.pulse:
            raise InputError(
                f"waveform.sweep_s = {waveform.sweep_s:g} holds {samples} samples at {sample_rate_hz:g} a second, and "
                f"a dwell needs {MIN_SWEEP_SAMPLES}: check it and input.sample_rate_hz"
            )
        if not waveform.gated:
            samples = _whole("waveform.interval_s", waveform.interval_s, sample_rate_hz)
        if samples * self.ramps * self.receivers > MAX_SAMPLES:
            raise InputError(
                f"a dwell would hold {samples * self.ramps * self.receivers:,} samples, and the limit is "
                f"{MAX_SAMPLES:,}: lower dwell.{'duration_s' if waveform.kind == 'reference' else 'sweeps'}"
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
        return number * self.period_s + float(self.ramp_starts_s[ramp]) + (first + sample) / sample_rate_hz


def _whole(key: str, seconds: float, sample_rate_hz: float) -> int:
    samples = seconds * sample_rate_hz
    if abs(samples - round(samples)) > _WHOLE_SAMPLES:
        raise InputError(
            f"{key} = {seconds:.10g} is {samples:.3f} samples, but the ramps must keep in step with the "
            f"sample clock: give a whole number of them, such as {round(samples) / sample_rate_hz:.10g}"
        )
    return round(samples)
