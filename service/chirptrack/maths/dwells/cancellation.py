"""Taking the direct signal and the clutter out of a dwell whose waveform a reference channel gives.

Both are the reference at many delays, which are fitted by least squares. Their weights may drift along the dwell as a
polynomial, as they do when masts and trees sway.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft, linalg, ndimage

from chirptrack.maths.detections import DirectSignal
from chirptrack.maths.dwells.correlator import Correlator, Samples
from chirptrack.maths.dwells.kernels.echo import Complexes, Floats, Singles, Timing
from chirptrack.maths.dwells.kernels.fit import Beams, EchoFit
from chirptrack.maths.dwells.kernels.replica import Replica
from chirptrack.maths.dwells.replica import ReplicaResidual
from chirptrack.maths.dwells.residual import ClutterBases, polynomials
from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.model.waveform import MARGIN_LAGS

# The solve grows as the cube of the taps. Still echoes beyond these are fitted one by one.
_MAX_TAPS = 1024
# Where still echoes are wanted, the direct signal is cancelled over at least this many samples of delay.
_DIRECT_LAGS = 2
# A share of the reference's energy, which keeps the taps from fitting single precision's rounding outside its band.
_LOADING = 1e-7
_MAX_PASSES = 5
# A reference that is like itself by this share at another Doppler shift, as one that repeats is, folds velocities. So
# many of the folds are tried, for an echo with at least this many times the noise power.
_REPEATING_SHARE, _MAX_ALIASES, _WORTH_UNFOLDING = 0.7, 8, 12.0
# A drift is fitted once it would take this many times what it takes of noise. A pass must take this many noise powers.
_DRIFT_EVIDENCE, _WORTH_A_PASS = 1.5, 10.0
# An echo that adds less than this share of the noise power to a fit moves it by under half an error bar.
_FELT = 0.1
# Powers and covariances are taken from about this many batches.
_PROBED_BATCHES = 64


class ClutterFilter:
    """The normal equations of one dwell's reference."""

    def __init__(self, correlator: Correlator, own: Samples, dwell: Dwell, sample_rate_hz: float) -> None:
        nearest = max(_DIRECT_LAGS, int(2 * dwell.range_m[0] / dwell.speed_m_s * sample_rate_hz))
        self.correlator = correlator
        self.taps = min(correlator.taps, _MAX_TAPS, math.inf if dwell.min_speed_m_s else MARGIN_LAGS + nearest)
        gram = correlator.gram(own[:, : self.taps].sum(0, dtype=complex))
        ambiguity = np.abs(fft.fft(own, axis=0))
        later = ambiguity.max(1) ** 2 / gram[0, 0].real ** 2
        cells = np.flatnonzero(later[1:] > _REPEATING_SHARE) + 1
        shifts_m_s = -fft.fftfreq(len(own), 1 / len(own))[cells] * dwell.velocity_cell_m_s
        steps = np.zeros((len(cells), 4))
        steps[:, 0], steps[:, 1] = ambiguity[cells].argmax(1) / sample_rate_hz * dwell.speed_m_s / 2, shifts_m_s
        self._folds, self._fastest_m_s = np.unique(np.r_[steps, -steps], axis=0), dwell.max_speed_m_s
        self.likeness = np.maximum(later, np.roll(later[::-1], 1))  # an earlier copy has the opposite shift
        """(Doppler cells,), in FFT order: the most of the reference's energy that it shares with a shifted copy."""
        self._factors = linalg.lu_factor(gram + _LOADING * gram[0, 0].real * np.eye(len(gram)), check_finite=False)

    def aliases(self, motion: Floats) -> Floats:
        """(count, 4), slowest first: the motions within the speed limit whose echoes are like this one's."""
        others = motion + self._folds
        others = others[np.abs(others[:, 1]) <= self._fastest_m_s]
        return np.asarray(others[np.argsort(np.abs(others[:, 1]))])

    def widened(self, cells: int) -> Floats:
        """The likeness at other shifts, spread by so many cells each way, as removing clutter spreads an echo."""
        return np.asarray(ndimage.maximum_filter1d(np.r_[0, self.likeness[1:]], 2 * cells + 1, mode="wrap"))

    def fit(self, cube: Singles, basis: Singles) -> tuple[Complexes, Complexes]:
        """The products with the reference, and the weights. Both are (polynomials, receivers, taps).

        Each polynomial is fitted as if it were alone, which is nearly so while the reference is steady.
        """
        correlations = self.correlator.correlate(cube)
        sums = basis @ correlations.view(np.float32).reshape(len(correlations), -1)
        products = sums.astype(float).view(complex).reshape(len(basis), *correlations.shape[1:])[..., : self.taps]
        return products, self._solved(products)

    def fit_still(self, cube: Singles, basis: Singles) -> tuple[Complexes, Complexes]:
        """The same for the first polynomial, a constant, as (receivers, taps)."""
        products = self.correlator.total(cube)[:, : self.taps] * float(basis[0, 0])
        return products, self._solved(products)

    def _solved(self, products: Complexes) -> Complexes:
        weights = linalg.lu_solve(self._factors, products.reshape(-1, products.shape[-1]).T, check_finite=False)
        return np.asarray(len(self.likeness) * weights.T.reshape(products.shape))


