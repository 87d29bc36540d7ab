"""From each echo's gains across the virtual array to its direction, or to two if two targets share its cell."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from chirptrack.errors import InputError
from chirptrack.maths.dwells.kernels.echo import Complexes, Floats
from chirptrack.maths.dwells.kernels.fit import Beams
from chirptrack.maths.model.grid import search_grid
from chirptrack.maths.model.manifold import BEARING, Manifold

# Steps of the grid, in RMS phase: the finest that needs no more than the most beams. The first loses 0.07 dB.
_GRID_STEPS_RAD, _FEW_BEAMS, _MAX_BEAMS = (0.25, 0.5, 0.8, 1.2), 512, 4096
# Of grating lobes that fit alike, this favours the one in view.
_OUT_OF_VIEW = 0.98
# A step of less than an error bar is the last, and is taken on trust.
_ITERATIONS, _CONVERGED = 12, 0.5
_LONGEST_STEP_RAD = 0.2
# The chance that noise, or a board's mismatch, passes for a second wave or widens a bar.
_CHANCE = 1e-3
# Even a calibrated array leaves about this share of an echo unexplained.
_CALIBRATED_MISFIT = 3e-3
# Uncalibrated boards leave up to the first share. One wave that leaves more than the second is not one wave.
_BOARD_MISFIT, _GROSS_MISFIT = 0.2, 0.35
# So many echoes, each this far over the noise, show the array's errors. A second wave must exceed those by the margin.
_MIN_STRONG, _STRONG_ENERGY, _BOARD_MARGIN = 4, 500.0, 2.5
# No direction is more steps than this from a beam, and one of the strongest so many beams is on the highest lobe.
_FARTHEST_STEPS, _LOBE_STARTS = 0.75, 16
# One of a pair lies in one of this many of the strongest beams.
_PAIR_STARTS = 10
# Two wavefronts that overlap by this much cannot be told apart on a real board.
_ALIKE = 0.9


class Waves(NamedTuple):
    """The same number of plane waves for each of several echoes."""

    places: Floats
    """(echoes, waves, 3)."""
    amplitudes: Complexes
    """(echoes, waves), of wavefronts with unit gain in each channel."""
    wavefronts: Complexes
    """(echoes, waves, channels), as the channels give them."""
    energies: Floats
    """(echoes, waves)."""
    misfit: Floats
    """(echoes,): the energy left."""
    information: Floats
    """(echoes, parameters, parameters): Fisher's, at a noise power of one, for each wave's free coordinates in turn."""

    def of(self, echoes: np.ndarray) -> "Waves":
        return Waves._make([column[echoes] for column in self])


class PlaneWaves(NamedTuple):
    """One row for each plane wave."""

    echo: NDArray[np.int64]
    places: Floats
    amplitudes: Complexes
    wavefronts: Complexes
    energies: Floats
    stds_rad: Floats
    """(arrivals, free coordinates)."""
    explained: Floats
    """The share of the echo's energy above the noise that its waves explain."""


