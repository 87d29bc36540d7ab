"""Starting values: the peaks of range-Doppler maps, with no window, summed over the channels.

The threshold here is low, as each peak is then put to the exact test. A bank of accelerations and jerks refocuses the
echoes that manoeuvre.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from chirptrack.errors import InputError
from chirptrack.maths.dwells.kernels import layout, maps
from chirptrack.maths.dwells.kernels.echo import Complexes, Floats, Singles, Timing
from chirptrack.maths.dwells.kernels.maps import Spectrum
from chirptrack.maths.dwells.profiles import RangeCompression, Spectra
from chirptrack.maths.dwells.residual import Residual
from chirptrack.maths.dwells.transforms import Transform, batch_rows
from chirptrack.maths.model.dwell import Dwell

# Between neighbours in the bank, in RMS phase: an echo halfway loses 1 dB.
_BANK_STEP_RAD = 0.95
_MAX_BANK = 1024
# For the level that an echo is tested against: with this many cells, not knowing the noise costs 0.2 dB.
TRAINING_CELLS = 200
# For the level of each range bin, which only picks the candidates.
_LEVEL_CELLS = 24


class RangeDopplerMap(NamedTuple):
    spectrum: Spectrum
    """(range bins, channels, Doppler bins), for echoes that do not accelerate. An echo's peak holds its energy."""
    levels: Floats
    """(range bins,): the noise power of one channel."""
    motions: Floats
    """(candidates, 4), strongest first."""
    energies: Floats
    """(candidates,), over all channels and with the noise."""
    noise: Floats
    """(candidates,): `levels` at each."""