class CancelledResidual(ReplicaResidual):
    def __init__(
        self, clutter_filter: ClutterFilter, replica: Replica, cube: Singles, timing: Timing, clutter: ClutterBases
    ) -> None:
        self._filter, self._correlator = clutter_filter, clutter_filter.correlator
        self._basis = polynomials(max(1, len(clutter.along_sweeps)), timing.ramps)
        offsets = (cube @ np.ones(timing.samples, np.float32)).mean(1) / timing.samples
        cube -= offsets[:, None, :, None]
        for ramp in np.flatnonzero(self._correlator.kept[:, 0] * self._correlator.kept[:, -1] == 0):
            cube[:, ramp] *= self._correlator.kept[ramp]
        self._power_before = _covariance(cube).trace().real / cube.shape[2]
        self._still, weights = self._filter.fit_still(cube, self._basis)
        self._correlator.subtract(cube, self._basis[:1], weights[None])
        powers, wavefronts = np.linalg.eigh(weights @ self._still.conj().T)
        self.direct_wavefront, self._direct_energy = wavefronts[:, -1], powers[-1]
        """Of unit norm: that of the strongest still signal."""
        self._terms, self._returned, self._power = 1, math.inf, 0.0
        self._waiting: list[tuple[Floats, Complexes, Complexes, Floats]] = []
        super().__init__(replica, cube, timing, clutter)
        self._kept = self._correlator.kept

    def remove_clutter(self) -> None:
        if self._returned <= _WORTH_A_PASS * self._power:
            return
        self._returned, last, receivers = 0.0, math.inf, self.whole().shape[2]
        for _ in range(_MAX_PASSES):
            self._power = _covariance(self.cube).trace().real / receivers
            products, weights = self._filter.fit(self.cube, self._basis)
            energies = (products.conj() * weights).real.sum((1, 2))
            if energies[self._terms :].max(initial=0) > _DRIFT_EVIDENCE * weights[0].size * self._power:
                self._terms = len(self._basis)
            if not _WORTH_A_PASS * self._power < (energy := energies[: self._terms].sum()) < last:
                return
            self._correlator.subtract(self.cube, self._basis[: self._terms], weights[: self._terms])
            last = energy

    def subtract(self, motion: Floats, gains: Complexes, envelope: Complexes, delays_s: Floats) -> None:
        """That takes a pass over the dwell, so it waits until the echo matters. Most are too faint ever to."""
        self._waiting.append((motion, gains, envelope, delays_s))
        cells = np.array([[0, self._doppler_cells(motion)[0]]])
        self._returned += float(self.clutter_overlap(cells)[0]) * self._energy(gains)

    def clutter_overlap(self, cells: Floats) -> Floats:
        """A reference that repeats makes an echo look like clutter at other Doppler shifts too."""
        repeats = self._filter.widened(len(self._basis))[np.rint(cells[:, 1]).astype(int) % self.sweeps]
        return np.asarray(np.maximum(super().clutter_overlap(cells), repeats))

    def fit(self, start: Floats, before: EchoFit | None, resolutions: Floats, beams: Beams, noise: float) -> EchoFit:
        self._catch_up(lambda motion, gains: self._energy(gains) * self._shared(start - motion) > _FELT * noise)
        fits = [super().fit(start, before, resolutions, beams, noise)]
        if before is None and fits[0].energy > _WORTH_UNFOLDING * noise:
            for motion in self._filter.aliases(fits[0].motion)[:_MAX_ALIASES]:
                fits.append(super().fit(motion, None, resolutions, beams, noise))
        return max(fits, key=lambda fit: fit.beam_energy)

    def whole(self) -> Singles:
        self._catch_up(lambda motion, gains: True)
        return self.cube

    def _catch_up(self, matters: Callable[[Floats, Complexes], bool]) -> None:
        waiting, self._waiting = self._waiting, []
        for echo in waiting:
            if matters(*echo[:2]):
                super().subtract(*echo)
                self._correlator.is_current = False
            else:
                self._waiting.append(echo)

    def _shared(self, difference: Floats) -> float:
        """The most of an echo's energy that another can hold whose motion differs by this."""
        apart, smear = self._doppler_cells(difference)
        near = np.arange(math.floor(apart - smear) - 1, math.ceil(apart + smear) + 2)
        likeness = self._filter.likeness[near % self.sweeps].max()
        return max(float(likeness), 1 / max(1, math.pi * (apart - smear)) ** 2)

    def _doppler_cells(self, motion: Floats) -> tuple[float, float]:
        """How far its Doppler shift is from none, and how far that changes each way over the dwell."""
        duration_s = self.sweeps * self.timing.pattern_s
        per_m_s = 2 * self.timing.start_hz / self.timing.speed_m_s * duration_s
        return abs(motion[1]) * per_m_s, (
            abs(motion[2]) * duration_s / 2 + abs(motion[3]) * duration_s**2 / 8
        ) * per_m_s

    def _energy(self, gains: Complexes) -> float:
        return float(np.vdot(gains, gains).real) * self.sweeps * self.timing.samples

    def direct_signal(self, live: np.ndarray) -> DirectSignal:
        """What is left of it shows as more power from its direction than the other directions have."""
        covariance, receivers = _covariance(self.cube), int(live.sum())
        total = covariance.trace().real + 1e-30
        towards = np.vdot(self.direct_wavefront, covariance @ self.direct_wavefront).real + 1e-30
        floor = max(total - towards, 1e-12 * total) / (receivers - 1) if receivers > 1 else total
        amplitudes = np.linalg.norm(self._still, axis=0)
        peak = int(amplitudes[1:-1].argmax()) + 1
        before, here, after = amplitudes[peak - 1 : peak + 2]
        lag = peak - MARGIN_LAGS + np.clip((after - before) / (2 * (2 * here - before - after) + 1e-300), -1, 1)
        return DirectSignal(
            delay_s=float(lag) / self.timing.sample_rate_hz,
            snr_db=_decibels(self._direct_energy / self.cube[0, :, 0].size / max(receivers, 1) / floor),
            cancellation_db=_decibels(self._power_before * len(live) / total),
            leftover_db=max(0.0, _decibels(towards / floor)) if receivers > 1 else None,
        )


def _covariance(cube: Singles) -> Complexes:
    """(receivers, receivers), of one sample."""
    step = max(1, cube.shape[1] // _PROBED_BATCHES)
    parts = cube[:, step // 2 :: step].transpose(0, 2, 1, 3).reshape(2 * cube.shape[2], -1)
    products = (parts @ parts.T).astype(float).reshape(2, cube.shape[2], 2, -1) / parts.shape[1]
    return np.asarray(products[0, :, 0] + products[1, :, 1] + 1j * (products[1, :, 0] - products[0, :, 1]))


def _decibels(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-30))