class Directions:
    """`response` is (channels, elements): what the gains, the pattern and any whitening make of an ideal wavefront."""

    def __init__(self, manifold: Manifold, frequency_hz: float, channels: int | None = None) -> None:
        self.manifold, self._channels = manifold, channels or len(manifold.positions_m)
        for self._step_rad in _GRID_STEPS_RAD:
            limit = _MAX_BEAMS if self._step_rad == _GRID_STEPS_RAD[-1] else _FEW_BEAMS
            if (grid := search_grid(manifold, frequency_hz, self._step_rad, limit)) is not None:
                break
        else:
            raise InputError(
                f"the antennas are so many wavelengths apart that they need over {_MAX_BEAMS:,} beams: check that "
                "[array] and dwell.transmitters_m are in metres, and that waveform.frequency_hz is absolute"
            )
        self.places, self._steps = grid.places, grid.steps
        """(beams, 3)."""
        self._delays_s = np.ascontiguousarray(manifold.delays_s(grid.places))
        self._frequency_hz, self._ideal = frequency_hz, np.exp(-2j * np.pi * frequency_hz * self._delays_s)
        self._preference = np.where(self.in_view(grid.places), 1.0, _OUT_OF_VIEW)
        self._share_by_chance = (_CHANCE / self.looks(self._noise_bound(2))) ** (1 / max(self._spare(2), 0.5))
        """Of a random misfit, a second wave leaves less than this only by that chance."""

    def beams(self, response: Complexes) -> Beams:
        wavefronts = self._ideal @ response.T
        wavefronts /= np.linalg.norm(wavefronts, axis=1, keepdims=True) + 1e-300
        # A channel that mixes several elements has their mean delay.
        powers = np.abs(response) ** 2
        return Beams(wavefronts, self._delays_s @ (powers.T / (powers.sum(1) + 1e-300)))

    def wavefronts(self, places: Floats) -> Complexes:
        """(places, elements): ideal ones, each of unit norm."""
        delays_s = self.manifold.delays_s(places)
        return np.asarray(np.exp(-2j * np.pi * self._frequency_hz * delays_s) / math.sqrt(delays_s.shape[1]))

    def are_ambiguous(self, wavefronts: Complexes, beams: Beams) -> NDArray[np.bool_]:
        """Whether a beam in view looks like each of (waves, channels), though its phases differ by half a cycle."""
        overlaps = np.abs(wavefronts @ beams.wavefronts.conj().T) ** 2
        waves, alike = np.nonzero((overlaps > _ALIKE * overlaps.max(1, keepdims=True)) & (self._preference == 1))
        differences_s = beams.delays_s[alike] - beams.delays_s[overlaps.argmax(1)[waves]]
        is_lobe = np.ptp(differences_s[:, beams.wavefronts[0] != 0], axis=1) * self._frequency_hz > 0.5
        return np.bincount(waves[is_lobe], minlength=len(wavefronts)) > 0

    def looks(self, threshold: float) -> float:
        """How many separate chances the directions give noise to pass a threshold."""
        return 1 + self._steps * (self._step_rad * math.sqrt(threshold / math.pi)) ** len(self.manifold.free)

    def in_view(self, places: Floats) -> NDArray[np.bool_]:
        low_deg, high_deg = self.manifold.view_deg
        return (np.degrees(places[..., BEARING]) - low_deg + 1e-6) % 360 <= high_deg - low_deg + 2e-6

    def fit(
        self, measured: Complexes, noise: Floats, frequencies_hz: Floats, response: Complexes, beams: Beams
    ) -> PlaneWaves:
        """`measured` is (echoes, channels), and the others that go with each echo are (echoes,)."""
        single = self._highest_lobe(measured, noise, frequencies_hz, response, beams)
        total, echoes = (np.abs(measured) ** 2).sum(1), np.arange(len(measured))
        expected = (
            self._noise_bound(1) * noise + _BOARD_MARGIN * self._board_misfit(single.misfit, noise, total) * total
        )
        tried = echoes[(single.misfit > expected) & (self._spare(2) > 0)]
        if len(tried):
            starts, left = self._pair_starts(single.of(tried), measured[tried], beams)
            is_gross = single.misfit[tried] > _GROSS_MISFIT * total[tried]
            promising = is_gross | (
                left < 2 * self._share_by_chance * single.misfit[tried] + self._spare(2) * noise[tried]
            )
            tried, starts = tried[promising], starts[promising]
        if not len(tried):
            return self._arrivals(single, echoes, noise, total)
        pair = self._refine(starts, measured[tried], noise[tried], frequencies_hz[tried], response)
        is_pair = self._is_pair(single.misfit[tried], pair, noise[tried], total[tried])
        alone = np.delete(echoes, tried[is_pair])
        parts = (
            self._arrivals(single.of(alone), alone, noise, total),
            self._arrivals(pair.of(is_pair), tried[is_pair], noise, total),
        )
        return PlaneWaves._make(map(np.concatenate, zip(*parts, strict=True)))

    def _highest_lobe(
        self, measured: Complexes, noise: Floats, frequencies_hz: Floats, response: Complexes, beams: Beams
    ) -> Waves:
        """A coarse grid may pass nearer the top of a sidelobe than of the main lobe, so each rival is climbed."""
        powers = np.abs(measured @ beams.wavefronts.conj().T) ** 2 * self._preference
        if self._step_rad == _GRID_STEPS_RAD[0]:
            return self._refine(self.places[powers.argmax(1), None], measured, noise, frequencies_hz, response)
        ranked = np.sort(powers)[:, -_LOBE_STARTS:]
        least = np.maximum(ranked[:, 0], math.exp(-((_FARTHEST_STEPS * self._step_rad) ** 2)) * ranked[:, -1])
        own, beam = np.nonzero(powers >= least[:, None])
        lobes = self._refine(self.places[beam, None], measured[own], noise[own], frequencies_hz[own], response)
        scores = lobes.energies[:, 0] * np.where(self.in_view(lobes.places[:, 0]), 1.0, _OUT_OF_VIEW)
        return lobes.of(np.lexsort((-scores, own))[np.searchsorted(own, np.arange(len(measured)))])

    def _spare(self, waves: int) -> float:
        """The complex degrees of freedom that so many waves leave."""
        return self._channels - waves * (1 + len(self.manifold.free) / 2)

    def _noise_bound(self, waves: int) -> float:
        return float(special.gammainccinv(max(self._spare(waves), 0.5), _CHANCE))

    def _board_misfit(self, misfit: Floats, noise: Floats, total: Floats) -> float:
        """The share of any echo that this array's own errors leave, as the best fitted of the strong echoes show it."""
        is_strong = total > _STRONG_ENERGY * noise
        shares = np.sort((misfit - self._spare(1) * noise)[is_strong] / total[is_strong])
        return max(0.0, shares[len(shares) // 4]) if len(shares) >= _MIN_STRONG else 0.0

    def _is_pair(self, misfit: Floats, pair: Waves, noise: Floats, total: Floats) -> NDArray[np.bool_]:
        """A second wave takes some of any mismatch, so it must take more than chance would, and leave only noise."""
        is_whole = pair.misfit < self._noise_bound(2) * noise + _CALIBRATED_MISFIT * total
        excess = misfit - self._noise_bound(1) * noise
        is_gross = (excess > _GROSS_MISFIT * total) & (pair.misfit < _BOARD_MISFIT * total)
        # Two waves that all but cancel mimic a taper or a tilt of the gains.
        is_plausible = pair.energies.sum(1) < 30 * total
        return is_plausible & ((is_whole & (pair.misfit < self._share_by_chance * misfit)) | is_gross)

    def _pair_starts(self, single: Waves, measured: Complexes, beams: Beams) -> tuple[Floats, Floats]:
        """The best two places for each echo, (echoes, 2, 3), and the energy that they leave.

        One is the single wave's, which suits a faint companion, or else a strong beam's, which suits a close pair.
        """
        outputs, rows = measured @ beams.wavefronts.conj().T, np.arange(len(measured))
        strongest = np.argsort(-np.abs(outputs), 1)[:, :_PAIR_STARTS]
        places = np.concatenate([single.places, self.places[strongest]], 1)
        own = single.wavefronts / np.linalg.norm(single.wavefronts, axis=2, keepdims=True)
        firsts = np.concatenate([own, beams.wavefronts[strongest]], 1)
        along, overlaps = firsts.conj() @ measured[..., None], firsts @ beams.wavefronts.conj().T
        added = np.abs(outputs[:, None] - overlaps * along) ** 2 / np.maximum(1 - np.abs(overlaps) ** 2, 0.05)
        both = np.abs(along) ** 2 + added
        best = (both * np.sqrt(self._preference)).reshape(len(rows), -1).argmax(1)
        first, second = np.divmod(best, len(self.places))
        left = (np.abs(measured) ** 2).sum(1) - both[rows, first, second]
        return np.stack([places[rows, first], self.places[second]], 1), left

    def _refine(
        self, places: Floats, measured: Complexes, noise: Floats, frequencies_hz: Floats, response: Complexes
    ) -> Waves:
        """Gauss-Newton on the places, with the amplitudes solved at each step. A step that fails is shortened."""
        best, step = self._solve(places, measured, frequencies_hz, response)
        for _ in range(_ITERATIONS):
            step *= np.minimum(1, _LONGEST_STEP_RAD / (np.abs(step).max(1, keepdims=True) + 1e-300))
            moved = best.places.copy()
            moved[..., self.manifold.free] += step.reshape(*moved.shape[:2], -1)
            gain = np.einsum("ei,eij,ej->e", step, best.information, step) / 2
            if (gain < _CONVERGED * np.maximum(noise, best.misfit / self._channels)).all():
                best = best._replace(places=moved, misfit=np.maximum(0, best.misfit - gain))
                break
            trial, next_step = self._solve(moved, measured, frequencies_hz, response)
            better = trial.misfit < best.misfit
            for kept, new in zip(best, trial, strict=True):
                kept[better] = new[better]
            step = np.where(better[:, None], next_step, step / 3)
        return best._replace(places=self.manifold.in_front(best.places))

    def _solve(
        self, places: Floats, measured: Complexes, frequencies_hz: Floats, response: Complexes
    ) -> tuple[Waves, Floats]:
        """The fit at these places, and the Gauss-Newton step from them."""
        rad_per_s = -2 * np.pi * frequencies_hz[:, None, None]
        ideal = np.exp(1j * rad_per_s * self.manifold.delays_s(places))
        wavefronts = _through(response, ideal)  # (echoes, waves, channels)
        slopes = _through(response, 1j * (rad_per_s * ideal)[:, :, None] * self.manifold.jacobian_s(places))
        gram = wavefronts.conj() @ wavefronts.mT
        solver = np.linalg.solve(gram + 1e-9 * np.eye(places.shape[1]), wavefronts.conj())
        amplitudes = solver @ measured[..., None]
        left = measured - (amplitudes * wavefronts).sum(1)
        slopes = (slopes * amplitudes[..., None]).reshape(len(places), -1, self._channels)
        slopes -= slopes @ solver.mT @ wavefronts
        information = 2 * (slopes.conj() @ slopes.mT).real
        information += (1e-9 * (np.abs(measured) ** 2).sum(1)[:, None, None] + 1e-300) * np.eye(slopes.shape[1])
        step = np.linalg.solve(information, 2 * (slopes.conj() @ left[..., None]).real)[..., 0]
        energies = np.abs(amplitudes[..., 0]) ** 2 * gram.diagonal(0, 1, 2).real
        return Waves(places, amplitudes[..., 0], wavefronts, energies, (np.abs(left) ** 2).sum(1), information), step

    def _arrivals(self, waves: Waves, echoes: NDArray[np.int64], noise: Floats, total: Floats) -> PlaneWaves:
        """Where more than noise is left, the misfit sets the bars instead."""
        count, free = waves.places.shape[1], len(self.manifold.free)
        noise, spare = noise[echoes], max(self._spare(count), 0.5)
        level = np.where(waves.misfit > self._noise_bound(count) * noise, waves.misfit / spare, noise)
        variances = np.linalg.inv(waves.information).diagonal(0, 1, 2) * level[:, None]
        excess = np.maximum(0, waves.misfit - spare * noise)
        return PlaneWaves(
            np.repeat(echoes, count),
            waves.places.reshape(-1, 3),
            waves.amplitudes.ravel(),
            waves.wavefronts.reshape(-1, self._channels),
            waves.energies.ravel(),
            np.sqrt(variances.reshape(-1, free)).clip(max=np.pi / 2),
            np.repeat(1 - excess / total[echoes], count),
        )


def _through(response: Complexes, values: Complexes) -> Complexes:
    """From (..., elements) to (..., channels). As one product it is several times faster than as a stack of them."""
    return (values.reshape(-1, values.shape[-1]) @ response.T).reshape(*values.shape[:-1], -1)
