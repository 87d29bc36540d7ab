"""The place of a wideband sound on an array that is too wide for a grid of beams, from the delays between its sensors.

Each pair's correlation is looked up at the delay that a place gives it. On a coarse grid the true delay lies some way
off, so the highest value within that reach is taken. The best places are then split, until the reach is nothing.
"""

import math
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from chirptrack.maths.model.manifold import BEARING, CURVATURE, ELEVATION, Floats, direction
from chirptrack.maths.survey.places import Complexes, Places

_OVERSAMPLING = 8
_KEPT, _MAX_PAIRS = 48, 66
# Splitting ends when a step changes a typical sensor's phase by this much, in radians.
_LAST_STEP = 0.5


def best_place(
    places: Places, products: Complexes, frequencies_hz: Floats, bin_hz: float, away_from: Floats | None
) -> Floats:
    """`products` is (bins, sensors, sensors), at frequencies that are whole bins apart."""
    manifold = places.manifold
    pairs = list(combinations(range(products.shape[1]), 2))
    one, other = np.transpose(pairs[:: -(-len(pairs) // _MAX_PAIRS)])
    baselines_s = np.linalg.norm(manifold.positions_m[one] - manifold.positions_m[other], axis=1) / manifold.speed_m_s
    correlations, lag_s = _correlations(products[:, one, other], frequencies_hz, bin_hz, float(baselines_s.max()))
    moves = np.array(list(product(*[(-1, 0, 1) if axis in manifold.free else (0,) for axis in range(3)])), float)
    moves[:, CURVATURE] *= 2.5 / manifold.radius_m
    candidates, delays_s, step_rad = places.grid, places.delays_s, places.step_rad
    while True:
        is_last = step_rad < _LAST_STEP * places.width_rad
        reaches = np.rint(0.5 * step_rad * baselines_s / lag_s * (not is_last)).astype(int)
        lags = np.rint((delays_s[:, one] - delays_s[:, other]) / lag_s).astype(int) + correlations.shape[1] // 2
        scores = sum(
            ndimage.maximum_filter1d(values, 2 * reach + 1).take(each, mode="clip")
            for values, reach, each in zip(correlations, reaches, lags.T, strict=True)
        )
        if away_from is not None:
            scores = np.where(
                places.are_apart(direction(candidates), away_from, frequencies_hz.mean()), scores, -np.inf
            )
        if is_last:
            return np.asarray(candidates[np.argmax(scores)])
        best, step_rad = candidates[np.argsort(scores)[-_KEPT:]], step_rad / 3
        offsets = step_rad * np.repeat(moves[None], len(best), 0)
        offsets[..., BEARING] /= np.maximum(np.cos(best[:, ELEVATION, None]), step_rad)
        candidates = (best[:, None] + offsets).reshape(-1, 3)
        delays_s = manifold.delays_s(candidates)


def _correlations(
    products: Complexes, frequencies_hz: Floats, bin_hz: float, longest_s: float
) -> tuple[NDArray[np.float64], float]:
    """(pairs, lags) about a lag of zero, and the seconds from one lag to the next."""
    size = fft.next_fast_len(math.ceil(_OVERSAMPLING * frequencies_hz.max() / bin_hz) + 1)
    spectra, lag_s = np.zeros((products.shape[1], size), np.complex64), 1 / (size * bin_hz)
    spectra[:, np.rint((frequencies_hz - frequencies_hz[0]) / bin_hz).astype(int)] = products.T
    lags = np.arange(-(most := math.ceil(longest_s / lag_s)), most + 1)
    carrier = np.exp(1j * math.tau * frequencies_hz[0] * lag_s * lags)
    return (fft.ifft(spectra, norm="forward")[:, lags % size] * carrier).real, lag_s
