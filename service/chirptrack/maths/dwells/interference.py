"""What else a dwell may hold: bursts from another radar, noisy or dead receivers, and jammers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.dwells.kernels.echo import Complexes, Singles, Timing
from chirptrack.maths.dwells.residual import ClutterBases, Residual, polynomials
from chirptrack.maths.dwells.search import RangeDopplerMap
from chirptrack.maths.model.array import live_channels

# A burst is this far over the median power. Many echoes together fade like noise, which gets there once in 65,000.
_BURST_POWER = 16.0
# A crossing chirp fades in and out through the receiver's filter, so its neighbours go too.
_BURST_MARGIN = 2
# With more gone than this, what stands out is the scene and no burst.
_MAX_BLANKED = 0.5
_BLANKING_PASSES = 3
# Of a sweep, at each end, in which a radar's own ramp may still ring or already have stopped.
_RINGING_SHARE = 0.03
_MEDIAN_SAMPLES = 2048
# With fewer sweeps, a burst cannot be told from the scene.
_MIN_SWEEPS = 8

# Whitening costs a second search and a little of the model's accuracy, so it must be worth 6 dB.
_MIN_SPREAD = 4.0
# A floor within this of the precision is what the echoes left, and no noise.
_LEFTOVERS = 100.0
_COVARIANCE_CELLS = 512
# The loudest cells may hold echoes.
_QUIET_SHARE = 0.8


class Blanking(NamedTuple):
    residual: Residual
    kept: Singles | None
    """(ramps, samples), with 0 where it is blanked; None if nowhere."""
    fraction: float = 0.0
    power: float = 0.0
    """What the bursts added to the mean power of a sample. Neither counts the ringing at the ends of each sweep."""


def without_bursts(
    make_cube: Callable[[], Singles], timing: Timing, clutter: ClutterBases, make: Callable[..., Residual]
) -> Blanking:
    """Bursts are sought in what changes from sweep to sweep, even if still echoes are wanted."""
    sweeps = timing.ramps // timing.slots
    if sweeps < _MIN_SWEEPS:
        return Blanking(make(make_cube(), timing, clutter), None)
    is_removed = len(clutter.along_sweeps) > 0
    still = clutter if is_removed else clutter._replace(along_sweeps=polynomials(1, sweeps))
    whole = moving = make(make_cube(), timing, still)
    kept = None
    # A burst spoils the estimate of the clutter, which hides weaker bursts, so each pass fits the clutter again.
    for _ in range(_BLANKING_PASSES):
        if (bursts := _bursts(moving)) is None:
            break
        fewer = ~bursts if kept is None else ~bursts & (kept > 0)
        if fewer.mean() < 1 - _MAX_BLANKED:
            break
        kept = fewer.astype(np.float32)
        moving = make(make_cube(), timing, still, kept)
    residual = moving if is_removed else make(make_cube(), timing, clutter, kept)
    if kept is None:
        return Blanking(residual, None)
    blanked = (1 - kept) * _is_inner(timing.samples)
    power = np.einsum("pkrn,pkrn,kn->", whole.cube, whole.cube, blanked) * 2 / whole.cube.size
    return Blanking(residual, kept, float(blanked.mean()), float(power))


def _is_inner(samples: int) -> NDArray[np.bool_]:
    index = np.arange(samples)
    return np.minimum(index, index[::-1]) >= _BURST_MARGIN + _RINGING_SHARE * samples


def _bursts(residual: Residual) -> np.ndarray | None:
    cube, timing = residual.cube, residual.timing
    power = np.einsum("pkrn,pkrn->kn", cube, cube)
    some = power.ravel()[:: power.size // _MEDIAN_SAMPLES | 1]
    usual = _median(some[some > 0]) if some.any() else np.inf
    # One real receiver's noise has far longer tails than a sum of many.
    limit = _BURST_POWER * (3 if timing.is_real else 1) * max(usual, residual.precision)
    if power.max() <= limit:
        return None
    if timing.is_pulsed:  # an echo is loud at the same delay after each pulse
        limit = limit * np.maximum(1, np.median(power, 0) / usual)
    bursts = power > limit
    for _ in range(_BURST_MARGIN):
        bursts[:, 1:] |= bursts[:, :-1]
        bursts[:, :-1] |= bursts[:, 1:]
    return bursts if bursts.any() else None


def live_receivers(residual: Residual) -> NDArray[np.bool_]:
    some = residual.cube[:, :: max(1, residual.cube.shape[1] // 4) | 1]
    power = np.einsum("pkrn,pkrn->r", some, some)
    return live_channels(power)


class ColouredNoise(NamedTuple):
    """Noise that differs between the receivers, or that they share."""

    whitener: Complexes
    """(receivers, receivers). The quietest direction keeps its power, and the others are brought down to it."""
    loud: Complexes
    """(count, receivers): the eigenvectors that stand out, strongest first."""
    loud_power: np.ndarray
    """Of each, over the quietest."""
    cells: int
    """That the covariance rests on."""


def coloured_noise(last_map: RangeDopplerMap, residual: Residual, live: NDArray[np.bool_]) -> ColouredNoise | None:
    """From a map with the strong echoes already out of it. None if the noise is near enough white."""
    receivers, (ranges, channels, bins) = residual.cube.shape[2], last_map.spectrum.shape
    wanted = max(_COVARIANCE_CELLS, 16 * receivers) * receivers // channels
    gate, doppler = np.divmod(np.arange(0, bins * ranges, bins * ranges // wanted | 1), bins)
    if _median(last_map.levels) <= _LEFTOVERS * residual.precision:
        return None
    cells = last_map.spectrum[gate, :, doppler] / np.sqrt(last_map.levels[gate, None], dtype=np.float32)
    cells = cells.reshape(-1, receivers)
    power = (cells.real**2 + cells.imag**2).sum(1)
    cells = cells[np.argsort(power)[: int(_QUIET_SHARE * len(power))]]
    covariance: np.ndarray = (cells.T @ cells.conj()).astype(complex)
    covariance = covariance.real if residual.timing.is_real else covariance
    values, vectors = np.linalg.eigh(covariance[np.ix_(live, live)])
    values = values.clip(1e-9 * values[-1])
    chance = min(0.5, np.sqrt(receivers / len(cells)))  # white noise's eigenvalues spread by (1 +- this) squared
    is_loud = values > values[0] * _MIN_SPREAD * ((1 + chance) / (1 - chance)) ** 2
    if not is_loud.any():
        return None
    basis: Complexes = np.zeros((receivers, len(values)), complex)
    basis[live] = vectors
    relative: np.ndarray = np.where(is_loud, values / values[~is_loud].mean(), 1.0)
    return ColouredNoise(
        basis / np.sqrt(relative) @ basis.conj().T, basis.T[is_loud][::-1], relative[is_loud][::-1], len(cells)
    )


def whitened(cube: Singles, whitener: Complexes) -> Singles:
    values = whitener.astype(np.complex64) @ (cube[0] + 1j * cube[1])
    return np.stack([values.real, values.imag])


def _median(values: np.ndarray) -> float:
    """The lower one. NumPy's own spends far longer on its arguments than on so few values."""
    return float(np.sort(values)[(len(values) - 1) // 2])
