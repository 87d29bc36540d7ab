"""What reaches the array's origin from one target, at any time.

Phases are in cycles at baseband, so that a carrier of many gigahertz never multiplies a long time.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from chirptrack.simulation.scene import Scene
from chirptrack.simulation.target import Target

Times = NDArray[np.float64]

# As shares of a bandwidth: three rates with no common period, and the swing of each that puts 99 % of the power in it.
_WANDER_RATES, _WANDER_SWING = (0.0731, 0.1187, 0.1913), 0.15
_MAX_BOUNCE_STEPS = 60
_BOUNCE_TOLERANCE_CYCLES = 1e-6


class Wave(NamedTuple):
    """Arrays in the shape of the times asked for."""

    cycles: Times
    frequency_hz: Times
    present: NDArray[np.bool_]


def doa_deg(target: Target, times_s: Times) -> Times:
    own_s = times_s - target.start_s
    return target.doa_deg + target.doa_rate_deg_per_s * own_s + _swing(target, target.doa_swing_deg, own_s)


def range_m(target: Target, times_s: Times, derivative: int = 0) -> Times:
    """An echo's true range, or one of its derivatives."""
    own_s = times_s - target.start_s
    series = [
        target.range_m or 0.0,
        target.radial_velocity_m_s,
        target.radial_acceleration_m_s2 / 2,
        target.radial_jerk_m_s3 / 6,
    ]
    steady_m = polynomial.polyval(own_s, polynomial.polyder(polynomial.polytrim(series), derivative))
    return np.asarray(steady_m + _swing(target, target.range_swing_m, own_s, derivative), float)


def round_trip_s(scene: Scene, target: Target, times_s: Times) -> Times:
    """The two-way delay of the echo that arrives at each time: it met the target half that delay earlier."""
    assert scene.waveform is not None
    delay_s = np.zeros_like(times_s)
    for _ in range(_MAX_BOUNCE_STEPS):  # each step gains a factor of the target's speed over the wave's
        previous_s, delay_s = delay_s, 2 * range_m(target, times_s - delay_s / 2) / scene.array.speed_m_s
        if np.abs(delay_s - previous_s).max(initial=0) * scene.waveform.frequency_hz < _BOUNCE_TOLERANCE_CYCLES:
            break
    return delay_s


def arriving(scene: Scene, target: Target, times_s: Times) -> Wave:
    wave = _emitted(scene, target, times_s) if target.range_m is None else _echoed(scene, target, times_s)
    alive = (times_s >= target.start_s) | (target.start_s == 0)  # what is there from the start has no leading edge
    if target.stop_s is not None:
        alive &= times_s < target.stop_s
    return wave._replace(present=wave.present & alive)


def transmitted(scene: Scene, times_s: Times) -> Wave:
    """The scene's transmitter. Its phase is continuous, and it rests between ramps."""
    waveform = scene.waveform
    assert waveform is not None
    if waveform.sweep_s is None:
        tone_hz = np.full_like(times_s, waveform.build().frequency_hz - scene.carrier_hz)
        return Wave(tone_hz * times_s, tone_hz, np.ones(times_s.shape, bool))
    ramps = waveform.build()
    number, into_s = np.divmod(times_s - ramps.start_sample / scene.sample_rate_hz, ramps.interval_s)
    (even_hz, even_slope), (odd_hz, odd_slope) = ramps.ramp(0), ramps.ramp(1)
    is_odd = number % 2 == 1
    start_hz = np.where(is_odd, odd_hz, even_hz) - scene.carrier_hz
    slope_hz_per_s = np.where(is_odd, odd_slope, even_slope)
    cycles_per_ramp = (even_hz - scene.carrier_hz + even_slope * waveform.sweep_s / 2) * waveform.sweep_s
    return Wave(
        number * (cycles_per_ramp % 1) + (start_hz + slope_hz_per_s * into_s / 2) * into_s,
        start_hz + slope_hz_per_s * into_s,
        into_s <= waveform.sweep_s,
    )


def emitter_polynomial(scene: Scene, target: Target, times_s: Times) -> tuple[NDArray[np.float64], Times, Times]:
    """An emitter's phase series in cycles, and at each time the series' argument and the repetition's number."""
    if target.phase_coefficients is not None:
        series = np.r_[0.0, target.phase_coefficients] / (2 * np.pi)
    else:
        series = np.array([0.0, (target.frequency_hz or 0.0) - scene.carrier_hz, target.chirp_rate_hz_per_s / 2])
    own_s = times_s - target.start_s
    number, into_s = np.divmod(own_s, target.repeat_s) if target.repeat_s else (np.zeros_like(own_s), own_s)
    return series, into_s - target.zero_s, number


def _emitted(scene: Scene, target: Target, times_s: Times) -> Wave:
    series, local_s, number = emitter_polynomial(scene, target, times_s)
    first, last = polynomial.polyval([-target.zero_s, (target.repeat_s or 0) - target.zero_s], series)
    cycles = number * ((last - first) % 1) + polynomial.polyval(local_s, series)
    frequency_hz = np.asarray(polynomial.polyval(local_s, polynomial.polyder(series)), float)
    if target.hops_hz:
        hop_hz = np.take(target.hops_hz, number.astype(int) % len(target.hops_hz))
        cycles, frequency_hz = cycles + hop_hz * local_s, frequency_hz + hop_hz
    for share in _WANDER_RATES if target.bandwidth_hz else ():
        # The bearing sets the pace, so that two emitters on one frequency say different things.
        swing_hz, rate_hz = (
            _WANDER_SWING * target.bandwidth_hz,
            share * target.bandwidth_hz * (1 + target.doa_deg / 2000),
        )
        turn_rad = (math.tau * (rate_hz * times_s % 1)).astype(np.float32)
        cycles, frequency_hz = (
            cycles + swing_hz / rate_hz / math.tau * np.sin(turn_rad),
            frequency_hz + swing_hz * np.cos(turn_rad),
        )
    return Wave(cycles, frequency_hz, local_s + target.zero_s < (target.on_s or math.inf))


def _echoed(scene: Scene, target: Target, times_s: Times) -> Wave:
    delay_s = round_trip_s(scene, target, times_s)
    sent = transmitted(scene, times_s - delay_s)
    mach = range_m(target, times_s - delay_s / 2, 1) / scene.array.speed_m_s
    doppler_hz = -2 * mach / (1 + mach) * (scene.carrier_hz + sent.frequency_hz)
    return Wave(sent.cycles - scene.carrier_hz * delay_s, sent.frequency_hz + doppler_hz, sent.present & (delay_s > 0))


def _swing(target: Target, size: float, own_s: Times, derivative: int = 0) -> Times | float:
    if not size or target.swing_s is None:
        return 0.0
    rate_rad_s = 2 * math.pi / target.swing_s
    return size * rate_rad_s**derivative * np.sin(rate_rad_s * own_s + derivative * math.pi / 2)
