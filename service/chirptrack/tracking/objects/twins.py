"""Echoes that met a wall on one leg of their way, so that they left in one direction and came back from another.

Such a path has a twin that runs the other way round, with the same length and strength. Together they fit no plane wave
across the virtual array, but they fit the transmitters' wavefront of each direction times the receivers' of the other.
"""

import math

import numpy as np
from numpy.typing import NDArray

from chirptrack.jit import kernel
from chirptrack.maths.detections import Table
from chirptrack.maths.dwells.directions import Directions
from chirptrack.maths.dwells.kernels.echo import Complexes, Floats
from chirptrack.maths.model.manifold import BEARING, ELEVATION

# One of the two directions lies in one of this many of the receivers' strongest beams.
_STARTS = 10
# The twins must leave at most this share of what one plane wave leaves, and take this many times the noise from it.
_LEFT_SHARE, _EVIDENCE = 0.4, 5.0
# One plane wave must leave this share, as the grid may, and this many times what it leaves of a direct echo.
_GRID_SHARE, _BOARD_MARGIN = 0.03, 2.0
# An echo this far over the noise of all channels shows the board's errors, unless another is so many times stronger.
_STRONG, _OUTSHONE = 12.5, 100.0
# Those are remembered for about this many dwells.
_MEMORY = 50
# Where a plane wave leaves the first share of even the better echoes, the antennas are not as configured, and a
# sidelobe begins to win. From the second share on, a bearing says nothing.
_DISTRUST_SHARES = 0.2, 0.27


