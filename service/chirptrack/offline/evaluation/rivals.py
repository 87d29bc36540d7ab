"""Methods to compare with. They are our own implementations of each kind, not their authors' code.

Each takes a (sensors, snapshots) block and returns (sources, 1 + order) parameters. All rest on the polynomial-phase
beamformer, |a^H x|^2 for one source's response a, which ignores the other sources.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from chirptrack.maths.model.manifold import place
from chirptrack.maths.model.signal import phase_gradient
from chirptrack.offline.evaluation.scenario import Parameters, Sampling
from chirptrack.offline.evaluation.waveforms import Channels, Coefficients, ambiguity_fit, ridge_fit

# Two answers whose responses correlate more than this stand on one peak.
_SAME_PEAK = 0.9
_STARTS_PER_SOURCE = 3


def ambiguity_function(receiver: Sampling, block: Channels, sources: int) -> Parameters:
    """The high-order ambiguity function, a beamformer scan, Nelder-Mead, and removal by dechirping."""
    return _one_at_a_time(receiver, block, sources, ambiguity_fit)


def quasi_ml(receiver: Sampling, block: Channels, sources: int) -> Parameters:
    """A quasi-ML fit to the STFT's ridge, a beamformer scan, Nelder-Mead, and removal by dechirping."""
    return _one_at_a_time(receiver, block, sources, ridge_fit)


def beamformer(receiver: Sampling, block: Channels, sources: int) -> Parameters:
    """The highest distinct peaks of the beamformer, with nothing removed.

    A full grid is out of reach beyond order 2, so the climbs start from a ridge fit in each of a fan of beams.
    """
    angles_deg = _angles_deg(receiver, coarsest_deg=15)
    beams = np.exp(2j * np.pi * receiver.carrier_hz * receiver.array.delays_s(angles_deg)) @ block
    starts = [
        _source(receiver, angle_deg, ridge_fit(beam[None], receiver.order))
        for angle_deg, beam in zip(angles_deg, beams, strict=True)
    ]
    starts.sort(key=lambda start: -_power(receiver, block, start))
    peaks = [_climb(receiver, block, start) for start in starts[: _STARTS_PER_SOURCE * sources]]
    found: list[Parameters] = []
    for peak in sorted(peaks, key=lambda peak: -_power(receiver, block, peak)):
        if all(_power(receiver, receiver.response(other), peak) < _SAME_PEAK**2 for other in found):
            found.append(peak)
    return np.array(found[:sources])


def _one_at_a_time(
    receiver: Sampling, block: Channels, sources: int, fit: Callable[[Channels, int], Coefficients]
) -> Parameters:
    found = []
    for _ in range(sources):
        waveform = fit(block, receiver.order)
        scan = [_source(receiver, angle_deg, waveform) for angle_deg in _angles_deg(receiver, coarsest_deg=1)]
        found.append(_climb(receiver, block, scan[np.argmax([_power(receiver, block, each) for each in scan])]))
        # Dechirped, the source is a constant on each sensor.
        response = receiver.response(found[-1])
        block = block - response * (block * response.conj()).mean(axis=1, keepdims=True)
    return np.array(found)


def _source(receiver: Sampling, angle_deg: float, waveform: Coefficients) -> Parameters:
    return np.r_[angle_deg, waveform / (receiver.duration_s / 2) ** np.arange(1, receiver.order + 1)]


def _power(receiver: Sampling, block: Channels, source: Parameters) -> float:
    return abs(complex(np.vdot(receiver.response(source), block)) / block.size) ** 2


def _angles_deg(receiver: Sampling, coarsest_deg: float) -> NDArray[np.float64]:
    """The field of view, in steps of at most half a beam."""
    array = receiver.array
    top_hz = abs(receiver.carrier_hz) + receiver.sample_rate_hz / 2
    wavelengths = np.linalg.norm(np.ptp(array.positions_m, axis=0)) * top_hz / array.speed_m_s
    step_deg = min(coarsest_deg, max(math.degrees(0.5 / wavelengths), 0.1))
    low_deg, high_deg = array.field_of_view_deg
    return np.linspace(low_deg, high_deg, math.ceil((high_deg - low_deg) / step_deg) + 1)


def _climb(receiver: Sampling, block: Channels, start: Parameters) -> Parameters:
    """Nelder-Mead, in coordinates where each unit step changes the phase by one radian RMS, as it needs to do well."""
    gradient = phase_gradient(
        receiver.array.manifold(False), receiver.times_s, receiver.carrier_hz, place(start[0]), start[1:]
    )
    units = np.r_[math.degrees(1), _source(receiver, 0, np.ones(receiver.order))[1:]]
    metric = np.cov(gradient.reshape(len(start), -1) * np.r_[1, units[1:]][:, None])
    metric[0, 0] += 1  # at endfire the angle changes no phase
    steps = units[:, None] * np.linalg.inv(np.linalg.cholesky(metric)).T
    scale = np.vdot(block, block).real / block.size
    array = receiver.array

    def source(position: NDArray[np.float64]) -> Parameters:
        moved = start + steps @ position
        if not array.is_full_circle:
            moved[0] = min(max(moved[0], array.field_of_view_deg[0]), array.field_of_view_deg[1])
        return moved

    simplex = 0.3 * np.vstack([np.zeros(len(start)), np.eye(len(start))])
    best = minimize(
        lambda position: -_power(receiver, block, source(position)) / scale,
        simplex[0],
        method="Nelder-Mead",
        options={"initial_simplex": simplex, "xatol": 3e-4, "fatol": 1e-7},
    )
    return source(best.x)
