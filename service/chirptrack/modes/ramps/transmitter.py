"""A transmitter in the units of the tracker's filters, and the radar quantities that its echoes give."""

import math

import numpy as np

from chirptrack.config.radar import WaveformSettings
from chirptrack.maths.detections import MOTION, Table
from chirptrack.maths.model.array import Array
from chirptrack.maths.model.block import BlockInfo
from chirptrack.maths.model.manifold import Manifold, place
from chirptrack.tracking.base import Quantities, radar_fields
from chirptrack.tracking.signals import delay
from chirptrack.tracking.signals.delay import Ramp
from chirptrack.tracking.signals.kalman import Floats

# Default limits: a fast car for radio, a fast boat in water; reached in 5 s.
_MAX_SPEED_M_S, _MAX_MACH, _SPEED_UP_S = 100.0, 0.01, 5.0
# How long an acceleration takes to change.
_MANOEUVRE_S = 1.0
# A range this few error bars below zero is a target at the array. Any further below, it is no range at all.
_NEGATIVE_RANGE_STDS = 3.0


class Transmitter:
    """A [waveform] section, for one array and order."""

    def __init__(self, settings: WaveformSettings, array: Array, order: int) -> None:
        self.waveform = waveform = settings.build()
        self._order, self._speed_m_s = order, array.speed_m_s
        self._centre = Manifold(array.positions_m.mean(0, keepdims=True), array.speed_m_s)
        self._max_speed_m_s = settings.max_speed_m_s or min(_MAX_SPEED_M_S, _MAX_MACH * array.speed_m_s)
        self._max_acceleration_m_s2 = settings.max_acceleration_m_s2 or self._max_speed_m_s / _SPEED_UP_S
        # Which of the range's derivatives are known. One ramp cannot tell range from velocity, and a tone has no range.
        self._known_of_source = range(1) if waveform.is_sweep else range(1, min(delay.TERMS, 1 + order))
        self._known_of_track = range(3) if waveform.is_sweep else self._known_of_source

    def during(self, info: BlockInfo) -> tuple[Ramp, Floats]:
        """What it sends during a block, and the phase coefficients, in blocks, of an echo with no delay."""
        waveform, to_rad = self.waveform, 2 * math.pi * info.snapshots / info.sample_rate_hz
        frequency_hz, slope_hz_per_s = waveform.frequency_hz, 0.0
        if waveform.is_sweep:
            number, into = divmod(info.sample_index - waveform.start_sample, waveform.interval_s * info.input_rate_hz)
            start_hz, slope_hz_per_s = waveform.ramp(int(number))
            frequency_hz = start_hz + slope_hz_per_s * into / info.input_rate_hz
        ramp = Ramp(to_rad * frequency_hz, to_rad * slope_hz_per_s * info.snapshots / info.sample_rate_hz)
        undelayed = np.zeros(self._order)
        if waveform.dechirped:
            undelayed[0] = to_rad * (waveform.middle_hz - info.carrier_hz if info.dc_hz is None else info.dc_hz)
        else:
            undelayed[0], undelayed[1:2] = to_rad * (frequency_hz - info.carrier_hz), ramp.slope / 2
        return ramp, undelayed

    def centre_delays_s(self, sources: Table) -> Floats:
        """A beat's frequency is that of the array's centre, which hears each source this much later than the origin."""
        elevations_deg = np.nan_to_num(sources["elevation_deg"])
        distances_m = np.where(sources["distance_m"] > 0, sources["distance_m"], math.inf)
        return self._centre.delays_s(place(sources["doa_deg"], elevations_deg, distances_m))[:, 0]

    def delay_model(self, block_s: float) -> tuple[Floats, Floats]:
        """The variances of a new echo's delay polynomial, and its process noise, in blocks."""
        acceleration = self._max_acceleration_m_s2
        # The limits stand at two standard deviations, and the way there and back doubles each.
        travel = np.array(
            [self._max_speed_m_s, acceleration * block_s / 2, acceleration / _MANOEUVRE_S * block_s**2 / 6]
        )
        variances = np.r_[self.waveform.sweep_s / block_s, travel / self._speed_m_s] ** 2
        return variances, variances * [0, 0, 1, 1] * block_s / _MANOEUVRE_S

    def quantities(
        self, terms: list[float], variances: list[float], ramp: Ramp, block_s: float, of_track: bool
    ) -> Quantities:
        """From a filter's state, with zeros after it. All are None for an echo that came before it was sent."""
        if not ramp.slope:  # a continuous wave's phase is its delay, less an unknown constant
            terms = [0.0, *(-term / ramp.frequency for term in terms)]
            variances = [0.0, *(variance / ramp.frequency**2 for variance in variances)]
        elif terms[0] < -_NEGATIVE_RANGE_STDS * math.sqrt(variances[0]):
            return radar_fields()
        # The wave met the target half a delay ago, on a clock that the delay's own rate slows by `scale`.
        first, second, third = terms[1], 2 * terms[2], 6 * terms[3]
        scale = 1 - first / 2
        values = max(0.0, terms[0]), first / scale, second / scale**3, third / scale**4 + 1.5 * second**2 / scale**5
        sensitivities = 1.0, 1 / scale**2, 2 / scale**3, 6 / scale**4
        quantities = radar_fields()
        for k in self._known_of_track if of_track else self._known_of_source:
            (name, std_name), unit = MOTION[k], self._speed_m_s / 2 * block_s ** (1 - k)
            quantities[name] = unit * values[k]
            quantities[std_name] = unit * abs(sensitivities[k]) * math.sqrt(variances[k])
        return quantities

    def negative_range_warning(self, info: BlockInfo, conjugate: bool) -> str:
        """Names the settings that can put an echo before its transmission."""
        lead = "echoes seem to come from a negative range, so they are given none"
        if not self.waveform.dechirped:
            return f"{lead}: check waveform.start_sample and waveform.interval_s, or raise waveform.max_speed_m_s"
        reach_m = self._speed_m_s * info.sample_rate_hz / (4 * abs(self.waveform.slope_hz_per_s))
        return (
            f"{lead}: if all do, set conditioning.conjugate = {str(not conjugate).lower()} or check the sign of "
            f"waveform.bandwidth_hz; if only far ones do, they lie beyond the {reach_m:.3g} m that blocks reach, and "
            "[dwell] reaches twice as far"
        )