class Twins:
    """An uncalibrated board spoils every wavefront alike, which would hide the twins. So it learns the board's errors
    from the nearest strong echo of each dwell, which is direct."""

    def __init__(self, directions: Directions, transmitters: int) -> None:
        self._directions, wavefronts = directions, directions.wavefronts(directions.places)
        self._bearings_rad, self._matched = directions.places[:, BEARING].copy(), wavefronts.conj()
        by_turn, turns = self._matched.reshape(len(wavefronts), transmitters, -1), np.arange(transmitters)
        out, back = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in (by_turn[:, :, 0], by_turn[:, 0]))
        # Such an echo may have been fitted at the next fold, which puts another phase between the turns.
        folds = np.exp(2j * np.pi / transmitters * np.outer(np.unique([0, 1 % transmitters, turns[-1]]), turns))
        self._out, self._back = np.ascontiguousarray(folds[:, None] * out), back
        self._errors, self._usual_share, self._witnesses = np.ones(wavefronts.shape[1], complex), 0.0, 0
        self._misfit_share, self._dwells = 0.0, 0

    @property
    def distrust(self) -> float:
        """Of this board's bearings: from 0, where their error bars hold, to 1, where they jump from lobe to lobe."""
        low, high = _DISTRUST_SHARES
        return min(1.0, max(0.0, (float(self._misfit_share) - low) / (high - low)))

    def prepare(self, no_points: Table) -> None:
        none, starts = np.zeros(0), np.zeros((0, 1), np.int64)
        heard = np.zeros((0, 1, 1), complex)
        _mark(no_points, starts[:, 0].copy(), none, none, heard, starts, self._out, self._back, self._bearings_rad)

    def mark(self, points: Table, echoes: Table, measured: NDArray[np.complex64]) -> None:
        """There is an echo for each point. `measured` is (points, channels), with a noise power of one."""
        places = np.zeros((len(echoes), 3))
        places[:, BEARING], places[:, ELEVATION] = echoes["doa_deg"], np.nan_to_num(echoes["elevation_deg"])
        fitted = self._directions.wavefronts(np.radians(places))
        energies = (measured.real**2 + measured.imag**2).sum(1)
        is_strong = energies > _STRONG * len(self._errors)
        is_witness = is_strong & (energies > energies.max() / _OUTSHONE) & ~points["is_still"]
        ranges_m = np.where(is_witness, points["range_m"], np.inf)
        if is_strong.any():
            shares = 1 - self._in_one_wave(measured[is_strong], fitted[is_strong]) / energies[is_strong]
            self._dwells += 1
            self._misfit_share += (np.sort(shares)[len(shares) // 4] - self._misfit_share) / min(
                self._dwells + 2, _MEMORY
            )
        if ranges_m.min() < np.inf:
            self._learn(measured[ranges_m.argmin()], fitted[ranges_m.argmin()])
        corrected = measured / self._errors
        energies = (corrected.real**2 + corrected.imag**2).sum(1)
        misfits = energies - self._in_one_wave(corrected, fitted)
        least = len(self._errors) + _EVIDENCE / 2 + (_GRID_SHARE + _BOARD_MARGIN * self._usual_share) * energies
        if len(tried := np.flatnonzero((misfits > least) & ~points["is_still"])):
            by_receiver = corrected[tried].reshape(len(tried), self._out.shape[2], -1) @ self._back.T
            starts = np.argsort(-(by_receiver.real**2 + by_receiver.imag**2).sum(1), 1)[:, :_STARTS].copy()
            _mark(points, tried, energies, misfits, by_receiver, starts, self._out, self._back, self._bearings_rad)

    def _in_one_wave(self, measured: np.ndarray, fitted: Complexes) -> Floats:
        """The energy of each, in the best beam or at its fitted direction: a large array's beams are far apart."""
        outputs = np.column_stack([measured @ self._matched.T, (measured * fitted.conj()).sum(1)])
        return np.asarray((outputs.real**2 + outputs.imag**2).max(1))

    def _learn(self, measured: NDArray[np.complex64], fitted: Complexes) -> None:
        corrected, matched = measured / self._errors, np.vstack([self._matched, fitted.conj()])
        outputs = matched @ corrected
        beam, energy = np.abs(outputs).argmax(), np.vdot(corrected, corrected).real
        self._witnesses += 1
        gain = 1 / min(self._witnesses, _MEMORY)
        self._errors *= 1 + gain * (corrected / (outputs[beam] * matched[beam].conj()) - 1)
        self._errors /= np.sqrt(np.vdot(self._errors, self._errors).real / len(measured))
        if self._witnesses > 1:
            share = max(0.0, 1 - (abs(outputs[beam]) ** 2 + len(measured)) / energy)
            self._usual_share += gain * (min(share, 3 * self._usual_share + _GRID_SHARE) - self._usual_share)


@kernel
def _mark(
    points: Table,
    tried: NDArray[np.int64],
    energies: Floats,
    misfits: Floats,
    by_receiver: Complexes,
    starts: NDArray[np.int64],
    out: Complexes,
    back: Complexes,
    bearings_rad: Floats,
) -> None:
    """`by_receiver` is (tried, transmitters, beams), `out` (folds, beams, transmitters) and `back`
    (beams, receivers).
    """
    for number, index in enumerate(tried):
        single, twins, one, other = _best(by_receiver[number], starts[number], out, back)
        gain = min(misfits[index], energies[index] - single) - (energies[index] - twins)
        left = energies[index] - twins - (out.shape[2] * back.shape[1] - 3)
        if gain > _EVIDENCE and max(left, 0.0) < _LEFT_SHARE * (left + gain):
            point = points[index]
            point.is_multipath, point.twins_rad[0], point.twins_rad[1] = True, bearings_rad[one], bearings_rad[other]


@kernel
def _best(
    heard: Complexes, starts: NDArray[np.int64], out: Complexes, back: Complexes
) -> tuple[float, float, int, int]:
    """The most energy that one wave explains, the most that twins do, and their two beams.

    Each twin has its own phase, as the transmitters' origin may not be the receivers'.
    """
    single, twins, beams = 0.0, 0.0, (0, 0)
    for one in starts:
        for other in range(len(back)):
            out_overlap = back_overlap = 0j
            for transmitter in range(len(heard)):
                out_overlap += out[0, other, transmitter] * out[0, one, transmitter].conjugate()
            for receiver in range(back.shape[1]):
                back_overlap += back[one, receiver] * back[other, receiver].conjugate()
            for fold in range(len(out)):
                there = here = 0j
                for transmitter in range(len(heard)):
                    there += out[fold, other, transmitter] * heard[transmitter, one]
                    here += out[fold, one, transmitter] * heard[transmitter, other]
                powers = there.real**2 + there.imag**2, here.real**2 + here.imag**2
                product = math.sqrt(powers[0] * powers[1]) + 1e-300
                overlap = (out_overlap * back_overlap * here * there.conjugate()).real / product
                energy = (powers[0] + powers[1] + 2 * product) / max(2 + 2 * overlap, 0.2)
                if other == one:
                    single = max(single, energy)
                elif energy > twins:
                    twins, beams = energy, (one, other)
    return single, twins, beams[0], beams[1]
