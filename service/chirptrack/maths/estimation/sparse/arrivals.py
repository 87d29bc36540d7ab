"""When a waveform reaches each sensor, from the envelope of its matched filter."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from chirptrack.maths.estimation.arrays import Complexes, ComplexSingles, Floats
from chirptrack.maths.estimation.block_model import BlockModel

# The first arrival is the earliest peak with this share of the highest one's energy. Sidelobes have a twentieth.
_FIRST_ARRIVAL = 0.15
# A real transducer spreads one arrival into several peaks over this long, of which the highest is timed.
_ONE_ARRIVAL_SNAPSHOTS = 12
# Lags are searched for this many crossings of the array each way: the waveform may have been found in an echo.
_CROSSINGS = 1.5
_OVERSAMPLING = 4
# Interpolating the peak is good to this many snapshots.
_BEST_SNAPSHOTS = 0.01
# The bandwidth is that of the heard part of the sweep: its amplitude over runs of this share of the block.
_RUN_SHARE = 1 / 64


class Arrivals(NamedTuple):
    """Each is (sensors,)."""

    lags: Floats
    """In the model's units of time."""
    variances: Floats
    evidence: Floats
    """The peak's energy over that of the median lag, in noise powers."""


def dechirped(model: BlockModel, samples: np.ndarray, waveform: Floats, lags: Floats) -> Complexes:
    """(sensors, snapshots) in which a source that arrives at these lags is a constant in each sensor."""
    return samples * np.exp(-1j * polynomial.polyval(model.times - lags[:, None], waveform))


def in_band(model: BlockModel, waveform: Floats, times: Floats) -> np.ndarray:
    return np.abs(polynomial.polyval(times, polynomial.polyder(waveform))) < model.band / 2


def unaliased(model: BlockModel, waveform: Floats, time: float) -> Floats:
    """The same samples, as the waveform whose frequency is in the band at this time."""
    waveform = waveform.copy()
    waveform[1] -= model.band * round(polynomial.polyval(time, polynomial.polyder(waveform)) / model.band)
    return waveform


def loudest_time(model: BlockModel, constant: Complexes) -> float:
    """When dechirped samples (sensors, snapshots) hold most of their source."""
    times, powers = _run_powers(model, constant)
    return float(times[powers.sum(0).argmax()])


def arrivals(model: BlockModel, samples: ComplexSingles, waveform: Floats, first: bool) -> Arrivals:
    """The first arrival in each sensor, or the strongest, of a waveform that is not aliased."""
    snapshots, step = model.snapshots, 2 / model.snapshots
    reach = math.ceil(_CROSSINGS * model.crossing_snapshots)
    times = model.times[0] + step * np.arange(-reach, snapshots + reach)
    size = 1 << math.ceil(math.log2(len(times)))
    template = np.fft.fft(np.exp(1j * polynomial.polyval(times, waveform)) * in_band(model, waveform, times), size)
    spectra = np.zeros((len(samples), _OVERSAMPLING * size), np.complex64)
    spectra[:, :size] = np.fft.fftshift(np.fft.fft(samples, size).conj() * template, 1)
    energies = np.abs(np.fft.ifft(spectra)[:, 2 * reach * _OVERSAMPLING :: -1]).astype(float) ** 2  # from lag -reach up
    before, at, after = energies[:, :-2], energies[:, 1:-1], energies[:, 2:]
    is_peak = (at >= before) & (at >= after)
    wanted = is_peak & (at >= (_FIRST_ARRIVAL if first else 1) * (at * is_peak).max(1, keepdims=True))
    since = np.arange(at.shape[1]) - wanted.argmax(1)[:, None]
    index = (at * is_peak * ((since >= 0) & (since <= _ONE_ARRIVAL_SNAPSHOTS * _OVERSAMPLING))).argmax(1)
    left, peak, right = (each[np.arange(len(index)), index] for each in (before, at, after))
    fraction = ((right - left) / (2 * (2 * peak - left - right) + 1e-300)).clip(-0.5, 0.5)
    lags = ((index + 1 + fraction) / _OVERSAMPLING - reach) * step
    evidence = wanted.any(1) * peak * math.log(2) / (np.median(energies, 1) + 1e-300)

    run_times, powers = _run_powers(model, dechirped(model, samples, waveform, lags))
    frequencies = polynomial.polyval(run_times - lags[:, None], polynomial.polyder(waveform))
    weights = powers**2 * (np.abs(frequencies) < model.band / 2) + 1e-300
    centres = np.average(frequencies, 1, weights)[:, None]
    spreads = np.average((frequencies - centres) ** 2, 1, weights)
    return Arrivals(lags, 1 / (2 * evidence * spreads + 1e-30) + (_BEST_SNAPSHOTS * step) ** 2, evidence)


def _run_powers(model: BlockModel, constant: Complexes) -> tuple[Floats, Floats]:
    """(runs,) times, and (sensors, runs) coherent powers."""
    length = max(2, int(_RUN_SHARE * model.snapshots))
    starts = np.arange(0, model.snapshots - length + 1, length)
    sums = constant[:, : starts[-1] + length].reshape(len(constant), -1, length).sum(2)
    return model.times[starts + length // 2], np.abs(sums) ** 2