class MapSearch:
    """`false_candidates` is about how many peaks noise alone should give."""

    def __init__(self, dwell: Dwell, timing: Timing, spectra: Spectra, order: int, false_candidates: float) -> None:
        self._dwell, self.ranges = dwell, RangeCompression(dwell, timing, spectra)
        channels, bins = dwell.channels, self.ranges.bins
        self.bank, self.bank_extents_rad = _bank(dwell, order)
        """(hypotheses, 2): accelerations and jerks, with none first. And the RMS phase that each term's span makes."""
        times_s = (np.arange(dwell.sweeps) - (dwell.sweeps - 1) / 2) * dwell.duration_s / dwell.sweeps
        paths_m = self.bank @ [times_s**2 / 2, times_s**3 / 6 - _cubic_slope_s2(dwell) * times_s]
        refocusing = np.exp(4j * np.pi / dwell.wavelength_m * paths_m) / (math.sqrt(dwell.sweeps) * self.ranges.gain)
        self._refocusing = refocusing.astype(np.complex64)
        self._doppler = Transform((batch_rows(bins, channels * dwell.sweeps), channels, dwell.sweeps))
        self._batch = np.empty_like(self._doppler.source)
        self._spectrum = np.empty((bins, channels, dwell.sweeps), np.complex64)

        columns = math.ceil(dwell.sweeps * dwell.map_speed_m_s / dwell.unambiguous_velocity_m_s)  # each way
        self._spare = slice(columns + 1, 2 * dwell.sweeps - columns)
        self._is_pulsed, maps_made = timing.is_pulsed, len(self.bank) * len(spectra.trials_m_s)
        chance = min(0.05, false_candidates / (min(2 * columns + 1, 2 * dwell.sweeps) * bins * maps_made))
        self.threshold = float(special.gammainccinv(channels, chance))
        """For a candidate's energy, in units of one channel's noise."""
        self._median = float(special.gammainccinv(channels, 0.5))
        clutter_cells = min(dwell.min_speed_m_s / dwell.velocity_cell_m_s - 1e-6, dwell.sweeps // 2)
        self._clear = np.flatnonzero(np.abs(np.fft.fftfreq(dwell.sweeps)) * dwell.sweeps >= clutter_cells - 1e-9)
        training_bins = TRAINING_CELLS * self.ranges.cell_m / self.ranges.bin_m / len(self._clear)
        self._training = maps.Training(float(clutter_cells), math.ceil(training_bins / 2 - 0.4))
        self._coupling_s, self._velocity_cell_m_s = dwell.coupling_s, dwell.velocity_cell_m_s

    def run(self, residual: Residual) -> RangeDopplerMap:
        """The map's spectrum is valid until the next call."""
        shape = self.ranges.bins, 2 * self._dwell.sweeps
        power, hypotheses, levels = np.zeros(shape, np.float32), np.zeros(shape, np.int32), np.empty(self.ranges.bins)
        for trial in range(len(self.ranges.trials_m_s)):
            self._map(self.ranges.run(residual.whole(), trial), trial, power, hypotheses, levels)
        power[:, self._spare] = 0
        levels = np.maximum(self._smoothed(levels) / self._median, residual.precision)
        cells, places = maps.peaks(power, self.threshold * levels)
        ranking = np.argsort(-power[*cells.T], kind="stable")
        cells, places = cells[ranking], places[ranking]
        motions = self._motions(places, *np.divmod(hypotheses[*cells.T], len(self.bank)))
        return RangeDopplerMap(self._spectrum, levels, motions, power[*cells.T].astype(float), levels[cells[:, 0]])

    def _map(self, profiles: Spectrum, trial: int, power: Singles, hypotheses: np.ndarray, levels: Floats) -> None:
        """A few range bins at a time go through the whole bank, while they are in the processor's cache."""
        doppler = self._doppler
        for first in range(0, self.ranges.bins, len(doppler.source)):
            gates = slice(first, first + len(doppler.source))
            batch = self._batch[: self.ranges.bins - first]
            layout.gather_gates(profiles, first, batch)
            for number, refocusing in enumerate(self._refocusing, trial * len(self.bank)):
                np.multiply(batch, refocusing, out=doppler.source[: len(batch)])
                doppler.run()
                maps.keep_strongest(doppler.result, number, power[gates], hypotheses[gates])
                if number == 0:
                    self._spectrum[gates] = doppler.result[: len(batch)]
                    clear = np.sort(power[gates].take(2 * self._clear, 1))
                    levels[gates] = clear[:, len(self._clear) // 2]

    def beam_level(self, found: RangeDopplerMap, motion: Floats, gains: Complexes) -> float:
        """The noise power that an echo's own beam hears at its range."""
        range_m, velocity_m_s = motion[:2].tolist()
        gate, doppler = (
            (range_m + velocity_m_s * self._coupling_s) / self.ranges.bin_m,
            -velocity_m_s / self._velocity_cell_m_s,
        )
        return maps.beam_level(found.spectrum, gains, self._dwell.slots, gate, doppler, self._training)

    def _smoothed(self, medians: Floats) -> Floats:
        """A median along Doppler follows a floor however steeply it falls with range. A short dwell's needs help."""
        if not (reach := _LEVEL_CELLS // len(self._clear)):
            return medians
        return np.median(np.lib.stride_tricks.sliding_window_view(np.pad(medians, reach, "reflect"), 2 * reach + 1), 1)

    def _motions(self, places: Floats, trials: np.ndarray, in_bank: np.ndarray) -> Floats:
        dwell, manoeuvres = self._dwell, self.bank[in_bank]
        cycles = (places[:, 1] / (2 * dwell.sweeps) + 0.5) % 1 - 0.5 if dwell.sweeps > 1 else np.zeros(len(places))
        velocities_m_s = -cycles * 2 * dwell.unambiguous_velocity_m_s - manoeuvres[:, 1] * _cubic_slope_s2(dwell)
        ranges_m = places[:, 0] * self.ranges.bin_m - velocities_m_s * dwell.coupling_s
        velocities_m_s += self.ranges.trials_m_s[trials]
        # A map goes by when pulses were sent, and a motion by when their echoes arrive.
        paces = 1 + 2 * velocities_m_s / dwell.speed_m_s * self._is_pulsed
        return np.column_stack([ranges_m / paces, velocities_m_s / paces, manoeuvres])


def _cubic_slope_s2(dwell: Dwell) -> float:
    """The steady velocity that best mimics a jerk of one. The bank leaves it out, so that its terms are independent."""
    return dwell.duration_s**2 / 40


def _bank(dwell: Dwell, order: int) -> tuple[Floats, list[float]]:
    duration_s, rad_per_m = dwell.duration_s, 4 * math.pi / dwell.wavelength_m
    # An echo that sweeps through more than every Doppler cell is beyond any search.
    acceleration = min(dwell.max_acceleration_m_s2, 2 * dwell.unambiguous_velocity_m_s / duration_s)
    limits = acceleration, 2 * acceleration / duration_s  # a jerk may reverse the acceleration within a dwell
    rms_m = duration_s**2 / (12 * math.sqrt(5)), duration_s**3 / (120 * math.sqrt(7))
    terms, extents_rad = [np.zeros(1), np.zeros(1)], []
    for term in range(order - 1):
        extents_rad.append(2 * limits[term] * rms_m[term] * rad_per_m)
        each_way = max(0, math.ceil(extents_rad[-1] / 2 / _BANK_STEP_RAD - 0.5))
        steps = sorted(range(-each_way, each_way + 1), key=abs)
        terms[term] = np.array(steps) * limits[term] / (each_way + 0.5)
    if (size := len(terms[0]) * len(terms[1])) > _MAX_BANK:
        raise InputError(
            f"a dwell of {duration_s:.3g} s would need {size:,} trial accelerations and jerks, and the limit is "
            f"{_MAX_BANK:,}: lower waveform.max_acceleration_m_s2, estimator.order or dwell.sweeps"
        )
    return np.array(list(itertools.product(*terms))), extents_rad
